package ageing

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestEachBoundHolds(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		in := g.floats()
		exactSize := age(t, Level{}, in).size
		other := Level{pick(g, 0.0, 0.0003, 0.07, 0.25), pick(g, int64(7*60_000), 3_600_000)}
		for _, l := range []Level{precise, resolved, both, other, {Precision: pick(g, 0.0003, 0.07, 0.25)}} {
			aged := age(t, l, in)
			requireBounds(t, l, in, aged)
			require.Less(t, aged.size, exactSize, l)
		}
	})
}

func TestBoundsHoldAcrossWindowsAndBlocks(t *testing.T) {
	for seed, l := range []Level{precise, resolved, both} {
		g := newGenerator(uint64(seed), 20_000)
		in := g.floats()
		cut := g.times[pick(g, 300, 9000)]
		merged := age(t, l, age(t, l, in.between(math.MinInt64, cut)), age(t, l, in.between(cut+1, math.MaxInt64)))
		requireBounds(t, l, in, merged)
		require.Less(t, merged.size, age(t, l, in).size*115/100, "only the chunk with the cut has two grids")
	}
}

func TestErrorsDoNotAddUp(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		in := g.floats()
		for _, steps := range [][]Level{
			{precise, {Precision: 0.012}, {Precision: 0.02}, {Precision: 0.05}},
			{precise, both, {0.01, 3_600_000}},
			{resolved, both, {0.03, 2 * fiveMinutes}},
		} {
			aged := in
			for _, l := range steps {
				aged = age(t, l, aged)
				requireBounds(t, l, in, aged)
			}
			// Neither the same rule, a milder one, nor one that does not fit changes anything.
			again := age(t, pick(g, steps[len(steps)-1], steps[0], Level{}, Level{Resolution: steps[len(steps)-1].Resolution * 3 / 2}), aged)
			require.NoError(t, realdata.DiffMixed(aged.series, again.series))
			require.LessOrEqual(t, again.size, aged.size*102/100)
		}
	})
}

func TestACounterRisesEvenly(t *testing.T) {
	g := newGenerator(1, oneWindow)
	values := make([]float64, oneWindow)
	for i := range values {
		values[i] = 1e6 + 1000*float64(i) + float64(g.IntN(900))
	}
	in := exact(floatSeries(named("unnamed"), g.times, values))
	c := columnsOf(t, in, age(t, resolved, in))[0]
	c.eachInterval(fiveMinutes, func(from, to int) {
		for i := from + 1; i < to; i++ {
			share := float64(c.times[i]-c.times[from]) / float64(c.times[to-1]-c.times[from])
			require.InDelta(t, values[from]+share*(values[to-1]-values[from]), c.aged[i], 1e-6)
		}
	})
}

func TestAnOutlierLoosensNothingAndATrendKeepsItsSlope(t *testing.T) {
	g := newGenerator(7, oneWindow)
	free := 3e12
	in := exact(g.drawn("gauge_free_bytes", func(row int) float64 {
		free -= float64(200_000 + g.IntN(600_000))
		if row == 600 {
			return 0
		}
		return free
	}))
	aged := age(t, precise, in)
	require.Less(t, aged.size, age(t, Level{}, in).size/2)
	c := columnsOf(t, in, aged)[0]
	for _, length := range []int64{fiveMinutes, 12 * fiveMinutes} {
		c.eachRange(length, func(first, last int) {
			delta := c.exact[last] - c.exact[first]
			c.requireNear(t, "a delta", delta, c.aged[last]-c.aged[first], 0.01*math.Abs(delta))
		})
	}
}

func TestExtremeValuesKeepTheirBounds(t *testing.T) {
	g := newGenerator(8, 300)
	var all []realdata.Mixed
	for _, scale := range []float64{1e-306, 1e-19, 1e15, 1e19, 1e300} {
		total := 0.0
		all = append(all,
			g.drawn(fmt.Sprint("gauge_", scale, "_bytes"), func(int) float64 { return scale * 100 * g.NormFloat64() }),
			g.drawn(fmt.Sprint("counter_", scale, "_total"), func(int) float64 {
				total += scale * 1000 * g.Float64()
				return total
			}))
	}
	in := exact(all...)
	for _, l := range []Level{precise, resolved, both, {Precision: minPrecision}, {Precision: maxPrecision}} {
		requireBounds(t, l, in, age(t, l, in))
	}
}

func TestACounterThatRestartsAsOftenAsItRisesKeepsItsResets(t *testing.T) {
	g := newGenerator(1, oneWindow)
	values := make([]float64, len(g.times))
	for i, total := 0, 0.0; i < len(values); i++ {
		switch i % 30 {
		case 0:
			total = 1 + g.Float64()
		case 11:
			total += g.Float64() / 100
		}
		values[i] = total
	}
	in := exact(floatSeries(named("pause_seconds_sum"), g.times, values))
	for _, l := range []Level{precise, resolved, both} {
		requireBounds(t, l, in, age(t, l, in))
	}
}

func TestWholeNumbersStayWhole(t *testing.T) {
	g := newGenerator(11, oneWindow)
	total := 4e12
	in := exact(
		g.drawn("counter_total", func(int) float64 {
			total += float64(g.IntN(pick(g, 3, 3, 3, 400)))
			return total
		}),
		g.drawn("gauge_bytes", func(int) float64 { return 4096 * float64(1e5+g.IntN(2000)) }))
	for i, c := range columnsOf(t, in, age(t, precise, in)) {
		for _, v := range c.aged {
			require.Zero(t, math.Mod(v, []float64{1, 4096}[i]), c.name)
		}
	}
}

func TestAGaugeThatMovesLikeACounterKeepsItsMeanNearly(t *testing.T) {
	g := newGenerator(12, oneWindow)
	var level float64
	in := exact(g.drawn("oldest_request_seconds", func(row int) float64 {
		level = level*float64(min(row%400, 1)) + math.Exp(g.NormFloat64()/2)
		return level
	}))
	c := columnsOf(t, in, age(t, resolved, in))[0]
	require.NotEqual(t, c.exact, c.aged)
	c.eachInterval(fiveMinutes, func(from, to int) {
		var exact, aged float64
		for row := from; row < to; row++ {
			exact, aged = exact+c.exact[row], aged+c.aged[row]
		}
		c.requireNear(t, "a total", exact, aged, 0.01*exact)
	})
}
