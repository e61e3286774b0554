package manifest

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Tombstone hides what a removal took, in the blocks that have not been rewritten since.
type Tombstone struct {
	Number   uint64
	Times    timespan.Span
	Matchers []*labels.Matcher
	// Expired, if not nil, narrows it to what had expired under earlier settings.
	Expired *retention.Cutoff
	// Only, if not empty, narrows it to some blocks: those that were elsewhere when the removal was made.
	Only []FileID
}

// Remove makes a removal the latest change. It concerns all blocks so far.
// Peers may bring back only what it takes after the present.
func (m *Manifest) Remove(kind order.Kind, t Tombstone, present int64) {
	m.Exclude(t, present)
	t.Number = m.Record(order.Change{Kind: kind, Times: timespan.SetOf(t.Times), Matchers: t.Matchers, Expired: t.Expired}, 1).Last
	m.Tombstones = append(m.Tombstones, t)
}

// Concerns reports whether t may delete something from b.
func (t *Tombstone) Concerns(b *Block) bool {
	return t.Number > b.Cleaned && t.Times.Overlaps(b.Span()) && (len(t.Only) == 0 || slices.Contains(t.Only, b.ID))
}

// TakesAllSeries reports whether t deletes its whole time from every series.
func (t *Tombstone) TakesAllSeries() bool { return len(t.Matchers) == 0 && t.Expired == nil }

// TombstonesOf returns the tombstones that concern b.
func (m *Manifest) TombstonesOf(b *Block) (found []Tombstone) {
	for _, t := range m.Tombstones {
		if t.Concerns(b) {
			found = append(found, t)
		}
	}
	return found
}

// DropSpentTombstones removes the tombstones that concern no block. The log keeps their removals.
func (m *Manifest) DropSpentTombstones() {
	m.Tombstones = slices.DeleteFunc(m.Tombstones, func(t Tombstone) bool {
		return !slices.ContainsFunc(m.Blocks, func(b Block) bool { return t.Concerns(&b) })
	})
}
