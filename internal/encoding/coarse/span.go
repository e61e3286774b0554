package coarse

import "math"

// A span is the rows from one kept row to the next, both included. The rows
// between follow from a [Filling].

// Ends returns the first and the last row of each interval.
func Ends(times []int64, interval int64) (rows []int) {
	for from := 0; from < len(times); {
		end := IntervalEnd(times, from, interval)
		rows = append(rows, from)
		if end-from > 1 {
			rows = append(rows, end-1)
		}
		from = end
	}
	return rows
}

// Outline says what lies between the ends of a span.
type Outline int64

// All but Straight have one level. A low or a high takes the row at a third of
// those between the ends, and a second one that at two thirds.
const (
	Straight Outline = iota
	Level
	WithLow
	WithHigh
	LowThenHigh
	HighThenLow
)

// MinLevelRows is the fewest rows of a span that has a level.
const MinLevelRows = 5

// HasLow reports whether a row has the Filling's Low.
func (o Outline) HasLow() bool { return o == WithLow || o >= LowThenHigh }

// HasHigh reports whether a row has the Filling's High.
func (o Outline) HasHigh() bool { return o >= WithHigh }

// LevelRows returns how many of a span's rows have the level.
func (o Outline) LevelRows(rows int) int {
	switch o {
	case Level:
		return rows - 2
	case WithLow, WithHigh:
		return rows - 3
	}
	return rows - 4
}

func extremeRows(rows int) (first, second int) { return 1 + (rows-2)/3, 1 + 2*(rows-2)/3 }

// Filling gives the values between the ends of a span.
type Filling struct {
	Outline          Outline
	Low, High, Level float64
}

// Fill sets the values between the first and the last.
func (f *Filling) Fill(values []float64, times []int64) {
	if f.Outline == Straight {
		FillLine(values, times)
		return
	}
	for i := 1; i < len(values)-1; i++ {
		values[i] = f.Level
	}
	first, second := extremeRows(len(values))
	switch f.Outline {
	case WithLow:
		values[first] = f.Low
	case WithHigh:
		values[first] = f.High
	case LowThenHigh:
		values[first], values[second] = f.Low, f.High
	case HighThenLow:
		values[first], values[second] = f.High, f.Low
	case Straight, Level:
	}
}

// FindLevel returns the Filling with a level that gives exactly these values, if there is one.
func FindLevel(values []float64) (Filling, bool) {
	if len(values) < MinLevelRows {
		return Filling{}, false
	}
	level := values[1]
	first, second := extremeRows(len(values))
	for i := 2; i < len(values)-1; i++ {
		if i != first && i != second && !same(values[i], level) {
			return Filling{}, false
		}
	}
	switch a, b := values[first], values[second]; {
	case !same(b, level) && a <= b:
		return Filling{LowThenHigh, a, b, level}, true
	case !same(b, level):
		return Filling{HighThenLow, b, a, level}, true
	case same(a, level):
		return Filling{Outline: Level, Level: level}, true
	case a < level:
		return Filling{Outline: WithLow, Low: a, Level: level}, true
	default:
		return Filling{Outline: WithHigh, High: a, Level: level}, true
	}
}

// LineEnd returns the last row of a line that starts at the first of two or more values.
func LineEnd(values []float64, times []int64) int {
	end := 1
	for end+1 < len(values) && seemsStraight(values, times, end) {
		end++
	}
	// The next value may only seem to continue the line.
	for _, row := range [...]int{end, end - 1} {
		if row > 1 && IsLine(values[:row+1], times[:row+1]) {
			return row
		}
	}
	return 1
}

// seemsStraight reports whether a row is as near to the line from the first to the next as a Line's rounding explains.
func seemsStraight(values []float64, times []int64, row int) bool {
	from, to := values[0], values[row+1]
	if from == to || !Finite(from) || !Finite(to) {
		return same(values[row], from)
	}
	want := from + (to-from)*Share(times[row], times[0], times[row+1])
	return math.Abs(values[row]-want) <= 2e-6+0x1p-49*math.Abs(want)
}
