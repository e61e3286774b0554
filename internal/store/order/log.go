package order

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Kind says what a change did. Manifests store its value.
type Kind uint8

// These add samples.
const (
	Flush Kind = iota
	Import
	// Restore took in blocks that a rebuild or a join had found.
	Restore
	// EarlierWrites stands for all writes that have left the log.
	EarlierWrites
)

// These remove samples.
const (
	// Delete is an operator's.
	Delete Kind = iota + EarlierWrites + 1
	// Cut took the oldest time, for the size limit.
	Cut
	// Expiry took what had expired when retention was lengthened.
	Expiry
	// EarlierRemovals stands for all removals that have left the log. It has no matchers.
	EarlierRemovals
)

// Removes reports whether such a change takes samples away.
func (k Kind) Removes() bool { return k >= Delete }

// Change is one entry of a Log.
type Change struct {
	// Numbers has several if it wrote several blocks for the same four weeks.
	Numbers Run
	Kind    Kind
	// Times has all that it may have changed.
	Times timespan.Set
	// Matchers narrow a Delete to some series, and Expired an Expiry.
	Matchers []*labels.Matcher
	Expired  *retention.Cutoff
}

// Removals are kept longer than writes: one that is forgotten cannot be applied
// again, while a write that is forgotten only makes the answers coarser.
const (
	maxWrites       = 256
	maxRemovalBytes = 64 << 10
	maxSpans        = 8
)

// Log is the latest changes, in order. Those beyond its bounds are summed up in
// one entry for writes and one for removals, so it may name more time as
// changed than was, never less. Its methods leave it as it is.
type Log []Change

// With returns the log with changes that it may lack.
func (l Log) With(changes ...Change) Log {
	all := slices.Clone(l)
	for _, c := range changes {
		c.Times = c.Times.Blurred(maxSpans)
		if !all.Has(&c) {
			all = append(all, c)
		}
	}
	slices.SortStableFunc(all, func(a, b Change) int { return cmp.Compare(a.Numbers.Last, b.Numbers.Last) })
	return all.bounded()
}

// Has reports whether the log has this very change.
func (l Log) Has(c *Change) bool {
	return slices.ContainsFunc(l, func(own Change) bool { return own.Numbers == c.Numbers && own.Kind == c.Kind })
}

// bounded goes from the latest change back, and sums up those for which no room is left.
func (l Log) bounded() (kept Log) {
	writes, removalBytes := 0, 0
	sums := map[Kind]int{}
	for _, c := range slices.Backward(l) {
		sum, fits := EarlierWrites, false
		if c.Kind.Removes() {
			removalBytes += len(c.appendTo(nil, c.Numbers.First))
			sum, fits = EarlierRemovals, removalBytes <= maxRemovalBytes
		} else {
			writes++
			fits = writes <= maxWrites
		}
		at, begun := sums[sum]
		switch {
		case begun:
			kept[at].Numbers, kept[at].Times = kept[at].Numbers.Hull(c.Numbers), kept[at].Times.Union(c.Times).Blurred(maxSpans)
		case fits && c.Kind != sum:
			kept = append(kept, c)
		default:
			sums[sum] = len(kept)
			kept = append(kept, Change{Numbers: c.Numbers, Kind: sum, Times: c.Times})
		}
	}
	slices.Reverse(kept)
	return kept
}

// Since returns the changes after a number.
func (l Log) Since(number uint64) Log {
	from := len(l)
	for from > 0 && l[from-1].Numbers.Last > number {
		from--
	}
	return l[from:]
}

// Written returns the time that its writes may have changed.
func (l Log) Written() (times timespan.Set) {
	for _, c := range l {
		if !c.Kind.Removes() {
			times = times.Union(c.Times)
		}
	}
	return times
}

// TimesOf returns the time that some writes may have changed, and whether the
// log knows them all. It does not know those of another line of the store.
func (l Log) TimesOf(writes Writes) (times timespan.Set, known bool) {
	var found Writes
	for _, c := range l {
		if numbers := (Writes{c.Numbers}); !c.Kind.Removes() && c.Kind != EarlierWrites && writes.Overlaps(numbers) {
			times, found = times.Union(c.Times), found.With(numbers)
		}
	}
	return times, found.Covers(writes)
}
