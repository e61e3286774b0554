package reconcile

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// cacheBytes is for the index pages and timestamps of the blocks that are compared.
const cacheBytes = 32 << 20

// settleForks looks at blocks whose writes are mixed in order, as when each line
// has merged a block of the past with writes of its own. The upper one may then
// hide a later value under an earlier one. Where that is certain, the later
// value is written again. Where it cannot be known, that is a conflict.
func settleForks(ctx context.Context, m, known *manifest.Manifest, place Place) (conflicts []string, _ error) {
	view := m.Clone()
	c := catalog.New(catalog.Options{
		Dir: place.Dir, Damage: catalog.NewDamageLog(place.Dir), Cache: block.NewCache(cacheBytes), Bucket: place.Bucket,
		Now: func() time.Time { return place.Now },
	}, view)
	defer c.Close()
	var mended []*catalog.Staged
	for _, partition := range manifest.ByPartition(view.Blocks) {
		f := &forks{state: c.Current(), log: m.Changes, blocks: partition, pairs: mixedPairs(partition, known), times: timespan.None}
		if len(f.pairs) == 0 {
			continue
		}
		staged, err := c.Stage(ctx, catalog.NewBlock{Mask: overlay.ShowAll(), Fill: func(add catalog.AddSeries) error { return f.mend(ctx, add) }})
		if catalog.IsDamage(err) {
			conflicts = append(conflicts, fmt.Sprintf("Conflict: blocks of two histories of the store could not be compared, so an overwritten value may show: %v.", err))
			continue
		} else if err != nil {
			catalog.DiscardStaged(mended)
			return nil, err
		}
		mended, conflicts = append(mended, staged...), append(conflicts, f.report()...)
	}
	if len(mended) > 0 {
		m.StoreID, m.NextFile = view.StoreID, place.Dir.NextFile()
	}
	return conflicts, catalog.Append(m, order.Restore, mended)
}

// pair is two places in a partition.
type pair struct{ lower, upper int }

// precedence says where the value of a pair's upper block is the later one.
type precedence struct {
	// Outside of upperLater it is not. Within it, it is, unless the lower block has
	// a write of its own there, and the upper one an earlier write than that.
	upperLater, lowerOwn, upperEarlier timespan.Set
}

// mixedPairs leaves out those that one manifest has had together.
func mixedPairs(partition []manifest.Block, known *manifest.Manifest) map[pair]*precedence {
	pairs := map[pair]*precedence{}
	for i, upper := range partition {
		for j, lower := range partition[:i] {
			mixed := upper.Numbers.First <= lower.Numbers.Last && upper.MayShareSamples(&lower)
			if mixed && (known.Find(upper.ID) == nil || known.Find(lower.ID) == nil) {
				pairs[pair{j, i}] = nil
			}
		}
	}
	return pairs
}

// forks compares the blocks of one partition.
type forks struct {
	state  *catalog.State
	log    order.Log
	blocks []manifest.Block
	pairs  map[pair]*precedence

	// The samples in conflict, their time, and the first one's series and hidden block.
	count         int64
	times         timespan.Span
	series, loser string
}

func (f *forks) timesOf(writes order.Writes) timespan.Set {
	if times, known := f.log.TimesOf(writes); known {
		return times
	}
	return timespan.SetOf(timespan.All)
}

// precedenceOf returns nil if all of upper is later.
func (f *forks) precedenceOf(lower, upper *manifest.Note) *precedence {
	if upper.Writes.Hull().First > lower.Writes.Hull().Last {
		return nil
	}
	beforeLower := order.Writes{{Last: lower.Writes.Hull().First}}
	// A write counts as a block's own if the other lacks it, or has lost some of it.
	upperOwn := upper.Writes.Without(lower.Writes.Without(lower.Salvaged)).Without(beforeLower.Without(lower.Salvaged))
	lowerOwn := lower.Writes.Without(upper.Writes.Without(upper.Salvaged))
	upperEarlier := upper.Writes.Without(order.Writes{{First: lowerOwn.Hull().Last, Last: math.MaxUint64}})
	return &precedence{f.timesOf(upperOwn), f.timesOf(lowerOwn), f.timesOf(upperEarlier)}
}

