// Package order is the one order of a store's changes. Each flush, import and
// removal takes the next numbers of a sequence when it is committed. Of two
// blocks with the same sample, the one with the later write counts, and a
// removal concerns what was written before it.
//
// A process starts its numbers from the clock and a random step. So when a
// store forks, as by running a restored copy, the two lines share no number
// after the fork, and their changes still sort by when they ran.
package order

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// Start returns the number after which a process goes on, given the last that its store knows.
func Start(now time.Time, last uint64) uint64 {
	return max(uint64(max(now.UnixMicro(), 0)), last) + rand.Uint64N(1<<20)
}

// Run is the numbers from First to Last.
type Run struct{ First, Last uint64 }

// Hull returns the shortest run that has both.
func (r Run) Hull(other Run) Run { return Run{min(r.First, other.First), max(r.Last, other.Last)} }

// Writes is a set of numbers, as rising runs that do not touch.
type Writes []Run

// With returns the union of two sets.
func (w Writes) With(other Writes) (union Writes) {
	runs := slices.Concat(w, other)
	slices.SortFunc(runs, func(a, b Run) int { return cmp.Compare(a.First, b.First) })
	for _, run := range runs {
		if last := len(union) - 1; last >= 0 && run.First <= union[last].Last+1 {
			union[last].Last = max(union[last].Last, run.Last)
		} else {
			union = append(union, run)
		}
	}
	return union
}

// Without returns the numbers of w that other lacks.
func (w Writes) Without(other Writes) Writes {
	for _, gap := range other {
		var left Writes
		for _, run := range w {
			if run.First < gap.First {
				left = append(left, Run{run.First, min(run.Last, gap.First-1)})
			}
			if gap.Last < run.Last {
				left = append(left, Run{max(run.First, gap.Last+1), run.Last})
			}
		}
		w = left
	}
	return w
}

// Covers reports whether w has every number of other.
func (w Writes) Covers(other Writes) bool { return slices.Equal(w.With(other), w) }

// Overlaps reports whether two sets have a number in common.
func (w Writes) Overlaps(other Writes) bool { return !slices.Equal(w.Without(other), w) }

// Hull returns the first and the last number, or zeros.
func (w Writes) Hull() Run {
	if len(w) == 0 {
		return Run{}
	}
	return Run{w[0].First, w[len(w)-1].Last}
}
