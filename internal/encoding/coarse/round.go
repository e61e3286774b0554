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
// Most. The zero Bound moves nothing.
type Bound struct {
	Share, Most float64
	ladder      Ladder
}

// GaugeBound keeps each value within a share of its size and of their spread.
func GaugeBound(values []float64, share float64) Bound {
	low, high := Spread(values)
	return newBound(share, share*(high-low), max(-low, high))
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
	return newBound(share, share*min(high-low, increase/max(periods, 1)), max(-low, high))
}

func newBound(share, most, largest float64) Bound {
	// The margin covers the rounding of floats on the way.
	most -= largest * 0x1p-50
	density, _ := slices.BinarySearch(Densities[:], 0.5/share)
	top := RungWithin(2 * most)
	if !Finite(most) || top == NoRung || density == len(Densities) || largest/top.Step() >= maxSteps/2 {
		return Bound{}
	}
	return Bound{share, most, Ladder{LowestRung, top, Densities[density]}}
}

func (b *Bound) allows(v, rounded float64) bool {
	return math.Abs(rounded-v) <= min(b.Share*math.Abs(v), b.Most)
}

// Round returns the nearest value of the bound's grid. It keeps values in order.
func (b *Bound) Round(v float64) float64 {
	if b.Share == 0 || !Finite(v) || math.Abs(v) < b.ladder.Density*LowestRung.Step() {
		return v
	}
	return b.ladder.Nearest(v)
}

// RoundGauge rounds values. One that may repeat the one before does, which
// costs the fewest bits, and makes no value fall or rise that did not.
func (b *Bound) RoundGauge(values []float64) {
	previous := math.NaN()
	for i, v := range values {
		if v == 0 || !b.allows(v, previous) {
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

// nested returns the largest of the steps 1, 2, 10, 20, 100 and so on that is
// at most size, or 1. Each is a multiple of all smaller ones.
func nested(size float64) Rung {
	r := max(RungWithin(size), 0)
	if r%3 == 2 {
		r--
	}
	return r
}

// UpStep returns the largest step that RoundRunUp uses.
func (b *Bound) UpStep() Rung { return nested(b.Most) }

// RoundRunUp is like RoundRun, for whole numbers that are not negative. If one
// run lies below another and its UpStep is not larger, it stays below, though
// each is rounded without knowing the other. That costs about a bit a value.
func (b *Bound) RoundRunUp(values []float64) {
	last := values[len(values)-1]
	for i := 1; i < len(values) && b.UpStep() > 0; i++ {
		step := nested(min(b.Most, b.Share*values[i])).Step()
		if over := math.Mod(values[i], step); over != 0 {
			values[i] = min(values[i]-over+step, last)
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

// Trend counts the moves of a series, which tell a counter from a gauge.
type Trend struct {
	Samples, Rises, Falls int
	// Resets are the falls to less than a quarter.
	Resets   int
	Negative bool
	previous float64
}

// Add counts a value.
func (t *Trend) Add(v float64) {
	if !Finite(v) {
		return
	}
	switch {
	case t.Samples == 0:
	case v > t.previous:
		t.Rises++
	case v < t.previous:
		t.Falls++
		if v < t.previous/4 {
			t.Resets++
		}
	}
	t.Samples++
	t.Negative = t.Negative || v < 0
	t.previous = v
}

// MayCount reports whether the values could be those of a counter.
func (t *Trend) MayCount() bool {
	return !t.Negative && (t.Falls <= 1+t.Rises/64 || t.Falls == t.Resets && t.Falls <= 1+t.Rises/4)
}
