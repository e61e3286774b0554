package ageing

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// corridor is where each value of a column may end up. A rounding that repeats
// the value before wherever that lies in it turns no rise into a fall, no fall
// into a rise, and keeps equal neighbours equal.
type corridor struct {
	exact, low, high []float64
	// widths has those of the rows that may move and differ from the one before, in rising order.
	widths []float64
}

func newCorridor(values, leeway []float64) *corridor {
	c := &corridor{exact: values, low: make([]float64, len(values)), high: make([]float64, len(values))}
	for i := len(values) - 1; i >= 0; i-- {
		c.low[i], c.high[i] = values[i]-leeway[i], values[i]+leeway[i]
		if i+1 < len(values) && values[i+1] >= values[i] {
			c.high[i] = min(c.high[i], c.high[i+1])
		}
		if i+1 < len(values) && values[i+1] <= values[i] {
			c.low[i] = max(c.low[i], c.low[i+1])
		}
		if c.isOpen(i) && (i == 0 || values[i] != values[i-1]) {
			c.widths = append(c.widths, c.high[i]-c.low[i])
		}
	}
	slices.Sort(c.widths)
	return c
}

func (c *corridor) isOpen(row int) bool { return c.low[row] < c.high[row] }

func (c *corridor) allows(row int, v float64) bool { return c.low[row] <= v && v <= c.high[row] }

// round returns a column with the value that next proposes for each row that
// cannot repeat the one before, or the exact one where that is out of bounds.
func (c *corridor) round(next func(row int, previous float64) float64) []float64 {
	rounded := slices.Clone(c.exact)
	for row := range rounded {
		if !c.isOpen(row) {
			continue
		}
		previous := math.NaN()
		if row > 0 {
			previous = rounded[row-1]
		}
		if c.allows(row, previous) {
			rounded[row] = previous
		} else if v := next(row, previous); c.allows(row, v) {
			rounded[row] = v
		}
	}
	return rounded
}

// unit returns the last decimal place to round to: the values' own, or one that is fine enough for most rows.
func (c *corridor) unit() coarse.Rung {
	low, high := coarse.Spread(c.exact)
	unit := coarse.RungWithin(max(c.widths[len(c.widths)/8]/4, max(-low, high)*1e-14)).Decade()
	if areWhole(c.exact) {
		unit = max(unit, 0)
	}
	// Sums of short decimals carry the noise of floats, which is no place of theirs.
	isOff := func(v float64) bool { return math.Abs(math.Remainder(v, (unit+3).Step())) > unit.Step()/1000 }
	for unit+3 <= coarse.HighestRung && !slices.ContainsFunc(c.exact, isOff) {
		unit += 3
	}
	return unit
}

// minGrain is the smallest power of two that is not there by chance.
const minGrain = 8

// grain returns the power of two that all values are multiples of, as memory is of its pages, or 1.
func (c *corridor) grain() float64 {
	var all uint64
	for _, v := range c.exact {
		if isFraction(v) || math.Abs(v) >= 1<<50 && coarse.Finite(v) {
			return 1
		}
		if coarse.Finite(v) {
			all |= uint64(math.Abs(v))
		}
	}
	if lowest := all & -all; lowest >= minGrain {
		return float64(lowest)
	}
	return 1
}

// inStrides moves from value to value by multiples of a stride, which is as wide as the corridor is nearby.
func (c *corridor) inStrides() []float64 {
	unit, grain := c.unit(), c.grain()
	// A grain that is far finer than the unit is no help.
	if grain > 1 && grain >= unit.Step()/4 {
		unit = 0
	} else {
		grain = 1
	}
	smallest := unit.Step() * grain
	sets := make([]coarse.Strides, len(c.exact))
	for row, v := range c.exact {
		switch places := math.Floor(c.high[row]/smallest) - math.Ceil(c.low[row]/smallest) + 1; {
		case row == 0 || v == c.exact[row-1] || !coarse.Finite(places):
			sets[row] = coarse.AnyStride
		default:
			sets[row] = coarse.StridesUpTo(int64(min(places, 1<<40)))
		}
	}
	strides := coarse.ChooseStrides(sets)
	return c.round(func(row int, previous float64) float64 {
		at, _ := unit.Units(previous)
		stride := grain * float64(strides[row].Size())
		nearest := math.Round((c.exact[row]/unit.Step() - float64(at)) / stride)
		for _, count := range [...]float64{nearest, nearest - 1, nearest + 1} {
			if v := unit.Times(float64(at) + count*stride); c.allows(row, v) {
				return v
			}
		}
		return c.exact[row]
	})
}

// onLadder keeps about as many digits of each value. That suits values of very different sizes.
func (c *corridor) onLadder(share float64) []float64 {
	density, _ := slices.BinarySearch(coarse.Densities[:], 1/share)
	top := coarse.RungWithin(c.widths[len(c.widths)*3/4])
	if density == len(coarse.Densities) || top == coarse.NoRung {
		return c.exact
	}
	return c.round(func(row int, _ float64) float64 {
		ladder := coarse.Ladder{Bottom: coarse.LowestRung, Top: top, Density: coarse.Densities[density]}
		for ladder.Top > ladder.Bottom && !c.allows(row, ladder.Nearest(c.exact[row])) {
			ladder.Top--
		}
		return ladder.Nearest(c.exact[row])
	})
}

// boundBySize reports whether the values' own size, and not their movement, is what bounds many of them.
func boundBySize(values, leeway []float64, share float64) bool {
	open, bound := 0, 0
	for i, v := range values {
		if leeway[i] > 0 {
			open++
		}
		if leeway[i] > 0.49*share*math.Abs(v) {
			bound++
		}
	}
	return 4*bound > open
}

// roundColumn moves each value by at most its leeway, in the way that takes the fewest bytes.
func roundColumn(values, leeway []float64, times []int64, share float64) {
	c := newCorridor(values, leeway)
	if len(c.widths) == 0 {
		return
	}
	best := c.inStrides()
	if boundBySize(values, leeway, share) {
		size := func(values []float64) int {
			return len(codec.AppendCoarseFloats(nil, values, codec.Guides{Times: times}))
		}
		if rival := c.onLadder(share); size(rival) < size(best) {
			best = rival
		}
	}
	copy(values, best)
}
