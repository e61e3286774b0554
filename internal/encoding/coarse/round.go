package coarse

import (
	"math"
	"slices"
	"time"
)

// Spread returns the lowest and the highest finite value, or zeros.
func Spread(values []float64) (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if Finite(v) {
			low, high = min(low, v), max(high, v)
		}
	}
	if low > high {
		return 0, 0
	}
	return low, high
}

// Bound is how far rounding may move a value: a Share of its size, and at most
// Most. The zero Bound moves nothing. It serves codec.AppendFloatsWithin, which
// has one bound for a whole column.
type Bound struct {
	Share, Most float64
	ladder      Ladder
	// even takes over from the ladder for the values from evenFrom up. Its step
	// uses all of the bound, where the ladder's may use less than half.
	even     grid
	evenFrom float64
}

// GaugeBound keeps each value within a share of its size and of their spread.
func GaugeBound(values []float64, share float64) Bound {
	low, high := Spread(values)
	return newBound(values, share, share*(high-low))
}

// CounterBound is GaugeBound, and also keeps each value within that share of
// the average increase in five minutes. Without times it takes the average step.
func CounterBound(values []float64, times []int64, share float64) Bound {
	var increase float64
	previous := math.NaN()
	for _, v := range values {
		if !Finite(v) {
			continue
		}
		if v > previous {
			increase += v - previous
		}
		previous = v
	}
	periods := float64(len(values))
	if len(times) > 0 {
		periods = float64(uint64(times[len(times)-1]-times[0])) / float64((5 * time.Minute).Milliseconds())
	}
	low, high := Spread(values)
	return newBound(values, share, share*min(high-low, increase/max(periods, 1)))
}

func newBound(values []float64, share, most float64) Bound {
	low, high := Spread(values)
	largest := max(-low, high)
	// The margin covers the rounding of floats on the way.
	most -= largest * 0x1p-50
	density, _ := slices.BinarySearch(Densities[:], 0.5/share)
	top := RungWithin(2 * most)
	if !Finite(most) || top == NoRung || density == len(Densities) || largest/top.Step() >= maxSteps/64 {
		return Bound{}
	}
	b := Bound{Share: share, Most: most, ladder: Ladder{LowestRung, top, Densities[density]}, evenFrom: math.Inf(1)}
	even := widestGrid(values, most)
	from := even.times(math.Ceil(0.5/share) + 1)
	if even.step() > top.Step() && fewAreBelow(values, from) {
		b.even, b.evenFrom = even, from
	}
	return b
}

// fewAreBelow reports whether the values that would be off an even grid are few enough to list.
func fewAreBelow(values []float64, size float64) bool {
	changes, below := 0, 0
	for i, v := range values {
		if i > 0 && v != values[i-1] {
			changes++
			if v != 0 && math.Abs(v) < size {
				below++
			}
		}
	}
	return 50*below <= changes
}

// Allows reports whether v may become rounded.
func (b *Bound) Allows(v, rounded float64) bool {
	return math.Abs(rounded-v) <= min(b.Share*math.Abs(v), b.Most)
}

// Round returns the nearest value of the bound's grid. It keeps values in order.
func (b *Bound) Round(v float64) float64 {
	switch size := math.Abs(v); {
	case b.Share == 0 || !Finite(v) || size < b.ladder.Density*LowestRung.Step():
		return v
	case size >= b.evenFrom:
		return b.even.times(math.RoundToEven(v / b.even.step()))
	}
	return min(max(b.ladder.Nearest(v), -b.evenFrom), b.evenFrom)
}

// RoundGauge rounds values. One that may repeat the one before does, which
// costs the fewest bits, and makes no value fall or rise that did not.
func (b *Bound) RoundGauge(values []float64) {
	previous := math.NaN()
	for i, v := range values {
		if v == 0 || !b.Allows(v, previous) {
			previous = b.Round(v)
		}
		values[i] = previous
	}
}

// RoundRun rounds values that never fall. It keeps the first and the last, so
// that it changes nothing about their neighbours: resets stay, and none appear.
func (b *Bound) RoundRun(values []float64) {
	first, last := values[0], values[len(values)-1]
	for i, v := range values {
		if v != first && v != last {
			values[i] = min(max(b.Round(v), first), last)
		}
	}
}

// Runs appends the first row of each run of values that are finite and never
// fall. Every other value is a run of its own, with those that repeat it.
func Runs(dst []int, values []float64) []int {
	for i, v := range values {
		if i == 0 || !same(v, values[i-1]) && (!Finite(v) || !Finite(values[i-1]) || v < values[i-1]) {
			dst = append(dst, i)
		}
	}
	return dst
}

// EachRun calls visit with the rows [from, to) of each run, given their first rows.
func EachRun(starts []int, rows int, visit func(from, to int)) {
	for i, from := range starts {
		to := rows
		if i+1 < len(starts) {
			to = starts[i+1]
		}
		visit(from, to)
	}
}

// RoundCounter rounds each run of a counter.
func (b *Bound) RoundCounter(values []float64) {
	EachRun(Runs(nil, values), len(values), func(from, to int) { b.RoundRun(values[from:to]) })
}
