package query

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/stretch"
)

// BenchmarkMonth is for profiling. The comparison with VictoriaMetrics is in bench/.
func BenchmarkMonth(b *testing.B) {
	const end = 20_000 * day
	set := stretch.New(realdata.MustLoad(b, "services"), 180, end-30*day, end)
	db, err := store.Open(b.Context(), b.TempDir(), store.Options{Manual: true})
	require.NoError(b, err)
	defer db.Close()
	require.NoError(b, set.Import(b.Context(), db))
	for _, q := range []struct {
		name, expr string
		shift      int64
	}{
		{"summaries/selector", `node_load1`, 0},
		{"summaries/rate5m", `sum by (mode) (rate(node_cpu_seconds_total[5m]))`, 0},
		{"summaries/rate", `sum by (mode) (rate(node_cpu_seconds_total[30m15s]))`, 0},
		{"summaries/max", `max_over_time(node_memory_Active_bytes[30m])`, 0},
		{"summaries/quantile", `histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[30m15s])))`, 0},
		{"summaries/week", `sum by (host) (increase(node_network_receive_bytes_total[7d]))`, 0},
		{"chunks/selector", `node_load1`, 7 * minute},
		{"chunks/rate", `sum by (mode) (rate(node_cpu_seconds_total[30m15s]))`, 7 * minute},
		{"chunks/max", `max_over_time(node_memory_Active_bytes[30m])`, 7 * minute},
		{"chunks/quantile", `histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[30m15s])))`, 7 * minute},
		{"chunks/week", `sum by (host) (increase(node_network_receive_bytes_total[7d]))`, 7 * minute},
	} {
		b.Run(q.name, func(b *testing.B) {
			e := newEngines(50_000_000)
			r := request{expr: q.expr, start: set.Start - q.shift, end: end - q.shift, step: 30 * minute}
			for b.Loop() {
				require.NoError(b, r.run(b.Context(), e.fast, db).Err)
			}
			decoded, summarised := float64(e.counters.Samples.Load()), float64(e.counters.Summarised.Load())
			b.ReportMetric(float64(b.Elapsed())/(decoded+summarised), "ns/sample")
			b.ReportMetric(100*summarised/(decoded+summarised), "%summarised")
		})
	}
}
