//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"
	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// manual follows a page of the docs, with the test's addresses and paths in place of the page's.
type manual struct {
	t      *testing.T
	page   string
	dir    string
	places map[string]string
	env    []string
}

func newManual(t *testing.T, page, dir string, places map[string]string) *manual {
	for _, program := range []peers.Program{peers.Adapter, peers.Promtool} {
		_, err := program()
		require.NoError(t, err)
	}
	_, err := command(dir, nil, "curl", "--version")
	need(t, "curl", err)
	return &manual{t: t, page: readFile(t, inCheckout(page)), dir: dir, places: places, env: []string{
		"PATH=" + inCheckout("bin") + ":" + os.Getenv("PATH"), "XDG_CACHE_HOME=" + t.TempDir(),
	}}
}

// turnTo returns the same manual, open at another page.
func (m *manual) turnTo(page string) *manual {
	other := *m
	other.page = readFile(m.t, inCheckout(page))
	return &other
}

var pagePlace = regexp.MustCompile(`127\.0\.0\.1:\d+|s3\.example\.com|/var/lib/prometheus|/mnt/backup`)

// blocks returns a section's blocks of code in one language.
func (m *manual) blocks(heading, language string) (blocks []string) {
	_, section, found := strings.Cut(m.page, "\n## "+heading+"\n")
	require.True(m.t, found, heading)
	section, _, _ = strings.Cut(section, "\n## ")
	for _, match := range regexp.MustCompile("(?s)(\n *)```"+language+"(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, pagePlace.ReplaceAllStringFunc(strings.ReplaceAll(match[2], match[1], "\n"), func(place string) string {
			require.Contains(m.t, m.places, place)
			return m.places[place]
		}))
	}
	require.NotEmpty(m.t, blocks, heading)
	return blocks
}

func (m *manual) run(script ...string) string {
	m.t.Helper()
	out, err := command(m.dir, m.env, "bash", "-euo", "pipefail", "-c", strings.Join(script, "\n"))
	require.NoError(m.t, err)
	return out
}

const (
	allChecked   = `Checked: the store has all [1-9][\d,]* samples, bit for bit`
	withExternal = "global: {external_labels: {cluster: prod}, "
)

func TestMovingInByTheDocs(t *testing.T) {
	t.Parallel()
	settings := strings.Replace(startTarget(t), "global: {", withExternal, 1) + "    scrape_native_histograms: true\n"
	prometheus := start(t, withSet(t, newPrometheus(t, settings), "services"))
	adapter, victoria := start(t, newAdapter(t, "limits: {max_series: 1500}")), start(t, peers.NewVictoriaMetrics(t.TempDir()))
	bucket := t.TempDir()
	m := newManual(t, "docs/migration.md", t.TempDir(), map[string]string{
		"127.0.0.1:9201": adapter.Address, "127.0.0.1:9090": prometheus.Address, "127.0.0.1:8428": victoria.Address,
		"s3.example.com": serveAsS3(t, bucket),
	})
	moveFromPrometheus(m, prometheus, adapter, settings)
	moveFromVictoriaMetrics(m, victoria, adapter)
	moveFromBucket(m, bucket, adapter)
	require.Zero(t, metric(t, adapter.URL(), "dexor_samples_rejected_total"), "the history has more series than the limit")
}

// requireSameButForCluster takes off the label that only the adapter has. A series
// that is there both with and without it would be doubled.
func requireSameButForCluster(t *testing.T, wantURL, gotURL, expr string, span v1.Range) {
	t.Helper()
	question{"sum without (cluster) (" + expr + ")", span}.requireSameAnswer(t, wantURL, gotURL)
}

