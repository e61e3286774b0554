package ageing

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// shortestRange is the shortest range of a query, in milliseconds, for which a precision holds.
const shortestRange = 300_000

// leewayOf returns how far each value may move: by half the share of its own
// size, and of the highest less the lowest value in any five minutes that hold it.
// Both ends of an increase over five minutes or more then keep it within the share.
//
// Each run, given by its first row, is measured alone, so its ends do not move.
// More samples can only widen a range, so the bound outlasts late ones.
func leewayOf(values []float64, times []int64, share float64, runs []int, pinned pins) []float64 {
	leeway := make([]float64, len(values))
	if share == 0 {
		return leeway
	}
	coarse.EachRun(runs, len(values), func(from, to int) {
		if to-from < 3 || !coarse.Finite(values[from]) {
			return
		}
		for i, movement := range leastMovements(values[from:to], times[from:to]) {
			if size := math.Abs(values[from+i]); !pinned[from+i] {
				// The margin covers the rounding of floats on the way.
				leeway[from+i] = max(share/2*min(size, movement)-size*0x1p-50, 0)
			}
		}
	})
	return leeway
}

// leastMovements returns for each row the narrowest range of values of any five minutes that hold it.
func leastMovements(values []float64, times []int64) []float64 {
	views := slidingViews(times)
	negated := make([]float64, len(values))
	for i, v := range values {
		negated[i] = -v
	}
	movements := slidingMin(negated, views)
	for i, low := range slidingMin(values, views) {
		movements[i] = -movements[i] - low
	}
	holders := make([]stretch, len(values))
	var held stretch
	for row := range holders {
		for views[held.from].to <= row {
			held.from++
		}
		for held.to < len(views) && views[held.to].from <= row {
			held.to++
		}
		holders[row] = held
	}
	return slidingMin(movements, holders)
}

// stretch is the rows [from, to).
type stretch struct{ from, to int }

// slidingViews returns each stretch of rows that five minutes hold as they slide over the times.
func slidingViews(times []int64) []stretch {
	views := make([]stretch, 0, 2*len(times))
	for view := (stretch{0, 1}); view.from < len(times); {
		if view.from < view.to {
			views = append(views, view)
		}
		reach := uint64(math.MaxUint64)
		if view.to < len(times) {
			reach = uint64(times[view.to] - times[view.from])
		}
		if reach <= shortestRange {
			view.to++
		}
		if reach >= shortestRange {
			view.from++
		}
	}
	return views
}

// slidingMin returns the lowest value of each stretch. Neither of their ends may move back.
func slidingMin(values []float64, stretches []stretch) []float64 {
	lowest := make([]float64, len(stretches))
	candidates, next := make([]int, 0, len(values)), 0 // their values rise
	for i, s := range stretches {
		for ; next < s.to; next++ {
			for len(candidates) > 0 && values[candidates[len(candidates)-1]] >= values[next] {
				candidates = candidates[:len(candidates)-1]
			}
			candidates = append(candidates, next)
		}
		for candidates[0] < s.from {
			candidates = candidates[1:]
		}
		lowest[i] = values[candidates[0]]
	}
	return lowest
}
