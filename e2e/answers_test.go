//go:build e2e

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

var dashboardQueries = []string{
	`up`,
	`100 * (1 - avg by (instance) (rate(node_cpu_seconds_total{mode="idle"}[1m])))`,
	`1 - node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes`,
	`irate(node_network_receive_bytes_total{device!~"lo|veth.*"}[30s])`,
	`histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[5m])))`,
	`topk(3, sum by (job) (increase(process_cpu_seconds_total[10m])))`,
	`max_over_time(deriv(go_memstats_heap_inuse_bytes[2m])[10m:30s])`,
	`quantile_over_time(0.9, scrape_duration_seconds[5m] offset 1m)`,
	`go_goroutines * on (job, instance) group_left (version) go_info`,
	`count by (job) ({__name__=~".+", quantile=""})`,
	`changes(pg_stat_database_xact_commit[5m])`,
	`absent(no_such_metric{job="x"})`,
}

func requireSameLookUps(t *testing.T, wantURL, gotURL string, span v1.Range) {
	t.Helper()
	want, got := apiOf(t, wantURL), apiOf(t, gotURL)
	for _, matches := range [][]string{nil, {`up`}, {`{__name__=~"node_.+", mode!="idle"}`, `{le="+Inf"}`}} {
		wantNames, _, _, err := want.LabelNames(t.Context(), matches, span.Start, span.End)
		require.NoError(t, err)
		gotNames, _, _, err := got.LabelNames(t.Context(), matches, span.Start, span.End)
		require.NoError(t, err)
		require.NotEmpty(t, wantNames)
		require.Equal(t, wantNames, gotNames, matches)
		for _, name := range wantNames {
			wantValues, _, _, err := want.LabelValues(t.Context(), string(name), matches, span.Start, span.End)
			require.NoError(t, err)
			gotValues, _, _, err := got.LabelValues(t.Context(), string(name), matches, span.Start, span.End)
			require.NoError(t, err)
			require.Equal(t, wantValues, gotValues, "%s of %s", name, matches)
		}
		if matches != nil {
			require.Equal(t, seriesOf(t, wantURL, span, matches...), seriesOf(t, gotURL, span, matches...))
		}
	}
}

func requireSameFromPromtool(t *testing.T, wantURL, gotURL string, span v1.Range) {
	t.Helper()
	from, to := fmt.Sprint("--start=", span.Start.Unix()), fmt.Sprint("--end=", span.End.Unix())
	for _, args := range [][]string{
		{"instant", "URL", dashboardQueries[2], fmt.Sprint("--time=", span.End.Unix()-600)},
		{"range", "URL", dashboardQueries[4], from, to},
		{"series", "URL", "--match=go_info", from, to},
		{"labels", "URL", "job", from, to},
	} {
		linesFrom := func(url string) []string {
			args[1] = url
			return slices.Sorted(strings.Lines(strings.TrimSpace(runProgram(t, peers.Promtool, append([]string{"query"}, args...)...)) + "\n"))
		}
		want := linesFrom(wantURL)
		require.NotEqual(t, []string{"\n"}, want, args)
		require.Equal(t, want, linesFrom(gotURL), args)
	}
}

func TestAnswersEqualThoseOfPrometheus(t *testing.T) {
	series := realdata.MustLoad(t, "services")
	prometheus, adapter := start(t, withSet(t, newPrometheus(t, ""), "services")), start(t, newAdapter(t, ""))
	write(t, adapter.URL(), series)
	span := spanOf(series, 200)
	for _, from := range []string{"head", "blocks"} {
		t.Run(from, func(t *testing.T) {
			for _, expr := range dashboardQueries {
				question{expr, span}.requireSameAnswer(t, prometheus.URL(), adapter.URL())
				question{expr, v1.Range{End: span.Start.Add(77 * span.Step)}}.requireSameAnswer(t, prometheus.URL(), adapter.URL())
			}
			requireSameLookUps(t, prometheus.URL(), adapter.URL(), span)
			requireSameFromPromtool(t, prometheus.URL(), adapter.URL(), span)
		})
		admin(t, adapter.URL(), "compact")
	}
}
