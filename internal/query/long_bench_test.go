package query

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/stretch"
)

// BenchmarkMonth is for profiling. The comparison with VictoriaMetrics is in bench/.
func BenchmarkMonth(b *testing.B) {
	const end = 20_020 * day
	for _, scrape := range []int64{15 * second, 30 * second, minute} {
		b.Run(fmt.Sprint("scrape", scrape/second), func(b *testing.B) {
			set := stretch.New(realdata.MustLoad(b, "services"), 180, end-28*day, end).Thin(scrape)
			db, err := store.Open(b.Context(), b.TempDir(), store.Options{Manual: true})
			require.NoError(b, err)
			defer db.Close()
			require.NoError(b, set.Import(b.Context(), db))
			// No summary has the last step's edges.
			for _, step := range []int64{hour, 20 * minute, 21 * minute} {
				benchmarkPanels(b, db, request{start: end - 28*day/step*step, end: end, step: step}, scrape)
			}
		})
	}
}

func benchmarkPanels(b *testing.B, db *store.Store, r request, scrape int64) {
	for _, q := range []struct{ name, expr string }{
		{"selector", `node_load1`},
		{"rate5m", `sum by (mode) (rate(node_cpu_seconds_total[5m]))`},
		{"rate", fmt.Sprintf(`sum by (mode) (rate(node_cpu_seconds_total[%dms]))`, r.step+scrape)},
		{"max", fmt.Sprintf(`max_over_time(node_memory_Active_bytes[%dms])`, r.step)},
		{"quantile", fmt.Sprintf(`histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[%dms])))`, r.step+scrape)},
		{"week", `sum by (host) (increase(node_network_receive_bytes_total[7d]))`},
	} {
		b.Run(fmt.Sprintf("step%d/%s", r.step/minute, q.name), func(b *testing.B) {
			e := newEngines(50_000_000)
			r.expr = q.expr
			for b.Loop() {
				require.NoError(b, r.run(b.Context(), e.fast, db).Err)
			}
			decoded, summarised := float64(e.counters.Samples.Load()), float64(e.counters.Summarised.Load())
			b.ReportMetric(float64(b.Elapsed())/(decoded+summarised), "ns/sample")
			b.ReportMetric(100*summarised/(decoded+summarised), "%summarised")
		})
	}
}
