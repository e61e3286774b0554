package coarse

import (
	"math"
	"slices"
)

// Shape says where a gauge's lowest and highest value lie among its rows.
type Shape int64

// A query at a round time sees an interval's last sample, so the extremes lie
// there only if they really did. That also keeps the fill of values that never
// fall from falling.
const (
	Flat      Shape = iota // all rows are equal
	LowFirst               // at a third and at two thirds of the rows
	HighFirst              // the other way round
	Rising                 // in the first and the last row
	Falling                // in the last and the first row
)

// Rows returns the rows, of n, that hold the lowest and the highest value.
func (s Shape) Rows(n int) (low, high int) {
	switch s {
	case LowFirst:
		return n / 3, 2 * n / 3
	case HighFirst:
		return 2 * n / 3, n / 3
	case Rising:
		return 0, n - 1
	case Falling:
		return n - 1, 0
	}
	return 0, 0
}

// Figures is what a gauge keeps of an interval. All rows but the two extremes
// have the Level, which keeps the mean.
type Figures struct {
	Shape            Shape
	Low, High, Level float64
}

// FiguresOf sums up one or more finite values.
func FiguresOf(values []float64) Figures {
	low, high, rises, falls := 0, 0, false, false
	for i := 1; i < len(values); i++ {
		rises, falls = rises || values[i] > values[i-1], falls || values[i] < values[i-1]
		if values[i] < values[low] {
			low = i
		}
		if values[i] > values[high] {
			high = i
		}
	}
	f := Figures{Shape: HighFirst, Low: values[low], High: values[high], Level: meanOfRest(values, low, high)}
	switch {
	case !rises && !falls:
		f.Shape = Flat
	case !falls:
		f.Shape = Rising
	case !rises:
		f.Shape = Falling
	case low < high:
		f.Shape = LowFirst
	}
	return f
}

// meanOfRest sums differences from one of the values, which loses no digits to
// a large offset and returns equal values as they are.
func meanOfRest(values []float64, low, high int) float64 {
	if len(values) <= 2 || low == high {
		return values[low]
	}
	first := 0
	for first == low || first == high {
		first++
	}
	var sum float64
	for i, v := range values {
		if i != low && i != high {
			sum += v - values[first]
		}
	}
	return min(max(values[first]+sum/float64(len(values)-2), values[low]), values[high])
}

// Fill sets the values of the interval.
func (f *Figures) Fill(values []float64) {
	for i := range values {
		values[i] = f.Level
	}
	if f.Shape != Flat {
		low, high := f.Shape.Rows(len(values))
		values[low], values[high] = f.Low, f.High
	}
}

// FindFigures returns those that Fill turns into exactly these values, if any.
func FindFigures(values []float64) (Figures, bool) {
	if !slices.ContainsFunc(values, func(v float64) bool { return !same(v, values[0]) }) {
		return Figures{Flat, values[0], values[0], values[0]}, true
	}
	for shape := LowFirst; shape <= Falling; shape++ {
		low, high := shape.Rows(len(values))
		f := Figures{shape, values[low], values[high], values[low]}
		rest, fits := 0, f.Low < f.High
		for i := 0; fits && i < len(values); i++ {
			if i == low || i == high {
				continue
			}
			if rest == 0 {
				f.Level = values[i]
			}
			rest, fits = rest+1, same(values[i], f.Level)
		}
		if fits {
			return f, true
		}
	}
	return Figures{}, false
}

// MaxPlaces is the most decimal places of a total.
const MaxPlaces = 22

// Total returns the sum of so many rows at a level, in units of the last place.
func Total(level float64, rows, places int) float64 {
	return math.RoundToEven(float64(level * float64(float64(rows)*math.Pow10(places))))
}

// LevelOf is the way back from Total. The mean of short decimals is no short
// decimal, but their total is.
func LevelOf(total float64, rows, places int) float64 {
	return total / float64(float64(rows)*math.Pow10(places))
}
