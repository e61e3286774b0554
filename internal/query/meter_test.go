package query

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

func newBudget(size int64) *intake.Budget {
	budget := intake.NewSharedBudget("limits.read_memory")
	budget.SetSize(size)
	return budget
}

// storeOfPods has 4,000 series each of wide, with 1 kB of labels, and brief, with one sample; one long series; and histograms.
func storeOfPods(t *testing.T) *store.Store {
	s := openStore(t, store.Options{})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	floats := func(from, count, interval int64) chunk.Samples {
		all := chunk.Samples{Type: chunkenc.ValFloat}
		for i := range count {
			all.Times, all.Floats = append(all.Times, begin+from+i*interval), append(all.Floats, float64(i))
		}
		return all
	}
	native := chunk.Samples{Type: chunkenc.ValFloatHistogram, Times: floats(0, 200, minute).Times}
	for range native.Times {
		native.FloatHistograms = append(native.FloatHistograms, &histogram.FloatHistogram{
			PositiveSpans: []histogram.Span{{Length: 200}}, PositiveBuckets: make([]float64, 200),
		})
	}
	require.NoError(t, s.Import(t.Context(), begin, begin+day, func(mint, maxt int64, add store.AddSeries) (err error) {
		each := func(name string, series, padding int, samples func(i int64) chunk.Samples) {
			for i := 0; i < series && err == nil; i++ {
				ls := labels.FromStrings("__name__", name, "id", fmt.Sprintf("%06d", i), "image", strings.Repeat("x", padding+1), "zone", fmt.Sprint(i%3))
				all := samples(int64(i))
				err = add(ls, chunk.List(all.Between(mint, maxt)))
			}
		}
		each("brief", 4000, 0, func(i int64) chunk.Samples { return floats(i*second, 1, 0) })
		each("long", 1, 0, func(int64) chunk.Samples { return floats(0, 400_000, 100) })
		each("native", 30, 0, func(int64) chunk.Samples { return native })
		each("wide", 4000, 1000, func(int64) chunk.Samples { return floats(0, 100, minute) })
		return err
	}))
	return s
}

