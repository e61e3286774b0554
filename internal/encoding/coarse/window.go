// Package coarse has the arithmetic of values that have lost detail: the grids
// that they are rounded to, and the ways to fill samples in from a few figures.
//
// Ageing makes such values, and the codec recognises them and stores only the
// figures. So they are ordinary floats everywhere else, and stay small wherever
// they are written again. Decoding depends on [Line], [Figures], [Knots] and
// [Ladder], which must give the same bits for ever, on every CPU.
package coarse

import "time"

const (
	// MaxWindow is the most samples in a window.
	MaxWindow = 8192
	// minWindow keeps the windows of rarely scraped series from being tiny.
	minWindow = 1024
	// Lookahead is how many timestamps Window needs, unless no more follow.
	Lookahead = MaxWindow + 1

	day = 24 * time.Hour
)

// Interval numbers the interval that holds t. Like PromQL's windows, intervals
// are open on the left.
func Interval(t, length int64) int64 {
	n := t / length
	if t%length > 0 {
		n++
	}
	return n
}

// IntervalEnd returns the first row after from that lies in another interval,
// or the number of rows.
func IntervalEnd(times []int64, from int, length int64) int {
	// What is left of the interval cannot overflow, as its end could.
	left := uint64((length - times[from]%length) % length)
	end := from + 1
	for end < len(times) && uint64(times[end]-times[from]) <= left {
		end++
	}
	return end
}

// Window returns how many of a series' next samples are aged together, and
// stored as one chunk: about a day. It ends at a round time, so that intervals
// stay whole, and so that a late sample does not move the windows after it.
func Window(times []int64) int {
	if len(times) <= MaxWindow/2 {
		return len(times)
	}
	if end := IntervalEnd(times, minWindow, day.Milliseconds()); end <= MaxWindow {
		return end
	}
	return RoundCut(times[:Lookahead])
}

// RoundCut returns a row in the second half of two or more, before which a
// round time ends.
func RoundCut(times []int64) int {
	half := max(len(times)/2, 1)
	for _, unit := range [...]time.Duration{12 * time.Hour, 6 * time.Hour, time.Hour, 30 * time.Minute, 5 * time.Minute, time.Minute} {
		if end := IntervalEnd(times, half-1, unit.Milliseconds()); end < len(times) {
			return end
		}
	}
	return len(times) - 1
}

// Finite reports whether v is neither NaN nor infinite.
func Finite(v float64) bool { return v-v == 0 }
