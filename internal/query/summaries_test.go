package query

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// scrapedStore has 25,000 scrapes of a counter, a gauge and a histogram, in one block.
func scrapedStore(t *testing.T, scrape int64) (db *store.Store, start, end int64) {
	db, rng := openStore(t, store.Options{}), rand.New(rand.NewPCG(3, 4))
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	start, _ = manifest.PartitionRange(700)
	start -= start % hour
	start += hour
	end = start + 25_000*scrape/hour*hour
	counter, gauge, native := chunk.Samples{Type: chunkenc.ValFloat}, chunk.Samples{Type: chunkenc.ValFloat}, chunk.Samples{Type: chunkenc.ValHistogram}
	var low, high int64
	for at := start + 3000; at < end; at += scrape {
		low, high = low+rng.Int64N(5000), high+rng.Int64N(5000)
		counter.Times, counter.Floats = append(counter.Times, at), append(counter.Floats, float64(low))
		gauge.Floats = append(gauge.Floats, float64(rng.IntN(10_000)))
		native.Histograms = append(native.Histograms, &histogram.Histogram{
			Count: uint64(low + high), Sum: float64(low), PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []int64{low, high - low},
		})
	}
	gauge.Times, native.Times = counter.Times, counter.Times
	require.NoError(t, db.Import(t.Context(), start, end, func(mint, maxt int64, add store.AddSeries) error {
		for i, s := range []chunk.Samples{counter, gauge, native} {
			require.NoError(t, add(labels.FromStrings("__name__", []string{"c_total", "g", "h"}[i]), chunk.List(s.Between(mint, maxt))))
		}
		return nil
	}))
	return db, start, end
}

func requireSummarised(t *testing.T, db *store.Store, r request) {
	t.Helper()
	e := newEngines(50_000_000)
	got := r.run(t.Context(), e.fast, db)
	require.NoError(t, got.Err)
	require.NoError(t, likeness{}.difference(r.expr, r.run(t.Context(), e.prometheus, db), got), "%+v", r)
	require.Greater(t, e.counters.Summarised.Load(), 20*e.counters.Samples.Load(), "%+v", r)
}

func TestSummariesServeGrafanasSteps(t *testing.T) {
	t.Parallel()
	for scrape, steps := range map[int64][]int64{15 * second: {5 * minute, 20 * minute}, 30 * second: {10 * minute}, minute: {2 * hour}} {
		db, start, end := scrapedStore(t, scrape)
		for _, step := range steps {
			for _, expr := range []string{
				"g", fmt.Sprintf("max_over_time(g[%dms])", step), fmt.Sprintf("rate(c_total[%dms])", step+scrape),
				fmt.Sprintf("histogram_quantile(0.9, sum(rate(h[%dms])))", step+scrape),
			} {
				requireSummarised(t, db, request{expr: expr, start: start - start%step, end: end, step: step})
			}
		}
	}
}

func TestALateSampleCostsOnlyTheTimeAroundIt(t *testing.T) {
	t.Parallel()
	db, start, end := scrapedStore(t, 15*second)
	app := db.Appender(t.Context())
	for _, at := range []int64{start + 3000, start + 2*day + 1, end - 12*second} {
		_, err := app.Append(0, labels.FromStrings("__name__", "c_total"), at, 5)
		require.NoError(t, err)
	}
	require.NoError(t, app.Commit())
	r := request{expr: "rate(c_total[1h15s])", start: start, end: end, step: hour}
	requireSummarised(t, db, r)
	require.NoError(t, db.Flush(t.Context()))
	requireSummarised(t, db, r)

	// More late samples than are worth looking through hide no later one.
	app = db.Appender(t.Context())
	for i := range int64(9000) {
		_, err := app.Append(0, labels.FromStrings("__name__", "c_total"), start+i*i/8000*second+i+i/8999*3*day, 7)
		require.NoError(t, err)
	}
	require.NoError(t, app.Commit())
	e := newEngines(50_000_000)
	require.NoError(t, likeness{}.difference(r.expr, r.run(t.Context(), e.prometheus, db), r.run(t.Context(), e.fast, db)))
}

func TestReproducibleSumsDoNotDependOnSummariesOrSteps(t *testing.T) {
	t.Parallel()
	w, e := newWorld(t, 1), newEngines(50_000_000)
	ctx, end := Reproducible(t.Context()), w.end-w.end%hour
	for _, expr := range []string{"sum_over_time(level[1d])", "avg_over_time(seconds_total{le='1'}[13h]) < Inf"} {
		steps := asMatrix(request{expr: expr, start: end - 8*hour, end: end, step: 30 * minute}.run(ctx, e.fast, w))
		require.NotEmpty(t, steps)
		for at := end - 8*hour; at <= end; at += hour {
			alone := asMatrix(request{expr: expr, end: at}.run(ctx, e.fast, w))
			require.Equal(t, fmt.Sprint(valuesAt(steps, at)), fmt.Sprint(valuesAt(alone, at)), expr)
		}
	}
	require.Zero(t, e.counters.Summarised.Load())
}