// measure returns what a query was charged at most, and by how much the live heap grew.
func measure(t *testing.T, r request, e *Engine, s *store.Store) (charged, grown int64) {
	runtime.GC() // twice, to empty the pools
	before, budget, done, watched := liveHeap(), newBudget(1<<40), make(chan struct{}), make(chan struct{})
	defer debug.SetGCPercent(debug.SetGCPercent(10))
	go func() {
		defer close(watched)
		for live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}; ; {
			metrics.Read(live)
			grown, charged = max(grown, int64(live[0].Value.Uint64())-before), max(charged, budget.Held())
			select {
			case <-done:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}()
	require.NoError(t, budget.Run(t.Context(), func(ctx context.Context) error {
		result := r.run(ctx, e, s)
		close(done)
		<-watched
		grown, charged = max(grown, liveHeap()-before), max(charged, budget.Held())
		runtime.KeepAlive(result)
		return result.Err
	}), r.expr)
	return charged, grown
}

func TestChargesCoverTheHeap(t *testing.T) {
	s, e := storeOfPods(t), newEngines(10_000_000)
	instant := func(expr string) request { return request{expr: expr, end: begin + hour} }
	graph := func(expr string) request {
		return request{expr: expr, start: begin, end: begin + 100*minute, step: 30 * second}
	}
	require.NoError(t, graph(`count({id=~".+"})`).run(t.Context(), e.fast, s).Err) // fills the store's caches
	for _, r := range []request{
		instant(`wide`), instant(`wide[1h]`), instant(`wide + wide`), instant(`timestamp(wide)`), instant(`abs(-rate(wide[5m]))`),
		instant(`label_join(wide, "more", "", "image", "image", "image")`), instant(`max_over_time(vector(time())[5d:1s])`),
		instant(`brief offset 58m * on (zone) group_left (image) max by (zone, image) (wide) or wide`),
		{expr: `stddev_over_time(long[1d])`, end: begin + day},
		graph(`wide`), graph(`2 * brief`), graph(`sum by (id) (brief)`), graph(`quantile by (zone) (0.5, rate(wide[5m]))`),
		graph(`wide * on (zone) group_left (image) max by (zone, image) (wide)`), graph(`wide / wide`),
		graph(`topk(3, wide)`), graph(`count_values by (id) ("value", brief)`), graph(`native`), graph(`rate(native[1h])`),
	} {
		for name, engine := range map[string]*Engine{"plain": e.plain, "fast": e.fast} {
			charged, grown := measure(t, r, engine, s)
			t.Logf("%5s: %6d KiB charged, %6d grown: %s", name, charged>>10, grown>>10, r.expr)
			// The live heap includes the garbage of the time that a collection takes.
			assert.Greater(t, 2*charged+8<<20, grown, "%s: %s", name, r.expr)
		}
	}
}

func TestWhatCannotFitIsRefusedBeforeItIsMade(t *testing.T) {
	s, e, budget := storeOfPods(t), newEngines(10_000_000), newBudget(16<<20)
	doubled := `label_replace(vector(1), "a", "x", "", "")`
	for range 40 {
		doubled = `label_join(` + doubled + `, "a", "", "a", "a")`
	}
	run := func(expr string) error {
		return budget.Run(t.Context(), func(ctx context.Context) error {
			return request{expr: expr, end: begin + hour}.run(ctx, e.plain, s).Err
		})
	}
	for _, expr := range []string{
		doubled, strings.NewReplacer(`label_join`, `label_replace`, `"", "a", "a"`, `"$1$1", "a", "(.*)"`).Replace(doubled),
		`count_values("v", vector(time()))[3d:1s]`, `(2 * brief)[1h:1s]`, `max_over_time(nothing[100d:1s])`, `wide + wide`,
		`quantile_over_time(time(), long[1s])[1d:1s]`, `stddev_over_time(long[1d] offset -1d)`,
	} {
		require.ErrorContains(t, run(expr), "raise limits.read_memory", expr)
	}
	for _, expr := range []string{`wide`, `count_values("v", vector(1))[1d:1s]`, `label_join(wide, "a", "-", "id", "id", "zone")`, `sum by (zone) (brief)[1h:1m]`} {
		require.NoError(t, run(expr), expr)
	}
	require.Zero(t, budget.Held())
}

func TestHistogramsAreRefusedBeforeABatchOfThemIsMade(t *testing.T) {
	s, e, budget := storeOfPods(t), newEngines(100_000_000), newBudget(16<<20)
	for _, expr := range []string{`native`, `rate(native[5m])`, `sum_over_time(native[2m])`} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := budget.Run(t.Context(), func(ctx context.Context) error {
			return request{expr: expr, start: begin, end: begin + 3*hour, step: second}.run(ctx, e.fast, s).Err
		})
		runtime.ReadMemStats(&after)
		require.ErrorContains(t, err, "raise limits.read_memory", expr)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(200<<20), "%s: all of them take 600 MB", expr)
	}
}

func TestDecodedHistogramsCountThoughTheAnswerIsSmall(t *testing.T) {
	s, e := storeOfPods(t), newEngines(100_000_000)
	run := func(bytes int64) error {
		return newBudget(bytes).Run(t.Context(), func(ctx context.Context) error {
			return request{expr: `sum(rate(native[7m]))`, start: begin, end: begin + 13*hour, step: 47 * minute}.run(ctx, e.fast, s).Err
		})
	}
	require.ErrorContains(t, run(2<<20), "raise limits.read_memory")
	require.NoError(t, run(32<<20))
}

func TestBudgetedQueriesWaitForMemory(t *testing.T) {
	s, budget := storeOfPods(t), newBudget(16<<20)
	engine := Budgeted(newEngines(10_000_000).plain, budget, time.Minute)
	q, err := engine.NewInstantQuery(t.Context(), s, nil, `wide`, time.UnixMilli(begin+hour))
	require.NoError(t, err)
	results := make(chan *promql.Result, 1)
	require.NoError(t, budget.Run(t.Context(), func(ctx context.Context) error {
		err := intake.Charge(ctx, 12<<20)
		go func() { results <- q.Exec(t.Context()) }()
		time.Sleep(200 * time.Millisecond)
		require.Empty(t, results)
		return err
	}))
	require.Len(t, asMatrix(<-results), 4000)
}
