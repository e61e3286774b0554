package query

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// begin is the start of a partition.
var begin, _ = manifest.PartitionRange(700)

// importCounters writes series of requests_total with random increments.
func importCounters(t *testing.T, s *store.Store, series int, span, interval int64) {
	t.Helper()
	require.NoError(t, s.Import(t.Context(), begin, begin+span, func(mint, maxt int64, add store.AddSeries) error {
		for i := range series {
			rng, v := rand.New(rand.NewPCG(uint64(i), 0)), 0.0
			all := chunk.Samples{Type: chunkenc.ValFloat}
			for at := begin + 700; at < begin+span; at += interval {
				v += float64(rng.IntN(30))
				all.Times, all.Floats = append(all.Times, at), append(all.Floats, v)
			}
			ls := labels.FromStrings("__name__", "requests_total", "id", fmt.Sprintf("%06d", i), "zone", fmt.Sprint(i%3))
			if err := add(ls, chunk.List(all.Between(mint, maxt))); err != nil {
				return err
			}
		}
		return nil
	}))
}

func storeOfCounters(t *testing.T, series int, span, interval int64) *store.Store {
	s := openStore(t, store.Options{})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	importCounters(t, s, series, span, interval)
	return s
}

// watched is a storage that calls a function as each series is selected, and adds a note.
type watched struct {
	storage.Queryable
	onSeries func()
	note     error
}

func (w watched) Querier(mint, maxt int64) (storage.Querier, error) {
	q, err := w.Queryable.Querier(mint, maxt)
	return watchedQuerier{q, w}, err
}

type watchedQuerier struct {
	storage.Querier
	by watched
}

func (q watchedQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	return watchedSet{q.Querier.Select(ctx, sorted, hints, matchers...), q.by}
}

type watchedSet struct {
	storage.SeriesSet
	by watched
}

func (s watchedSet) At() storage.Series {
	s.by.onSeries()
	return s.SeriesSet.At()
}

func (s watchedSet) Warnings() (notes annotations.Annotations) {
	if s.by.note != nil {
		notes.Add(s.by.note)
	}
	return notes
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryFollowsTheAnswer(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	const series, steps = 2000, 5000
	s := storeOfCounters(t, series, 20*day, 12*hour)
	r := request{expr: `sum by (zone) (rate(requests_total[2d]))`, start: begin + 2*day, step: 5 * minute}
	r.end = r.start + (steps-1)*r.step
	e := newEngines(100_000)
	require.ErrorContains(t, r.run(t.Context(), e.plain, s).Err, "raise query.max_samples")
	before, seen, most := liveHeap(), 0, int64(0)
	result := r.run(t.Context(), e.fast, watched{Queryable: s, onSeries: func() {
		seen++
		if seen%500 == 0 {
			most = max(most, liveHeap()-before)
		}
	}})
	require.NoError(t, result.Err)
	require.Equal(t, 3*steps, asMatrix(result).TotalSamples())
	require.Equal(t, series, seen)
	const pointBytes = 16
	require.Less(t, most, int64(series*steps*pointBytes/4), "a quarter of what the series' points would take")
}

func TestMaxSamplesBoundsWhatIsHeld(t *testing.T) {
	s, e := storeOfCounters(t, 30, day, minute), newEngines(1000)
	hourly := func(expr string) *promql.Result {
		return request{expr: expr, start: begin + hour, end: begin + day, step: hour}.run(t.Context(), e.fast, s)
	}
	require.NoError(t, hourly(`rate(requests_total[1d])`).Err, "720 points")
	for _, expr := range []string{`stddev_over_time(requests_total[1d])`, `requests_total + requests_total`} {
		require.ErrorContains(t, hourly(expr).Err, "raise query.max_samples", expr)
	}
	for _, expr := range []string{`requests_total`, `sum by (id) (requests_total)`} {
		result := request{expr: expr, start: begin, end: begin + day, step: minute}.run(t.Context(), e.fast, s)
		require.ErrorContains(t, result.Err, "raise query.max_samples", expr)
	}
	// Together the two selectors are over the limit. The engine holds one at a time.
	r := request{expr: `stddev(requests_total) + stdvar(requests_total)`, start: begin + hour, end: begin + day, step: hour}
	want := r.run(t.Context(), e.plain, s)
	require.NoError(t, want.Err)
	require.NoError(t, likeness{}.difference(r.expr, want, r.run(t.Context(), e.fast, s)))
}

func TestFastPathStopsWithItsQuery(t *testing.T) {
	const series = 3000
	s, e := storeOfCounters(t, series, hour, 10*minute), newEngines(1_000_000)
	ctx, cancel := context.WithCancel(t.Context())
	seen := 0
	result := request{expr: `sum(requests_total)`, end: begin + 51*minute}.run(ctx, e.fast, watched{Queryable: s, onSeries: func() {
		seen++
		cancel()
	}})
	require.ErrorAs(t, result.Err, new(promql.ErrQueryCanceled))
	require.Less(t, seen, series/10)

	e.fast.config.Timeout = 1
	result = request{expr: `sum(requests_total)`, end: begin + 51*minute}.run(t.Context(), e.fast, watched{Queryable: s, onSeries: func() { time.Sleep(time.Millisecond) }})
	require.ErrorContains(t, result.Err, "raise query.timeout")
}

func TestNotesOfTheStorageReachTheAnswer(t *testing.T) {
	s, e := storeOfCounters(t, 2, hour, minute), newEngines(1000)
	from := watched{s, func() {}, fmt.Errorf("%w: some detail is gone", annotations.PromQLInfo)}
	for _, expr := range []string{`requests_total`, `sum(rate(requests_total[5m]))`, `2 * max(requests_total)`, `absent_over_time(requests_total[5m])`, `histogram_quantile(0.5, nothing)`} {
		computed := e.counters.Computed.Load()
		result := request{expr: expr, end: begin + hour}.run(t.Context(), e.fast, from)
		require.Equal(t, []string{from.note.Error()}, notes(result, expr), expr)
		require.Equal(t, computed+1, e.counters.Computed.Load())
	}
}

func TestFastPathCanBeTurnedOff(t *testing.T) {
	s, e := storeOfCounters(t, 2, hour, minute), newEngines(1000)
	require.Len(t, asMatrix(request{expr: `requests_total`, end: begin + hour}.run(t.Context(), e.plain, s)), 2)
	require.Zero(t, e.counters.Computed.Load())
}
