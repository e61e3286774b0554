// Package reconcile takes blocks into a manifest that does not know them: those
// that a rebuild finds, and those of a disk that rejoins its bucket. They may be
// of another line of the store, which forked when a copy of it was run.
//
// All goes by the order of changes. A block takes the place of its last write,
// a delete concerns what was written before it, and where neither tells, that is
// reported as a conflict.
package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// Place is where the blocks are.
type Place struct {
	Dir *catalog.Dir
	// Bucket may be nil.
	Bucket *bucket.Bucket
	Now    time.Time
}

// Found is what to take in.
type Found struct {
	Blocks []manifest.Block
	// Manifest is that of their line, or nil. It may list some of them, and blocks that are known already.
	Manifest *manifest.Manifest
	// Unlogged are tombstones that concern all of Blocks, though no log has them.
	Unlogged []manifest.Tombstone
}

// Into adds what was found to m, for the caller to write. It may write blocks
// that m then names. It returns a sentence on each conflict.
func Into(ctx context.Context, m *manifest.Manifest, found Found, place Place) (conflicts []string, _ error) {
	ours, theirs := m.Clone(), cmp.Or(found.Manifest, &manifest.Manifest{})
	m.Add(found.Blocks...)
	m.Sequence = order.Start(place.Now, max(m.LastNumber(), theirs.LastNumber()))
	m.Changes, m.Exclusions = m.Changes.With(theirs.Changes...), m.Exclusions.With(theirs.Exclusions...)
	var times timespan.Set
	for _, b := range found.Blocks {
		m.Find(b.ID).Cleaned, times = m.Sequence, times.With(b.Span())
	}

	for _, t := range theirs.Tombstones {
		pin(m, t, func(b *manifest.Block) bool { return theirs.Find(b.ID) != nil && t.Concerns(theirs.Find(b.ID)) })
	}
	for _, t := range found.Unlogged {
		pin(m, t, func(b *manifest.Block) bool { return ours.Find(b.ID) == nil })
	}
	for _, change := range m.Changes {
		// Cuts and expiry follow from the settings, which apply to these blocks anew.
		if change.Kind == order.Delete {
			conflicts = append(conflicts, repeatDelete(m, &change, ours, theirs)...)
		}
	}
	if len(found.Blocks) == 0 {
		return conflicts, nil
	}
	more, err := settleForks(ctx, m, ours, place)
	m.Record(order.Change{Kind: order.Restore, Times: times}, 1)
	return append(conflicts, more...), err
}

// pin adds a tombstone for some of m's blocks.
func pin(m *manifest.Manifest, t manifest.Tombstone, concerns func(*manifest.Block) bool) {
	t.Only = nil
	for i := range m.Blocks {
		if b := &m.Blocks[i]; t.Times.Overlaps(b.Span()) && concerns(b) {
			t.Only = append(t.Only, b.ID)
		}
	}
	if len(t.Only) > 0 {
		m.Sequence++
		t.Number = m.Sequence
		m.Tombstones = append(m.Tombstones, t)
	}
}

// repeatDelete applies a delete to the blocks that were elsewhere when it was
// made. In one that was written to later, it spares the time of those writes.
func repeatDelete(m *manifest.Manifest, d *order.Change, lines ...*manifest.Manifest) (conflicts []string) {
	var missed []*manifest.Manifest
	for _, line := range lines {
		if !line.Changes.Has(d) {
			missed = append(missed, line)
		}
	}
	blocksBySpan, spared := map[timespan.Span][]manifest.FileID{}, timespan.None
	for _, b := range m.Blocks {
		lists := func(line *manifest.Manifest) bool { return line.Find(b.ID) != nil }
		hasSeen := func(line *manifest.Manifest) bool { return lists(line) && !slices.Contains(missed, line) }
		if b.Numbers.First > d.Numbers.Last || slices.ContainsFunc(lines, hasSeen) {
			continue
		}
		later := writtenAfter(d.Numbers.Last, &b, lines)
		for _, span := range d.Times.Without(later...) {
			blocksBySpan[span] = append(blocksBySpan[span], b.ID)
		}
		// One that no manifest lists has most likely been through the delete, and a rebuild says what it cannot know.
		if doubtful := later.Within(d.Times.Hull()).Within(b.Span()); slices.ContainsFunc(missed, lists) {
			spared = spared.Hull(doubtful.Hull())
		}
	}
	for span, ids := range blocksBySpan {
		pin(m, manifest.Tombstone{Times: span, Matchers: d.Matchers}, func(b *manifest.Block) bool { return slices.Contains(ids, b.ID) })
	}
	if spared.IsEmpty() {
		return nil
	}
	return []string{fmt.Sprintf("Conflict: the delete of %s may be undone from %s to %s, where its samples cannot be told from later ones. Repeat it if they are all to go.",
		selectorOf(d.Matchers), catalog.FormatTime(spared.Min), catalog.FormatTime(spared.Max))}
}

// writtenAfter returns the time in which b may have samples that were written after a number.
func writtenAfter(number uint64, b *manifest.Block, lines []*manifest.Manifest) timespan.Set {
	if b.Numbers.Last < number {
		return nil
	}
	for _, line := range lines {
		_, knowsLastWrite := line.Changes.TimesOf(order.Writes{{First: b.Numbers.Last, Last: b.Numbers.Last}})
		if knowsLastWrite {
			return line.Changes.Since(number).Written()
		}
	}
	return timespan.SetOf(b.Span())
}

func selectorOf(matchers []*labels.Matcher) string {
	var texts []string
	for _, matcher := range matchers {
		texts = append(texts, matcher.String())
	}
	return "{" + strings.Join(texts, ", ") + "}"
}
