// Package timespan is arithmetic on stretches of time in milliseconds. It holds
// over the whole range of int64, whose ends stand for "no bound".
package timespan

import (
	"math"
	"slices"
)

// Span is the time from Min to Max, both included. It is empty if Min is above Max.
type Span struct{ Min, Max int64 }

var (
	// All is every timestamp.
	All = Span{math.MinInt64, math.MaxInt64}
	// None is the empty span to start a Hull from.
	None = Span{math.MaxInt64, math.MinInt64}
)

// Of returns the span between two timestamps.
func Of(first, last int64) Span { return Span{first, last} }

// At returns the span of one timestamp.
func At(t int64) Span { return Span{t, t} }

// Before returns all time before t.
func Before(t int64) Span {
	if t == math.MinInt64 {
		return None
	}
	return Span{math.MinInt64, t - 1}
}

// After returns all time after t.
func After(t int64) Span {
	if t == math.MaxInt64 {
		return None
	}
	return Span{t + 1, math.MaxInt64}
}

// IsEmpty reports whether s has no timestamp.
func (s Span) IsEmpty() bool { return s.Min > s.Max }

// Holds reports whether t is in s.
func (s Span) Holds(t int64) bool { return s.Min <= t && t <= s.Max }

// Covers reports whether s has all of other.
func (s Span) Covers(other Span) bool { return s.Min <= other.Min && other.Max <= s.Max }

// Overlaps reports whether two spans have a timestamp in common.
func (s Span) Overlaps(other Span) bool { return !s.Within(other).IsEmpty() }

// Within returns the part of s that lies in other.
func (s Span) Within(other Span) Span { return Span{max(s.Min, other.Min), min(s.Max, other.Max)} }

// Hull returns the shortest span that has both.
func (s Span) Hull(other Span) Span { return Span{min(s.Min, other.Min), max(s.Max, other.Max)} }

// Length is a float, as timestamps may be any distance apart.
func (s Span) Length() float64 {
	if s.IsEmpty() {
		return 0
	}
	return float64(uint64(s.Max-s.Min)) + 1
}

// ShareOf returns how much of whole lies in s, from 0 to 1.
func (s Span) ShareOf(whole Span) float64 {
	if whole.IsEmpty() {
		return 0
	}
	return s.Within(whole).Length() / whole.Length()
}

// Set is spans that are not empty, do not touch, and are in order. Its methods leave it as it is.
type Set []Span

// SetOf returns the union of any spans.
func SetOf(spans ...Span) (set Set) {
	for _, s := range spans {
		set = set.With(s)
	}
	return set
}

// isApartBefore reports whether a timestamp lies between the end of s and the start of other.
func (s Span) isApartBefore(other Span) bool { return s.Max < other.Min && s.Max+1 < other.Min }

// With returns the union of the set and a span.
func (set Set) With(s Span) Set {
	if s.IsEmpty() {
		return set
	}
	from := 0
	for from < len(set) && set[from].isApartBefore(s) {
		from++
	}
	to := from
	for ; to < len(set) && !s.isApartBefore(set[to]); to++ {
		s = s.Hull(set[to])
	}
	return slices.Concat(set[:from], Set{s}, set[to:])
}

// Union returns the time that is in either set.
func (set Set) Union(other Set) Set {
	for _, s := range other {
		set = set.With(s)
	}
	return set
}

// Without returns the set less some spans.
func (set Set) Without(gaps ...Span) Set {
	for _, gap := range gaps {
		if gap.IsEmpty() {
			continue
		}
		set = append(set.Within(Before(gap.Min)), set.Within(After(gap.Max))...)
	}
	return set
}

// Within returns the part of the set that lies in a span.
func (set Set) Within(bounds Span) (inside Set) {
	for _, s := range set {
		if s.Overlaps(bounds) {
			inside = append(inside, s.Within(bounds))
		}
	}
	return inside
}

// Holds reports whether t is in the set.
func (set Set) Holds(t int64) bool { return set.Covers(At(t)) }

// Covers reports whether the set has all of a span.
func (set Set) Covers(other Span) bool {
	return slices.ContainsFunc(set, func(s Span) bool { return s.Covers(other) })
}

// Hull returns the shortest span that has the whole set.
func (set Set) Hull() Span {
	if len(set) == 0 {
		return None
	}
	return Span{set[0].Min, set[len(set)-1].Max}
}

// Length returns that of all its spans.
func (set Set) Length() (length float64) {
	for _, s := range set {
		length += s.Length()
	}
	return length
}

// Blurred returns a set of at most n spans that has this one, by closing its shortest gaps.
func (set Set) Blurred(n int) Set {
	for len(set) > max(n, 1) {
		shortest := All
		for i := 1; i < len(set); i++ {
			if gap := (Span{set[i-1].Max, set[i].Min}); gap.Length() <= shortest.Length() {
				shortest = gap
			}
		}
		set = set.With(shortest)
	}
	return set
}
