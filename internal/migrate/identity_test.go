package migrate

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

func relabelling(t *testing.T, rules string) func(*Options) {
	parsed, err := config.LoadRelabelRules(fileWith(t, rules))
	require.NoError(t, err)
	return func(o *Options) { o.Relabel = parsed }
}

// counter has a rate of 1, and a sample every 15 s from one second to another.
func counter(lag, from, to int64) rawSeries {
	s := rawSeries{pairs: []string{"__name__", "c"}}
	for at := from; at < to; at += 15 {
		s.chunks = append(s.chunks, floatsAt(float64(at-lag), 1000*at+500*lag)...)
	}
	return s
}

func TestReplicasBecomeOneCopy(t *testing.T) {
	dir := t.TempDir()
	writeRawBlock(t, dir, `{"labels":{"replica":"0"}}`, counter(0, 0, 300))
	writeRawBlock(t, dir, `{"labels":{"replica":"0"}}`, counter(0, 600, 900))
	writeRawBlock(t, dir, `{"labels":{"replica":"1"}}`, counter(1, 0, 900))
	dropped := func(o *Options) { o.DropLabels = []string{"replica"} }
	for name, c := range map[string]struct {
		settings string
		change   func(*Options)
	}{
		"--drop-label":            {"", dropped},
		"a batch for each series": {"", func(o *Options) { dropped(o); o.BatchBytes = 1 }},
		"ha.replica_label":        {"ha: {replica_label: replica}", func(*Options) {}},
		"a rule takes it off":     {"ha: {replica_label: replica}", relabelling(t, "[{action: labeldrop, regex: replica}]")},
	} {
		db := newStore(t)
		target := remoteTarget(t, listen(t, routesOf(t, db, c.settings)), "")
		o, err := importTo(t.Context(), target, dir, c.change)
		require.NoError(t, err, name)
		require.EqualValues(t, 100, o.Samples+o.Duplicates, name)
		first := dumpAll(t, db)
		require.Len(t, first, int(o.Samples), name)
		require.InDelta(t, 59, len(first), 1, name)
		var lastTime, lastValue int64 = -15000, -1
		for _, line := range first {
			var at, v int64
			_, err := fmt.Sscanf(line, `{__name__="c"} float 0 %d %d`, &at, &v)
			require.NoError(t, err, line)
			require.Greater(t, v, lastValue, name)
			require.InDelta(t, 30_000, at-lastTime, 16_000, name)
			lastTime, lastValue = at, v
		}
		_, err = importTo(t.Context(), target, dir, c.change)
		require.NoError(t, err, name)
		require.Equal(t, first, dumpAll(t, db), "repeating it changes nothing: %s", name)
	}

	o := mustImport(t, newStore(t), dir, relabelling(t, "[{action: labeldrop, regex: replica}]"))
	require.Contains(t, o.said, `such as {__name__="c"}, and has mixed those`)
}

func TestReplicaLabelThatStaysIsAWarning(t *testing.T) {
	o := mustImport(t, newStore(t), fileWith(t, "a{__replica__=\"x\"} 1 1\n# EOF"))
	require.Contains(t, o.said, "keep the label __replica__")
}

func TestRulesOfTheCommandAndThenOfTheStore(t *testing.T) {
	db := newStore(t)
	url := listen(t, routesOf(t, db, `relabel_configs: [{source_labels: [team], regex: costly, action: drop}, {source_labels: [team], target_label: owner}]`))
	file := fileWith(t, "a{t=\"x\"} 1 1\na{t=\"costly\"} 2 1\na{t=\"costly\"} 2 2\nb{t=\"x\"} 3 1\nz{t=\"y\"} 4 2\nunselected 5 1\n# EOF")
	rules := relabelling(t, `[{source_labels: [__name__], regex: b, action: drop}, {source_labels: [t], target_label: team}, {regex: t, action: labeldrop},
		{source_labels: [__name__], regex: z, target_label: __name__, replacement: _first}]`)
	o, err := importTo(t.Context(), remoteTarget(t, url, ""), file, rules, matching(t, `{t!=""}`))
	require.NoError(t, err)
	require.Equal(t, []string{`{__name__="_first", owner="y", team="y"} float 0 2000 4`, `{__name__="a", owner="x", team="x"} float 0 1000 1`}, dumpAll(t, db))
	require.Equal(t, Totals{Samples: 2, Dropped: 3}, o.Totals)
	require.Equal(t, transfer.Checked{Equal: 2}, o.checked)
	response, err := http.Get(url + "/metrics")
	require.NoError(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Contains(t, string(metrics), "\ndexor_relabel_dropped_samples_total 2\n")

	o = importPartly(t, newStore(t), file, relabelling(t, "[{source_labels: [__name__], regex: .+, action: drop}]"))
	require.ErrorContains(t, o.Shortfall(), "relabelling dropped all 6")
}

func TestRulesCanMendWhatWouldBeRefused(t *testing.T) {
	var pairs []string
	for i := range 30 {
		pairs = append(pairs, fmt.Sprintf(`l%d="x"`, i))
	}
	file := fileWith(t, fmt.Sprintf("{__name__=\"a\", %s} 1 1000\n{__name__=\"h\"} {count:1, sum:2} 1000\n", strings.Join(pairs, ", ")))
	require.EqualValues(t, 2, importPartly(t, newStore(t), file).Refused)
	db := newStore(t)
	mustImport(t, db, file, relabelling(t, "[{action: labeldrop, regex: l.*}, {source_labels: [__name__], regex: h, action: drop}]"),
		func(o *Options) { o.Labels = labels.FromStrings("c", "d") })
	require.Equal(t, []string{`{__name__="a", c="d"} float 0 1000 1`}, dumpAll(t, db))
}
