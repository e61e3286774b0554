//go:build e2e

package e2e

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// Each server has an outage before the move, and both also read from the adapter.
func TestMovingInFromAPairByTheDocs(t *testing.T) {
	t.Parallel()
	target := startTarget(t)
	settings := func(replica string) string {
		return strings.Replace(target, "global: {", "global: {external_labels: {cluster: prod, __replica__: "+replica+"}, ", 1)
	}
	pair := map[string]*peers.Server{"a": start(t, newPrometheus(t, settings("a"))), "b": start(t, newPrometheus(t, settings("b")))}
	adapter := newAdapter(t, "")
	m := newManual(t, "docs/migration.md", t.TempDir(), map[string]string{"127.0.0.1:9201": adapter.Address, "127.0.0.1:9090": pair["a"].Address, "127.0.0.1:9091": pair["b"].Address})
	const failover = time.Second // for scrapes every half second
	start(t, configure(t, adapter, "config.yml", m.blocks("From an HA pair", "yaml")[0]+"  failover_timeout: 1s\n"))
	write(t, adapter.URL(), []realdata.Series{{Labels: labels.FromStrings("__name__", "of_the_adapter"), Times: []int64{time.Now().UnixMilli()}, Values: []float64{1}}})

	awaitScrapes(t, pair["a"].URL())
	for _, down := range [][2]string{{"a", "b"}, {"b", "a"}} {
		require.NoError(t, pair[down[0]].Stop())
		awaitScrapes(t, pair[down[1]].URL())
		restart(t, pair[down[0]])
		awaitScrapes(t, pair[down[0]].URL())
	}
	scraped := slices.Concat(storedBefore(t, pair["a"], math.MaxInt64), storedBefore(t, pair["b"], math.MaxInt64))
	read := fmt.Sprintf("remote_read: [{url: %q, filter_external_labels: false}]\n", adapter.URL()+"/api/v1/read")
	for replica, server := range pair {
		configure(t, server, "prometheus.yml", settings(replica)+read+m.blocks("From Prometheus", "yaml")[0]).Signal(syscall.SIGHUP)
	}
	awaitAnswer(t, adapter.URL(), "up")
	awaitAnswer(t, pair["b"].URL(), "of_the_adapter")
	end := time.Now().UnixMilli()

	steps := m.blocks("From an HA pair", "sh")
	said := m.run(steps[0])
	require.Regexp(t, `Left out [1-9][\d,]* samples, for which the store has another replica's.\nChecked`, said)
	require.NotContains(t, said, "Warning")
	require.Equal(t, 1, strings.Count(m.run(steps[1]), `"up"`))
	require.NotContains(t, m.run(steps[1]), "__replica__")
	require.Equal(t, []string{`{__name__="of_the_adapter"}`}, namesIn(t, adapter, "of_the_adapter"))

	stored := storedBefore(t, adapter, end)
	for _, at := range scraped {
		require.True(t, slices.ContainsFunc(stored, func(t int64) bool { return max(t-at, at-t) <= failover.Milliseconds() }), "a gap at %d", at)
	}
	scrapesOfOne := (end - stored[0]) / 500
	require.Less(t, int64(len(stored)), scrapesOfOne*5/4, "it has one copy")
}

func namesIn(t *testing.T, server *peers.Server, metric string) (names []string) {
	all, err := client.ReadAll(t.Context(), server.URL(), client.Modes[0])
	require.NoError(t, err)
	for _, s := range all {
		if s.Labels.Get("__name__") == metric {
			names = append(names, s.Labels.String())
		}
	}
	return names
}

// storedBefore returns the times of one counter of the target.
func storedBefore(t *testing.T, server *peers.Server, end int64) (times []int64) {
	all, err := client.ReadAll(t.Context(), server.URL(), client.Modes[0])
	require.NoError(t, err)
	at := slices.IndexFunc(all, func(s realdata.Series) bool { return s.Labels.Get("path") == "/pay" })
	require.GreaterOrEqual(t, at, 0)
	for i, when := range all[at].Times {
		if when < end && !math.IsNaN(all[at].Values[i]) { // a scrape that fails leaves a marker
			times = append(times, when)
		}
	}
	return times
}

func TestImportFromVictoriaMetricsWithItsLimitsSet(t *testing.T) {
	t.Parallel()
	victoria, adapter := peers.NewVictoriaMetrics(t.TempDir()), start(t, newAdapter(t, ""))
	victoria.Args = append(victoria.Args, "-retentionPeriod=2d", "-denyQueriesOutsideRetention", "-search.maxExportSeries=7")
	start(t, victoria)
	now := time.Now()
	want := counters(now.Add(-47*time.Hour), now.Add(-time.Hour))
	for i, s := range slices.Clone(want) {
		s.Labels = labels.FromStrings("__name__", fmt.Sprint("other_", i%3), "id", fmt.Sprint("/kube-pods/größe.", i/2), "odd", strings.Repeat("x", i%2)).WithoutEmpty()
		want = append(want, s)
	}
	for i := range 400 { // more than 50 times the limit, at which its index gives up sooner
		want = append(want, realdata.Series{Labels: labels.FromStrings("__name__", "wide", "id", fmt.Sprint(i)), Times: []int64{now.Add(-time.Hour).UnixMilli()}, Values: []float64{1}})
	}
	latin1 := realdata.Series{Labels: labels.FromStrings("__name__", "orders_total", "till", "K\xf6ln"), Times: []int64{now.Add(-time.Hour).UnixMilli()}, Values: []float64{1}}
	write(t, victoria.URL(), append(slices.Clone(want), latin1))
	eventually(t, func(c *assert.CollectT) {
		_, err := client.Get(t.Context(), victoria.URL()+"/internal/force_flush")
		require.NoError(c, err)
		require.NotEmpty(c, question{fmt.Sprint(`sum(count_over_time({__name__!=""}[47h30m])) == `, realdata.Count(want)+1), v1.Range{End: now}}.ask(c, victoria.URL()))
	})

	said, err := peers.Adapter.Run(t.Context(), "import", "--url", adapter.URL(), "--resume-dir", t.TempDir(), victoria.URL())
	require.ErrorContains(t, err, "exit status 1")
	require.Contains(t, said, "1 samples were refused")
	require.NotContains(t, said, "Warning")
	slices.SortFunc(want, func(a, b realdata.Series) int { return labels.Compare(a.Labels, b.Labels) })
	requireSeries(t, adapter.URL(), want)
}
