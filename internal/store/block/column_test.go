package block

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// tightBounds has room for one column's anchors, and caches nothing.
var tightBounds = columnBounds{anchors: 1, jumpsPerSeries: 2}

func testFleet(span time.Duration) realdata.Fleet {
	random := rand.New(rand.NewPCG(1, 2))
	jitter := make([]int64, 50_000)
	for i := range jitter {
		jitter[i] = random.Int64N(9)
	}
	return realdata.Fleet{Span: span, Jitter: jitter}
}

// fleetSeries gives each series the part of its target's timestamps that cut returns.
func fleetSeries(fleet realdata.Fleet, metrics, targets int, cut func(metric int, times []int64) []int64) (all []realdata.Series) {
	for metric := range metrics {
		for target := range targets {
			times := cut(metric, fleet.Times(nil, target))
			all = append(all, realdata.Series{Labels: fleet.Labels(metric, target), Times: times, Values: slices.Repeat([]float64{1}, len(times))})
		}
	}
	return all
}

func whole(_ int, times []int64) []int64 { return times }

// writeWithin checks that the series read back, and returns the number of
// columns and the memory that finding them took.
func writeWithin(t *testing.T, bounds columnBounds, series []realdata.Series) (columns int, memory int64) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "block")
	w, err := Create(vfs.Disk{}, path)
	require.NoError(t, err)
	defer w.Close()
	w.columns.store.spill.maxBuffer = 1000
	w.columns = newColumnWriter(w.columns.store.spill, bounds)
	for _, s := range series {
		require.NoError(t, w.Add(s.Labels, chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: s.Times, Floats: s.Values})))
	}
	memory = w.IndexMemory() - w.index.Size()
	require.Less(t, len(w.columns.hints.anchors), bounds.anchors+lookahead/16)
	meta, err := w.Finish()
	require.NoError(t, err)
	r := openBlock(t, path, meta)
	require.NoError(t, realdata.Diff(series, readFloats(t, r)))
	return r.columns, memory
}

func TestTimestampsAreSharedBeyondEveryBound(t *testing.T) {
	// 60 targets of five columns are more than a page.
	const targets, columnsEach = 60, 5
	fleet := testFleet(columnsEach * columnSamples * 15 * time.Second)
	for name, cut := range map[string]func(int, []int64) []int64{
		"whole":       whole,
		"born later":  func(metric int, times []int64) []int64 { return times[metric*1777:] },
		"short lives": func(metric int, times []int64) []int64 { return times[metric*2500:][:len(times)>>(3*metric)] },
		"with gaps":   func(metric int, times []int64) []int64 { return slices.Delete(times, 1000, 1000+metric*2300) },
	} {
		t.Run(name, func(t *testing.T) {
			columns, _ := writeWithin(t, tightBounds, fleetSeries(fleet, 4, targets, cut))
			require.Equal(t, targets*columnsEach, columns)
		})
	}
	t.Run("without job and instance", func(t *testing.T) {
		series := fleetSeries(fleet, 3, targets, whole)
		for i, s := range series {
			series[i].Labels = labels.FromStrings("__name__", s.Labels.Get("__name__"), "host", s.Labels.Get("instance"))
		}
		// Leaving out a target keeps the order of columns from giving the answer.
		series = slices.Delete(series, targets+7, targets+9)
		columns, _ := writeWithin(t, tightBounds, series)
		require.Equal(t, targets*columnsEach, columns)
	})
}

func TestSharingRecoversFromAFirstSeriesThatIsShort(t *testing.T) {
	fleet := testFleet(8 * columnSamples * 15 * time.Second)
	cut := func(metric int, times []int64) []int64 {
		if metric == 0 {
			return times[5000:11000]
		}
		return times
	}
	few, _ := writeWithin(t, tightBounds, fleetSeries(fleet, 2, 10, cut))
	many, _ := writeWithin(t, tightBounds, fleetSeries(fleet, 6, 10, cut))
	require.Equal(t, few, many)
}

func TestSlowSeriesIsNotCutByTheColumnsOfAFastOne(t *testing.T) {
	const fastColumns = 10
	for _, every := range []int{2, 40, 500, 3000} {
		series := fleetSeries(testFleet(fastColumns*columnSamples*15*time.Second), 3, 1, func(metric int, times []int64) (kept []int64) {
			for i, t := range times {
				if metric == 0 || i%every == 0 {
					kept = append(kept, t)
				}
			}
			return kept
		})
		columns, _ := writeWithin(t, defaultColumnBounds, series)
		own := (len(series[1].Times) + columnSamples - 1) / columnSamples
		require.Equal(t, fastColumns+own, columns, "one timestamp in %d", every)
	}
}

func TestASeriesLeavesFewHints(t *testing.T) {
	// The second series leaves the first one's columns and returns to them, again and again.
	fleet := testFleet(40 * columnSamples * 15 * time.Second)
	series := fleetSeries(fleet, 5, 1, func(metric int, times []int64) []int64 {
		for i := 100; i < len(times) && metric > 0; i += 2 * columnSamples {
			times[i] += 50
		}
		return times
	})
	_, memory := writeWithin(t, tightBounds, series[:2])
	require.LessOrEqual(t, memory, int64(2*tightBounds.jumpsPerSeries*jumpBytes+targetBytes))
	columns, _ := writeWithin(t, defaultColumnBounds, series)
	require.Equal(t, 60, columns)
}

func TestColumnMemoryFollowsTargetsAndNotTime(t *testing.T) {
	_, short := writeWithin(t, tightBounds, fleetSeries(testFleet(time.Hour), 2, 20, whole))
	_, long := writeWithin(t, tightBounds, fleetSeries(testFleet(7*24*time.Hour), 2, 20, whole))
	_, wide := writeWithin(t, tightBounds, fleetSeries(testFleet(time.Hour), 2, 200, whole))
	require.InEpsilon(t, short, long, 0.05)
	require.InEpsilon(t, 10*short, wide, 0.05)
}

func BenchmarkWriteFleet(b *testing.B) {
	series := fleetSeries(testFleet(24*time.Hour), 6, 600, whole)
	for b.Loop() {
		writeFloats(b, series)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*realdata.Count(series)), "ns/sample")
}
