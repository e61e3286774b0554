// Package manifest is the one file that says what a store consists of.
// Replacing it is what commits a flush, a merge or a delete.
package manifest

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Manifest is treated as immutable: change a Clone.
type Manifest struct {
	// StoreID is random, and the same in all copies of a store. It is zero in a manifest of version 1.
	StoreID uint64
	// NextFile is above the number of every file in the manifest.
	NextFile uint64
	// FirstSegment is the lowest log segment whose samples are not in blocks.
	FirstSegment uint64
	// Annex is the file of metadata and exemplars, or zero.
	Annex FileID
	// Blocks are in write order: of two with the same sample, the later one's counts.
	Blocks []Block
	// Obsolete names the files on disk that this manifest supersedes, while they
	// may still be there. No other is removed.
	Obsolete []string

	Tombstones    []Tombstone
	LastTombstone uint64
	Losses        []Loss

	Retention retention.Standing
	// Clock, Runtime and Disputed are the reading of the retention clock.
	Clock, Runtime, Disputed int64

	// Published is the mark of the last manifest known to be in the bucket, or
	// zero. Publishing is the mark of one that may be.
	Published, Publishing uint64
	// Shipping is whatever else package ship must remember. Replace it; do not change it in place.
	Shipping []byte
}

// Block is a block and its standing in the store.
type Block struct {
	ID FileID
	block.Meta
	// Version is that of its file's format.
	Version uint32
	// Order is the number of the latest flush or import that went into it.
	Order uint64
	// Shard is the series that count. While it is being split, its file has others too.
	Shard Shard
	// Moved is how many millionths of it have gone into other blocks. It is zero
	// unless it is being split.
	Moved uint32
	// IndexMemory is what its labels took while it was written, or zero if that is not known.
	IndexMemory int64

	// Written is when it was last written to, in milliseconds.
	Written int64
	// Cleaned is the last tombstone that no longer concerns it.
	Cleaned uint64
	// Trimmed says that it holds nothing that had expired at TrimmedAt under the
	// retention with this fingerprint.
	Trimmed   uint32
	TrimmedAt int64
	// Ageing is package ageing's account of what was done to its values, or empty.
	Ageing []byte

	Uploaded bool
	// Evicted says that it is only in the bucket.
	Evicted bool
}

// Whole is all of a block, in the unit of Moved.
const Whole = 1_000_000

// Left scales a figure of the block's file to the part that has not moved.
func (b *Block) Left(n int64) int64 { return n - int64(float64(n)*float64(b.Moved)/Whole) }

// Tombstone deletes samples from the blocks that existed when it was made.
type Tombstone struct {
	Number           uint64
	Matchers         []*labels.Matcher
	MinTime, MaxTime int64
	// Expired, if not nil, narrows it to what had expired under earlier settings.
	Expired *retention.Cutoff
}

// Loss records samples that went missing with a damaged file.
type Loss struct {
	File             string
	MinTime, MaxTime int64
}

// Clone returns a copy that may be changed.
func (m *Manifest) Clone() *Manifest {
	c := *m
	c.Blocks, c.Tombstones, c.Losses = slices.Clone(m.Blocks), slices.Clone(m.Tombstones), slices.Clone(m.Losses)
	return &c
}

// Settled returns a copy without what changes with no change to the data.
func (m *Manifest) Settled() *Manifest {
	c := m.Clone()
	c.NextFile, c.Obsolete = 0, nil
	c.SetReading(retention.Reading{})
	return c
}

// Reading returns that of the retention clock.
func (m *Manifest) Reading() retention.Reading {
	return retention.Reading{Time: m.Clock, Runtime: m.Runtime, Disputed: m.Disputed}
}

// SetReading stores that of the retention clock.
func (m *Manifest) SetReading(r retention.Reading) {
	m.Clock, m.Runtime, m.Disputed = r.Time, r.Runtime, r.Disputed
}

// Append adds blocks as the latest write, which no delete so far concerns.
func (m *Manifest) Append(blocks ...Block) {
	for _, b := range blocks {
		b.Cleaned = m.LastTombstone
		m.Blocks = append(m.Blocks, b)
	}
}

// AddTombstone numbers a tombstone and adds it.
func (m *Manifest) AddTombstone(t Tombstone) {
	m.LastTombstone++
	t.Number = m.LastTombstone
	m.Tombstones = append(m.Tombstones, t)
}

// Concerns reports whether t may delete something from b.
func (t *Tombstone) Concerns(b *Block) bool {
	return t.Number > b.Cleaned && b.Overlaps(t.MinTime, t.MaxTime)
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

// DropSpentTombstones removes the tombstones that concern no block.
func (m *Manifest) DropSpentTombstones() {
	m.Tombstones = slices.DeleteFunc(m.Tombstones, func(t Tombstone) bool {
		return !slices.ContainsFunc(m.Blocks, func(b Block) bool { return t.Concerns(&b) })
	})
}

// Index returns the place of the block with this ID, or -1.
func (m *Manifest) Index(id FileID) int {
	for i := range m.Blocks {
		if m.Blocks[i].ID == id {
			return i
		}
	}
	return -1
}

// Find returns the block with this ID, or nil.
func (m *Manifest) Find(id FileID) *Block {
	if at := m.Index(id); at >= 0 {
		return &m.Blocks[at]
	}
	return nil
}