// mend adds the samples that are hidden under earlier ones.
func (f *forks) mend(ctx context.Context, add catalog.AddSeries) error {
	var inputs []*overlay.Input
	var notes []manifest.Note
	for _, b := range f.blocks {
		in, r, err := f.state.Input(ctx, f.state.Manifest.Index(b.ID), overlay.ShowAll(), timespan.All)
		if err != nil {
			return err
		}
		defer r.Close()
		inputs, notes = append(inputs, in), append(notes, legacy.NoteOf(&b, r))
	}
	for p := range f.pairs {
		f.pairs[p] = f.precedenceOf(&notes[p.lower], &notes[p.upper])
	}
	set := overlay.NewSet(inputs...)
	for set.Next() {
		if !f.hasPair(set.Parts) {
			continue
		}
		later, err := f.compare(set.Labels, set.Parts)
		if err == nil && len(later) > 0 {
			err = add(set.Labels, chunk.List(later...))
		}
		if err != nil {
			return err
		}
	}
	return set.Err()
}

func (f *forks) hasPair(parts []overlay.Part) bool {
	for i := range parts {
		for j := range i {
			if f.pairs[pair{parts[j].Input(), parts[i].Input()}] != nil {
				return true
			}
		}
	}
	return false
}

// compare looks at the two uppermost samples of each timestamp, and returns the hidden ones that are later.
func (f *forks) compare(ls labels.Labels, parts []overlay.Part) (later []chunk.Samples, _ error) {
	var cursors []*overlay.Cursor
	for i := range parts {
		cursors = append(cursors, overlay.NewCursor(parts[i].Samples()))
	}
	for rest := timespan.All; !rest.IsEmpty(); {
		t, having := earliest(cursors, rest.Min)
		if len(having) == 0 {
			break
		}
		rest = timespan.After(t)
		if len(having) == 1 {
			continue
		}
		lower, upper := having[len(having)-2], having[len(having)-1]
		rule, hidden := f.pairs[pair{parts[lower].Input(), parts[upper].Input()}], cursors[lower].Sample()
		// An aged value differs from its source without being another write.
		isAged := func(part int) bool { return parts[part].Level() != ageing.Level{} }
		switch {
		case rule == nil || overlay.HaveSameValue(hidden, cursors[upper].Sample()):
		case !rule.upperLater.Holds(t) && !isAged(lower):
			if len(later) == 0 || later[len(later)-1].Type != hidden.Type {
				later = append(later, chunk.Samples{})
			}
			later[len(later)-1].Append(&hidden)
		case rule.lowerOwn.Holds(t) && rule.upperEarlier.Holds(t):
			f.count, f.times = f.count+1, f.times.Hull(timespan.At(t))
			if f.count == 1 {
				f.series, f.loser = ls.String(), f.blocks[parts[lower].Input()].Name()
			}
		}
	}
	var errs []error
	for _, c := range cursors {
		errs = append(errs, c.Err())
	}
	return later, errors.Join(errs...)
}

// earliest returns the first timestamp from a time on, and the cursors that have it.
func earliest(cursors []*overlay.Cursor, from int64) (t int64, having []int) {
	for i, c := range cursors {
		switch {
		case !c.SkipTo(from):
		case len(having) == 0 || c.Time() < t:
			t, having = c.Time(), append(having[:0], i)
		case c.Time() == t:
			having = append(having, i)
		}
	}
	return t, having
}

func (f *forks) report() []string {
	if f.count == 0 {
		return nil
	}
	return []string{fmt.Sprintf("Conflict: %s samples from %s to %s, as of %s, have two values, and which was written last cannot be known. "+
		"The value in the block that was written to last shows. The other is in blocks such as %s, until they are merged. To be sure, send or import that time again.",
		units.Count(f.count), catalog.FormatTime(f.times.Min), catalog.FormatTime(f.times.Max), f.series, f.loser)}
}
