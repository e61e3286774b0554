package numfile

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
)

var (
	timeName = regexp.MustCompile(`(?i)^[_@]?((unix|epoch)[ _-]?)?(time[ _-]?stamp|date[ _-]?time|date|time|ts|t|epoch)([ _-]?[(\[]?(utc|s|ms|us|ns|sec|seconds|millis|unix|epoch)[)\]]?)?$`)
	// These settle only a column whose values could be Unix times.
	timeHint  = regexp.MustCompile(`(?i)time|date|stamp|epoch|unix|clock|when|created|zeit|fecha|temps|tijd|_at$|_ts$`)
	valueHint = regexp.MustCompile(`(?i)byte|total|count|size|mem|value|sum|used|free|rss|heap|packets|requests`)
)

// isTime reports whether a column of a table counts time or rows, and so is no value.
func (t *Table) isTime(c Column, named, isFirst bool, answer Answer) (bool, error) {
	switch {
	case isFirst && answer != 0:
		return answer == Yes, nil
	case len(c.Values) == 0:
		return timeName.MatchString(c.Name), nil
	}
	unit := unixUnit(slices.Min(c.Values), slices.Max(c.Values))
	switch {
	case timeName.MatchString(c.Name):
		// Otherwise it is a duration, or t is a temperature.
		return isSorted(c.Values) || unit != 0 || slices.Min(c.Values) >= 1e7, nil
	case !isFirst || valueHint.MatchString(c.Name):
		return false, nil
	case unit != 0 && timeHint.MatchString(c.Name):
		return true, nil
	case !named && (countsRows(c.Values) || unit != 0 && isSorted(c.Values) && ticksEvenly(c.Values, unit)):
		t.notef("%s is taken for time or row numbers; --time-column=no makes it values", c.Name)
		return true, nil
	case unit != 0 && isSorted(c.Values):
		return false, fmt.Errorf("%s may be Unix times, or values that only look like them: set --time-column=yes or --time-column=no", c.Name)
	}
	return false, nil
}

// unixUnit returns the units in a second that put low and high in the years 2001 to 2099, or 0.
func unixUnit(low, high float64) float64 {
	for _, unit := range [...]float64{1, 1e3, 1e6, 1e9} {
		if 1e9*unit <= low && high < 4.1e9*unit {
			return unit
		}
	}
	return 0
}

func isSorted(values []float64) bool {
	return slices.IsSorted(values) || slices.IsSortedFunc(values, func(a, b float64) int { return cmp.Compare(b, a) })
}

// ticksEvenly reports whether most steps are about the same, and at most a month.
func ticksEvenly(values []float64, unit float64) bool {
	var steps []float64
	for i := 1; i < len(values); i++ {
		if step := math.Abs(values[i] - values[i-1]); step > 0 {
			steps = append(steps, step)
		}
	}
	if len(steps) == 0 {
		return len(values) == 1
	}
	slices.Sort(steps)
	usual, even := steps[(len(steps)-1)/2], 0
	for _, step := range steps {
		if math.Abs(step-usual) <= usual/10 {
			even++
		}
	}
	const month = 31 * 24 * 3600
	return usual <= month*unit && 3*even >= 2*len(steps)
}

// countsRows reports whether values are small whole numbers in even steps, or a placeholder of zeros.
func countsRows(values []float64) bool {
	if len(values) < 2 || values[0] >= 1e9 {
		return false
	}
	step := values[1] - values[0]
	for i, v := range values {
		if v != math.Trunc(v) || v != values[0]+step*float64(i) {
			return false
		}
	}
	return step > 0 && len(values) > 2 || step == 0 && values[0] == 0
}