func moveFromPrometheus(m *manual, prometheus, adapter *peers.Server, settings string) {
	t, steps := m.t, m.blocks("From Prometheus", "sh")
	awaitScrapes(t, prometheus.URL())
	before := time.Now()
	configure(t, prometheus, "prometheus.yml", settings+m.blocks("From Prometheus", "yaml")[0]).Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) { require.Contains(c, m.run(steps[0]), `"cluster":"prod"`) })
	require.Empty(t, question{"up", v1.Range{End: before}}.ask(t, adapter.URL()))

	said := m.run(steps[1])
	require.Contains(t, said, `with the external labels {cluster="prod"}`)
	require.Regexp(t, allChecked, said)
	require.NotContains(t, said, "Warning")
	answers := strings.Split(m.run(steps[2]), "\n")
	require.Regexp(t, `"value":\[\d+,"[1-9]`, answers[0])
	require.Equal(t, []string{answers[0], answers[0]}, answers)

	end := time.Now().Add(time.Second)
	awaitAnswer(t, adapter.URL(), fmt.Sprintf(`timestamp(up{job="shop"}) > %d`, end.Unix()+1))
	seam := v1.Range{Start: before.Add(-time.Minute), End: end, Step: 250 * time.Millisecond}
	for _, expr := range []string{
		`up`, `shop_odd`, `rate(shop_requests_total[3s])`, `count_over_time(shop_requests_total[1h])`,
		`histogram_quantile(0.9, rate(shop_classic_seconds_bucket[3s]))`, `histogram_quantile(0.9, rate(shop_native_seconds[3s]))`,
	} {
		requireSameButForCluster(t, prometheus.URL(), adapter.URL(), expr, seam)
	}
	require.Equal(t, question{"up", seam}.ask(t, adapter.URL()), question{`up{cluster="prod"}`, seam}.ask(t, adapter.URL()))
	history := spanOf(realdata.MustLoad(t, "services"), 50)
	for _, expr := range dashboardQueries {
		requireSameButForCluster(t, prometheus.URL(), adapter.URL(), expr, history)
	}
}

// counters has whole numbers, which VictoriaMetrics keeps, each minute.
func counters(from, to time.Time) (all []realdata.Series) {
	for i := range int64(20) {
		s := realdata.Series{Labels: labels.FromStrings("__name__", "orders_total", "job", "till", "till", fmt.Sprint(i))}
		for at := from.UnixMilli() + i; at < to.UnixMilli(); at += 60_000 {
			s.Times, s.Values = append(s.Times, at), append(s.Values, float64(at/60_000%100_000*i))
		}
		all = append(all, s)
	}
	return all
}

func moveFromVictoriaMetrics(m *manual, victoria, adapter *peers.Server) {
	t, end := m.t, time.Now().Add(-time.Hour).Truncate(time.Minute)
	seam := end.Add(-time.Hour)
	write(t, victoria.URL(), counters(end.AddDate(-2, 0, 0), end.AddDate(-2, 0, 1)))
	write(t, victoria.URL(), counters(end.Add(-48*time.Hour), seam))
	exact := realdata.Series{Labels: labels.FromStrings("__name__", "exact"), Times: []int64{seam.UnixMilli()}, Values: []float64{math.Pi}}
	for _, url := range []string{victoria.URL(), adapter.URL()} {
		write(t, url, append(counters(seam, end), exact))
	}
	eventually(t, func(c *assert.CollectT) {
		_, err := client.Get(t.Context(), victoria.URL()+"/internal/force_flush")
		require.NoError(c, err)
		require.NotEmpty(c, question{"exact", v1.Range{End: seam}}.ask(c, victoria.URL()))
	})

	said := m.run(m.blocks("From VictoriaMetrics", "sh")[0])
	require.Contains(t, said, ": VictoriaMetrics.")
	require.Contains(t, said, "1 samples were stored already with other values")
	require.NotContains(t, said, "Warning")
	require.Contains(t, question{"exact", v1.Range{End: seam}}.ask(t, adapter.URL())[0], fmt.Sprint(math.Pi))
	for _, at := range []time.Time{end.AddDate(-2, 0, 1), seam.Add(-time.Hour), seam.Add(5 * time.Minute), end} {
		for _, expr := range []string{`orders_total`, `sum by (job) (orders_total)`, `sum(count_over_time(orders_total[3y]))`, `max by (till) (max_over_time(orders_total[2h]))`} {
			question{expr, v1.Range{End: at.Add(-time.Second)}}.requireSameAnswer(t, victoria.URL(), adapter.URL())
		}
	}
}

// asThanosBlocks copies a real data set's blocks as a sidecar would upload them.
func asThanosBlocks(t *testing.T, set, bucket string, external map[string]string) {
	metas, err := filepath.Glob(filepath.Join(realdata.Path(t, "prometheus", set), "*", "meta.json"))
	require.NoError(t, err)
	for _, path := range metas {
		id := ulid.Make().String()
		require.NoError(t, os.CopyFS(filepath.Join(bucket, id), os.DirFS(filepath.Dir(path))))
		var meta map[string]json.RawMessage
		require.NoError(t, json.Unmarshal([]byte(readFile(t, path)), &meta))
		labelsText, err := json.Marshal(external)
		require.NoError(t, err)
		maps.Copy(meta, map[string]json.RawMessage{
			"ulid": fmt.Appendf(nil, "%q", id), "thanos": fmt.Appendf(nil, `{"labels":%s,"downsample":{"resolution":0},"source":"sidecar"}`, labelsText),
		})
		text, err := json.Marshal(meta)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(bucket, id, "meta.json"), text, 0o600))
	}
}

