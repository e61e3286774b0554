package coarse

import "math"

// Rung numbers the steps 1, 2, 5, 10, 20 and so on from zero, and 0.5, 0.2, 0.1
// and so on downwards. Multiples of them are short decimals.
type Rung int

// The range of rungs: from 10^-20 to 5 × 10^11.
const (
	LowestRung  Rung = -60
	HighestRung Rung = 35
	// NoRung is below every step.
	NoRung = LowestRung - 1
)

var leadingDigits = [3]float64{1, 2, 5}

// Times returns so many steps, as the float nearest to that decimal.
func (r Rung) Times(steps float64) float64 {
	above := int(r - LowestRung)
	digits, exponent := float64(steps*leadingDigits[above%3]), above/3+int(LowestRung)/3
	if exponent < 0 {
		return digits / math.Pow10(-exponent)
	}
	return digits * math.Pow10(exponent)
}

var steps = func() (steps [HighestRung - LowestRung + 1]float64) {
	for i := range steps {
		steps[i] = (LowestRung + Rung(i)).Times(1)
	}
	return steps
}()

// Step returns the size of the step.
func (r Rung) Step() float64 { return steps[r-LowestRung] }

// RungWithin returns the largest step that is at most size, or NoRung.
func RungWithin(size float64) Rung {
	if !(size >= steps[0]) {
		return NoRung
	}
	// A power of two is 0.903 rungs.
	exponent := int(math.Float64bits(size)>>52) - 1023
	r := min(max(Rung(exponent*903/1000+2), LowestRung), HighestRung)
	for r.Step() > size {
		r--
	}
	return r
}

// Densities are the choices for Ladder.Density. They are even, so that each
// rung starts on a step of the one below.
var Densities = [...]float64{2, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 1e4, 2e4, 5e4, 1e5, 2e5, 5e5}

// maxSteps keeps a number of steps, and its digits, exact in a float.
const maxSteps = 1 << 49

// Ladder is a grid whose step grows with the values, so that they keep about
// the same number of digits. Each rung's step is used from Density times that
// step upwards; Bottom's from zero, and Top's without end.
type Ladder struct {
	Bottom, Top Rung
	Density     float64
}

func (l Ladder) rungOf(size float64) Rung {
	// The factor puts a rung's first value on it despite the rounded quotient.
	return min(max(RungWithin(size/l.Density*(1+0x1p-50)), l.Bottom), l.Top)
}

// Nearest returns the value on the ladder that is nearest to a finite v.
func (l Ladder) Nearest(v float64) float64 {
	r := l.rungOf(math.Abs(v))
	return r.Times(math.RoundToEven(v / r.Step()))
}

// skipped returns how many more values lie below a rung's first one than its
// own step would put there.
func (l Ladder) skipped(r Rung) float64 {
	// Each rung has Density values, but that of the step 2 has half as many again.
	twos := (r-LowestRung+1)/3 - (l.Bottom-LowestRung+1)/3
	return l.Density * (float64(r-l.Bottom) + float64(twos)/2)
}

// Index numbers the values on the ladder in order, zero being 0. It returns the
// number of the one nearest to a finite v, or 0 if that is too large.
func (l Ladder) Index(v float64) float64 {
	r := l.rungOf(math.Abs(v))
	index := math.RoundToEven(math.Abs(v)/r.Step()) + l.skipped(r)
	if index >= maxSteps || index == 0 {
		return 0
	}
	return math.Copysign(index, v)
}

// Value is the way back from Index.
func (l Ladder) Value(index float64) float64 {
	size := math.Abs(index)
	// No rung has more than 1.5 × Density values.
	r := l.Bottom + Rung(min(max(size/l.Density-1, 0)/1.5, float64(l.Top-l.Bottom)))
	for r < l.Top && size >= l.skipped(r+1)+l.Density {
		r++
	}
	return math.Copysign(r.Times(size-l.skipped(r)), index)
}
