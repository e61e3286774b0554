package ageing

import (
	"math"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// steadyCounter is never reset, and has a heavy tail.
func (g *generator) steadyCounter(name string) realdata.Mixed {
	total, scale := 1000.0, pick(g, 1.0, 1000)
	return g.drawn(name, func(int) float64 {
		total += 1 + math.Floor(scale*math.Exp(2*g.NormFloat64()))
		return total
	})
}

// split returns the samples that come in time, and the late ones.
func (g *generator) split(in stored, isLate func(row int) bool) (early, late stored) {
	isLateAt := func(t int64) bool {
		row, _ := slices.BinarySearch(g.times, t)
		return isLate(row)
	}
	return in.filter(func(t int64) bool { return !isLateAt(t) }), in.filter(isLateAt)
}

// join returns what a query from mint to maxt reads of some blocks.
func join(t *testing.T, mint, maxt int64, inputs ...stored) (out stored) {
	t.Helper()
	require.NoError(t, walkOf(inputs)(func(s Series) error {
		for i := range s.Parts {
			p, all := &s.Parts[i], s.Parts[i].Open
			p.OpenBetween = func(mint, maxt int64) chunk.Span {
				batch, err := all().Source.Next(nil)
				require.NoError(t, err)
				return chunk.Span{Source: chunk.List(batch.Between(mint, maxt)), MinTime: mint, MaxTime: maxt}
			}
			p.MinTime, p.MaxTime = max(p.MinTime, mint), min(p.MaxTime, maxt)
			p.Open = func() chunk.Span { return p.OpenBetween(p.MinTime, p.MaxTime) }
		}
		batches, err := realdata.Batches(chunk.NewIterator(Join(s), nil))
		out.series = append(out.series, realdata.Mixed{Labels: s.Labels, Batches: batches})
		return err
	}))
	return out
}

func TestLateSamplesKeepTheBoundsAndTakeLittleSize(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 2*oneWindow)
		in := exact(floatSeries(named("gauge_bytes"), g.times, g.gauge()), g.steadyCounter("counter_total"), g.steadyCounter("counter"))
		every := pick(g, 2, 900)
		isLate := func(row int) bool { return row%every == 1 }
		early, late := g.split(in, isLate)
		for _, l := range []Level{precise, resolved, both} {
			aged := age(t, l, early)
			merged := age(t, l, aged, late)
			requireBounds(t, l, in, merged)
			if every > 2 {
				require.Less(t, merged.size, aged.size*115/100+150, l)
			}
		}
		family := g.classic("/")
		early, late = g.split(exact(family...), isLate)
		requireInOrder(t, age(t, both, age(t, both, early), late), family)
	})
}

func TestFillingAGapMakesNoReset(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 9000)
		in := exact(g.steadyCounter("work_total"), g.steadyCounter("work"))
		// One gap ends where a window does, and the others anywhere.
		length, cut := pick(g, 3, 40, 200), coarse.Window(g.times)
		isLate := func(row int) bool { return row > 100 && (row%700 < length || cut <= row && row < cut+length) }
		early, late := g.split(in, isLate)
		l := []Level{precise, resolved, both, {0.05, 3_600_000}}[seed%4]
		aged := age(t, l, early)
		// Samples that were deleted after ageing leave a gap whose ends are not exact.
		deleted, _ := g.split(age(t, l, in), isLate)
		for _, old := range []stored{aged, deleted} {
			for _, out := range []stored{join(t, math.MinInt64, math.MaxInt64, old, late), age(t, l, old, late), age(t, l, old, age(t, l, late))} {
				for _, c := range columnsOf(t, in, out) {
					c.requireSameFalls(t)
				}
			}
			for _, edge := range []int{700, 700 + length, 1400, 1400 + length} {
				for _, s := range join(t, g.times[edge-2], g.times[edge+1], old, late).series {
					require.Equal(t, g.times[edge-2:edge+2], s.Batches[0].Times)
					require.IsNonDecreasing(t, s.Batches[0].Floats, "a short query")
				}
			}
		}
		requireBounds(t, l, in, age(t, l, aged, late))
	})
}

func TestTwoAgedCopiesMakeNoReset(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		in := exact(g.steadyCounter("work_total"))
		odd, even := g.split(in, func(row int) bool { return row%2 == 0 })
		for _, l := range []Level{precise, resolved, both} {
			columnsOf(t, in, age(t, l, age(t, l, odd), age(t, pick(g, l, precise), even)))[0].requireSameFalls(t)
		}
	})
}

func TestAGaugeBesideALateSampleKeepsItsBounds(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		// It rises like a counter, but for the late samples, which lie a little below the ones before.
		isLate, level, rise := func(row int) bool { return row%50 == 25 }, 1.5, pick(g, 1.001, 1.2)
		in := exact(g.drawn("gauge_ratio", func(row int) float64 {
			if isLate(row) {
				return level * (1 - 0.02*g.Float64())
			}
			level *= 1 + (rise-1)*g.Float64()/float64(1+row/100)
			return level
		}))
		early, late := g.split(in, isLate)
		c := columnsOf(t, in, join(t, math.MinInt64, math.MaxInt64, age(t, precise, early), late))[0]
		for i, v := range c.exact {
			c.requireNear(t, "a value", v, c.aged[i], 0.01*v)
		}
	})
}

func TestALateResetIsKept(t *testing.T) {
	g := newGenerator(4, oneWindow)
	values := make([]float64, oneWindow)
	for i := range values {
		values[i] = 1e6 + 100*float64(i) + 50*g.Float64()
	}
	aged := age(t, both, exact(floatSeries(named("work_total"), g.times, values)))
	merged := age(t, both, aged, exact(floatSeries(named("work_total"), g.times[610:611], []float64{3})))
	got := merged.series[0].Batches[0].Floats
	require.Equal(t, 3.0, got[610])
	require.InEpsilon(t, values[609], got[609], 0.001)
}

func TestAStaleMarkerHidesNoFalseReset(t *testing.T) {
	g := newGenerator(9, oneWindow)
	in := exact(g.steadyCounter("work_total"))
	for row := 50; row < oneWindow; row += 50 {
		in.series[0].Batches[0].Floats[row] = math.Float64frombits(value.StaleNaN)
	}
	early, late := g.split(in, func(row int) bool { return row > 40 && row%50 < 3 })
	columnsOf(t, in, join(t, math.MinInt64, math.MaxInt64, age(t, both, early), late))[0].finite(t).requireSameFalls(t)
}

func TestAUnixTimeDoesNotGiveWay(t *testing.T) {
	g := newGenerator(10, oneWindow)
	isLate := func(row int) bool { return row%50 == 25 }
	in := exact(g.drawn("seen_seconds", func(row int) float64 {
		if isLate(row) {
			return 1.7e9 + 100*float64(row-1) - 0.5
		}
		return 1.7e9 + 100*float64(row)
	}))
	early, late := g.split(in, isLate)
	require.NoError(t, realdata.DiffMixed(in.series, age(t, both, age(t, both, early), late).series))
}