func moveFromBucket(m *manual, bucket string, adapter *peers.Server) {
	t, steps := m.t, m.blocks("From Thanos or Mimir", "sh")
	asThanosBlocks(t, "steady", bucket, map[string]string{"cluster": "a", "replica": "0"})
	asThanosBlocks(t, "steady", bucket, map[string]string{"cluster": "a", "replica": "1"})
	asThanosBlocks(t, "steady", bucket, map[string]string{"cluster": "b", "replica": "0"})
	// The last samples of cluster a have also come by remote write.
	series := realdata.MustLoad(t, "steady")
	span := spanOf(series, 1)
	var live []realdata.Series
	for _, s := range series {
		from, _ := slices.BinarySearch(s.Times, span.End.Add(-2*time.Minute).UnixMilli())
		live = append(live, realdata.Series{Labels: labels.NewBuilder(s.Labels).Set("cluster", "a").Labels(), Times: s.Times[from:], Values: s.Values[from:]})
	}
	write(t, adapter.URL(), live)

	settings := m.blocks("From Thanos or Mimir", "yaml")[0] + "  insecure: true\n"
	require.Contains(t, settings, "endpoint: 127.0.0.1:")
	require.NoError(t, os.WriteFile(filepath.Join(m.dir, "bucket.yml"), []byte(settings), 0o600))
	m.env = append(m.env, "S3_ACCESS_KEY=key", "S3_SECRET_KEY=secret")
	said := m.run(steps[0])
	require.Regexp(t, allChecked, said)
	require.NotContains(t, said, "Warning")
	require.Contains(t, m.run(steps[1]), `["a","b","prod"]`)

	reference := start(t, withSet(t, newPrometheus(t, ""), "steady"))
	seam := v1.Range{Start: span.End.Add(-10 * time.Minute), End: span.End, Step: 5 * time.Second}
	for _, expr := range []string{`up{@}`, `rate(process_cpu_seconds_total{@}[1m])`, `count_over_time(go_goroutines{@}[30d])`, `count by (job) ({@, job!=""})`} {
		want := question{"sum without (cluster) (" + strings.Replace(expr, "@", `cluster=""`, 1) + ")", seam}.ask(t, reference.URL())
		require.NotEmpty(t, want, expr)
		for _, cluster := range []string{`cluster="a"`, `cluster="b"`} {
			require.Equal(t, want, question{"sum without (cluster) (" + strings.Replace(expr, "@", cluster, 1) + ")", seam}.ask(t, adapter.URL()), expr)
		}
	}
}

func TestDirectoriesFilesAndExportByTheDocs(t *testing.T) {
	t.Parallel()
	debian, adapter := t.TempDir(), start(t, newAdapter(t, ""))
	source := filepath.Join(debian, "metrics2")
	require.NoError(t, os.CopyFS(source, os.DirFS(realdata.Path(t, "prometheus", "steady"))))
	require.NoError(t, os.Mkdir(filepath.Join(source, "wal"), 0o700))
	m := newManual(t, "docs/migration.md", adapter.Dir, map[string]string{"127.0.0.1:9201": adapter.Address, "/var/lib/prometheus": source})
	require.Contains(t, m.run(m.blocks("From files", "sh")[0]), "the store has all 428,608 samples")
	m.places["/var/lib/prometheus"] = debian
	other := start(t, newAdapter(t, ""))
	o := newManual(t, "docs/migration.md", other.Dir, map[string]string{"127.0.0.1:9201": other.Address, "127.0.0.1:9202": adapter.Address, "/var/lib/prometheus": source})
	require.NoError(t, other.Configure("rules.yml", o.turnTo("docs/import.md").blocks("Relabelling", "yaml")[0]))
	require.Regexp(t, `Dropped [1-9][\d,]* samples by relabelling.\n`+allChecked, o.run(o.turnTo("docs/import.md").blocks("Relabelling", "sh")[0]))
	require.Contains(t, o.run(o.blocks("From another adapter", "sh")[0]), "the store has all 428,608 samples")
	require.Regexp(t, allChecked, o.run(o.blocks("From files", "sh")[1]))
	require.Contains(t, m.run(m.turnTo("docs/analyze.md").blocks("Metrics", "sh")[0]), "588 series, 428,608 samples")
	require.Contains(t, m.run(m.blocks("From a directory", "sh")[0]), "the store has all 428,608 samples")
	require.NoError(t, adapter.Stop())
	require.Regexp(t, `(?s)Exported 428,608 samples.*BLOCK ULID`, m.run(m.turnTo("docs/export.md").blocks("Steps", "sh")...))
}
