package ageing

import (
	"math"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// Some values are compared with others or subtracted from them, and never looked
// at for their size. This file finds them. A wrong find only costs bytes.

const (
	// maxStates is the most distinct values of a window that count as states, such as up and down.
	maxStates = 8
	// maxGaugeStates is that for what is no counter.
	maxGaugeStates = 32
	// maxSmallCount is the largest whole number of which each unit matters.
	maxSmallCount = 100
)

// staysExact reports whether a window holds states, codes, ids or Unix times.
func staysExact(w *window, k kind, h hints) bool {
	// Nothing in whole numbers tells a count from a code.
	if k != counter && (h.has(withoutUnit) && areWhole(w.Floats) || hasFewValues(w.Floats, maxGaugeStates)) {
		return true
	}
	return hasFewValues(w.Floats, maxStates) || hasUnixTimes(w.Floats, w.Times, h)
}

func hasFewValues(values []float64, most int) bool {
	var distinct []float64
	for i, v := range values {
		if coarse.Finite(v) && (i == 0 || v != values[i-1]) && !slices.Contains(distinct, v) {
			distinct = append(distinct, v)
		}
		if len(distinct) > most {
			return false
		}
	}
	return true
}

func isFraction(v float64) bool { return coarse.Finite(v) && v != math.Trunc(v) }

func areWhole(values []float64) bool { return !slices.ContainsFunc(values, isFraction) }

// The Unix times, in seconds, of about 1990 and 2200.
const earliestTime, latestTime = 6.3e8, 7.3e9

// hasUnixTimes looks for seconds, milliseconds, microseconds and nanoseconds.
func hasUnixTimes(values []float64, times []int64, h hints) bool {
	const near = 30 * 24 * time.Hour
	large, recent := 0, 0
	for i, v := range values {
		if !(v >= earliestTime) || !coarse.Finite(v) {
			continue
		}
		seconds := v
		for unit := 0; unit < 3 && seconds >= 1000*earliestTime; unit++ {
			seconds /= 1000
		}
		if h.has(namedTime) || h.has(mayBeTime) && seconds <= latestTime {
			return true
		}
		large++
		if math.Abs(seconds-float64(times[i])/1000) <= near.Seconds() {
			recent++
		}
	}
	// Bytes can be as many as the seconds since 1970, but seldom for long.
	return 2*recent > large
}

// eachPlateau visits the rows [from, to) of each stretch of one value.
func eachPlateau(values []float64, visit func(from, to int)) {
	for from, to := 0, 1; to <= len(values); to++ {
		if to == len(values) || values[to] != values[from] {
			visit(from, to)
			from = to
		}
	}
}

// pins marks the rows that stay as they are among others that do not.
type pins []bool

func (p pins) set(from, to int) {
	for row := from; row < to; row++ {
		p[row] = true
	}
}

// pinCounts marks zeros, and small whole numbers between other whole numbers.
func pinCounts(values []float64) pins {
	p := make(pins, len(values))
	eachPlateau(values, func(from, to int) {
		v := values[from]
		if v == 0 || math.Abs(v) <= maxSmallCount && areWhole([]float64{values[max(from-1, 0)], v, values[min(to, len(values)-1)]}) {
			p.set(from, to)
		}
	})
	return p
}

// pinHeld marks the values that are repeated, and are all that some five minutes see.
// It skips those that an earlier resolution, if that is not zero, has levelled.
func (p pins) pinHeld(values []float64, times []int64, levelled int64) {
	eachPlateau(values, func(from, to int) {
		before, after := times[max(from-1, 0)], times[min(to, len(times)-1)]
		if to-from > 1 && uint64(after-before) > shortestRange && !isLevel(values, times, stretch{from, to}, levelled) {
			p.set(from, to)
		}
	})
}

// isLevel reports whether a plateau lies between the ends of an interval that has been filled in as a gauge's.
func isLevel(values []float64, times []int64, plateau stretch, interval int64) bool {
	if interval == 0 {
		return false
	}
	first, end := plateau.from, coarse.IntervalEnd(times, plateau.from, interval)
	for first > 0 && coarse.Interval(times[first-1], interval) == coarse.Interval(times[first], interval) {
		first--
	}
	_, found := coarse.FindLevel(values[first:end])
	return found && first < plateau.from && plateau.to < end
}

// cuts returns the rows at which a pinned value starts, or has ended. Lines that
// end on both sides of each leave those values as they are.
func (p pins) cuts(values []float64) (rows []int) {
	for row := 1; row < len(values); row++ {
		if (p[row-1] || p[row]) && values[row] != values[row-1] {
			rows = append(rows, row)
		}
	}
	return rows
}
