package coarse

import "math"

// Knots appends the rows that a counter keeps whatever its values: the first,
// the last of each interval, and the first after a gap longer than an interval.
func Knots(dst []int, times []int64, interval int64) []int {
	for from := 0; from < len(times); {
		end := IntervalEnd(times, from, interval)
		if end-from > 1 && (from == 0 || uint64(times[from]-times[from-1]) > uint64(interval)) {
			dst = append(dst, from)
		}
		dst = append(dst, end-1)
		from = end
	}
	return dst
}

// Share returns how much of the time from start to end has passed at t.
func Share(t, start, end int64) float64 { return float64(uint64(t-start)) / float64(uint64(end-start)) }

// Line moves evenly from one finite value to another. It keeps six decimal
// places, or six digits of a smaller move. So all lines between whole numbers
// round alike, and one that starts and ends below another stays below it.
type Line struct {
	from, move, scale, low, high float64
}

// NewLine returns the Line between two values.
func NewLine(from, to float64) Line {
	l := Line{from: from, move: to - from, scale: 1e6, low: min(from, to), high: max(from, to)}
	for l.move != 0 && math.Abs(l.move)*l.scale < 1e6 && l.scale < 1e22 {
		l.scale *= 10
	}
	return l
}

// At returns the value after a share of the way, which is above zero.
func (l *Line) At(share float64) float64 {
	if l.move == 0 {
		return l.from
	}
	v := l.from + float64(l.move*share)
	return min(max(math.RoundToEven(float64(v*l.scale))/l.scale, l.low), l.high)
}

// FillLine sets the values between the first and the last. If either is not
// finite, they repeat the first.
func FillLine(values []float64, times []int64) {
	last := len(values) - 1
	if values[0] == values[last] || !Finite(values[0]) || !Finite(values[last]) {
		for i := 1; i < last; i++ {
			values[i] = values[0]
		}
		return
	}
	line := NewLine(values[0], values[last])
	for i := 1; i < last; i++ {
		values[i] = line.At(Share(times[i], times[0], times[last]))
	}
}

// IsLine reports whether FillLine would leave the values as they are.
func IsLine(values []float64, times []int64) bool {
	last := len(values) - 1
	flat := values[0] == values[last] || !Finite(values[0]) || !Finite(values[last])
	line := NewLine(values[0], values[last])
	for i := 1; i < last; i++ {
		want := values[0]
		if !flat {
			want = line.At(Share(times[i], times[0], times[last]))
		}
		if !same(values[i], want) {
			return false
		}
	}
	return true
}

// FindKnots returns the rows from which lines give all others, or nil if there
// are hardly fewer than rows. They include the given ones. isLine tests the rows
// between two.
func FindKnots(given []int, isLine func(from, to int) bool) []int {
	rows := given[len(given)-1] + 1
	// Exact values fail each test at once, but there can be many tests.
	tests := 64 * rows
	knots := []int{0}
	for _, end := range given[1:] {
		for from := knots[len(knots)-1]; from < end; from = knots[len(knots)-1] {
			to := end
			for to > from+1 && (tests < 0 || !isLine(from, to)) {
				to, tests = to-1, tests-1
			}
			knots = append(knots, to)
		}
		if 4*len(knots) > 3*rows {
			return nil
		}
	}
	return knots
}

func same(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }
