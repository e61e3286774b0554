package store

import (
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/util/teststorage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestResetHintsGiveTheAnswersOfPrometheus(t *testing.T) {
	counted := func(second, count int64, hint histogram.CounterResetHint) sample {
		return sample{series: metric("h"), t: epoch + 1000*second, h: &histogram.Histogram{
			CounterResetHint: hint, Count: uint64(count), Sum: float64(count),
			PositiveSpans: []histogram.Span{{Length: 1}}, PositiveBuckets: []int64{count},
		}}
	}
	const unknown, reset, noReset = histogram.UnknownCounterReset, histogram.CounterReset, histogram.NotCounterReset
	engine := promql.NewEngine(promql.EngineOpts{MaxSamples: 1000, Timeout: time.Minute})
	ask := func(from storage.Queryable, expr string) float64 {
		query, err := engine.NewInstantQuery(t.Context(), from, nil, expr, time.UnixMilli(epoch+40_000))
		require.NoError(t, err)
		defer query.Close()
		vector, err := query.Exec(t.Context()).Vector()
		require.NoError(t, err)
		require.Len(t, vector, 1)
		return vector[0].F
	}
	for name, c := range map[string]struct {
		samples []sample
		resets  float64
	}{
		"late before a reset":      {[]sample{counted(0, 100, unknown), counted(20, 10, reset), counted(30, 20, noReset), counted(10, 5, unknown)}, 1},
		"late and said to reset":   {[]sample{counted(0, 5, unknown), counted(20, 10, noReset), counted(10, 7, reset)}, 0},
		"late before no reset":     {[]sample{counted(0, 5, unknown), counted(20, 10, noReset), counted(10, 50, unknown)}, 1},
		"said to reset, and rises": {[]sample{counted(0, 100, unknown), counted(10, 200, reset)}, 0},
	} {
		prometheus := teststorage.New(t, func(o *tsdb.Options) { o.OutOfOrderTimeWindow = hour })
		s := mustOpen(t, testDir, newFakeTime().options(simfs.New()))
		for _, one := range c.samples {
			require.NoError(t, write(s, one))
			require.NoError(t, write(prometheus, one))
		}
		for range 2 { // in the head, and then in a block
			require.InDelta(t, c.resets, ask(s, "resets(h[1m])"), 0, name)
			for _, expr := range []string{"resets(h[1m])", "histogram_count(increase(h[1m]))", "histogram_count(irate(h[1m]))"} {
				require.InDelta(t, ask(prometheus, expr), ask(s, expr), 0, "%s: %s", name, expr)
			}
			require.NoError(t, s.Flush(t.Context()))
		}
	}
}
