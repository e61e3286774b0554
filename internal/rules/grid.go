package rules

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// allTime is far wider than any real data, and narrow enough to add durations to.
var allTime = timespan.Of(math.MinInt64/4, math.MaxInt64/4)

// grid is the multiples of an interval in milliseconds, which are a rule's steps.
// In a set of times a step stands for all time up to the next, so that neighbours join.
type grid int64

func (g grid) floor(t int64) int64 { return t - (t%int64(g)+int64(g))%int64(g) }
func (g grid) ceil(t int64) int64  { return g.floor(t + int64(g) - 1) }
func (g grid) next(t int64) int64  { return t + int64(g) }
func (g grid) prior(t int64) int64 { return t - int64(g) }

// step returns the span of one step.
func (g grid) step(t int64) timespan.Span { return timespan.Of(t, g.next(t)-1) }

// within returns the span of the steps that lie in some time.
func (g grid) within(s timespan.Span) timespan.Span {
	if s = s.Within(allTime); s.IsEmpty() {
		return timespan.None
	}
	return timespan.Of(g.ceil(s.Min), g.next(g.floor(s.Max))-1)
}

func (g grid) align(times timespan.Set) (steps timespan.Set) {
	for _, s := range times {
		steps = steps.With(g.within(s))
	}
	return steps
}

func (g grid) count(steps ...timespan.Span) int64 {
	return int64(timespan.Set(steps).Length()) / int64(g)
}

// common returns the time that is in both sets.
func common(a, b timespan.Set) (both timespan.Set) {
	for _, s := range b {
		both = append(both, a.Within(s)...)
	}
	return both
}
