package ageing

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func floatHistograms(s realdata.Mixed) []*histogram.FloatHistogram {
	all := slices.Clone(s.Batches[0].FloatHistograms)
	for _, h := range s.Batches[0].Histograms {
		all = append(all, h.ToFloat(nil))
	}
	return all
}

// cellColumns returns the count, the sum, the zero bucket and every other, zero where it is absent.
func cellColumns(exact, aged realdata.Mixed) []column {
	columns := make([]column, 11)
	for side, s := range []realdata.Mixed{exact, aged} {
		for _, h := range floatHistograms(s) {
			row := append([]float64{h.Count, h.Sum, h.ZeroCount}, make([]float64, 8)...)
			for it := h.PositiveBucketIterator(); it.Next(); {
				row[5+it.At().Index] = it.At().Count
			}
			for i := range columns {
				c := &columns[i]
				if math.IsNaN(h.Sum) {
					row[i] = h.Sum
				}
				c.name, c.times = fmt.Sprint(s.Labels.String(), " cell ", i), s.Batches[0].Times
				values := [...]*[]float64{&c.exact, &c.aged}[side]
				*values = append(*values, row[i])
			}
		}
	}
	return columns
}

func requireValid(t *testing.T, aged stored) {
	t.Helper()
	for _, s := range aged.series {
		for _, batch := range s.Batches {
			for _, h := range batch.Histograms {
				require.NoError(t, h.Validate())
			}
			for _, h := range batch.FloatHistograms {
				require.NoError(t, h.Validate())
			}
		}
	}
}

func TestNativeHistogramsAgeAndStayValid(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 500)
		in := exact(g.native(chunkenc.ValHistogram, false), g.native(chunkenc.ValFloatHistogram, false), g.native(chunkenc.ValFloatHistogram, true))
		unaged := age(t, Level{}, in)
		require.NoError(t, realdata.DiffMixed(in.series, unaged.series))
		l := []Level{precise, resolved, both}[seed%3]
		aged := age(t, l, in)
		requireValid(t, aged)
		require.LessOrEqual(t, aged.size, unaged.size)
		if l.Precision > 0 {
			require.Less(t, aged.size, unaged.size*3/4)
		}
		require.NoError(t, realdata.DiffMixed(aged.series, age(t, l, aged).series))
		for i, s := range in.series {
			isGauge := strings.HasSuffix(s.Labels.Get("__name__"), "true")
			for cell, c := range cellColumns(s, aged.series[i]) {
				c = c.finite(t)
				switch {
				case !isGauge:
					c.requireSameFalls(t)
					c.requireIncreases(t, l)
				case l.Resolution == 0 && cell > 0:
					c.requireRounded(t, l.Precision/2)
				case l.Resolution == 0:
					for row, count := range c.exact {
						c.requireNear(t, "a count", count, c.aged[row], l.Precision/2*count)
					}
				case l.Precision == 0 && cell == 0:
					c.requireGaugeFigures(t, l)
				}
				if l == resolved {
					c.requireEnds(t, l)
				}
			}
		}
	})
}

func TestLateHistogramsMakeNoReset(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 400)
		in := exact(g.native(pick(g, chunkenc.ValHistogram, chunkenc.ValFloatHistogram), false))
		early, late := g.split(in, func(row int) bool { return row%37 == 9 || 200 <= row && row < 250 })
		l := []Level{precise, resolved, both}[seed%3]
		merged := age(t, l, age(t, l, early), late)
		requireValid(t, merged)
		for _, c := range cellColumns(in.series[0], merged.series[0]) {
			c.finite(t).requireSameFalls(t)
		}
	})
}

func TestWideHistogramsAgeInSeveralWindows(t *testing.T) {
	const buckets = 2000
	g := newGenerator(6, maxWindowBuckets/buckets+100)
	batch := chunk.Samples{Type: chunkenc.ValHistogram, Times: g.times}
	var count int64
	for range g.times {
		count += g.Int64N(9)
		h := &histogram.Histogram{Schema: 8, Count: uint64(count * buckets), PositiveSpans: []histogram.Span{{Length: buckets}}, PositiveBuckets: make([]int64, buckets)}
		h.PositiveBuckets[0] = count
		batch.Histograms = append(batch.Histograms, h)
	}
	in := exact(realdata.Mixed{Labels: named("wide"), Batches: []chunk.Samples{batch}})
	aged := age(t, resolved, in)
	requireValid(t, aged)
	c := column{times: aged.series[0].Batches[0].Times}
	for i, h := range aged.series[0].Batches[0].Histograms {
		c.exact, c.aged = append(c.exact, float64(batch.Histograms[i].Count)), append(c.aged, float64(h.Count))
	}
	require.Equal(t, g.times, c.times)
	require.NotEqual(t, c.exact, c.aged)
	c.requireSameFalls(t)
	c.requireEnds(t, resolved)
}

func TestAResetThatOneBucketHidesIsKeptBesideALateHistogram(t *testing.T) {
	g := newGenerator(64, 400)
	in := exact(g.native(pick(g, chunkenc.ValHistogram, chunkenc.ValFloatHistogram), false))
	early, late := g.split(in, func(row int) bool { return row == 9 })
	hidden := cellColumns(in.series[0], age(t, resolved, age(t, resolved, early), late).series[0])[7]
	require.Equal(t, []float64{2, 1}, hidden.aged[9:11])
}
