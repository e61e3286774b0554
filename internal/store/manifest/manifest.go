// Package manifest is the one file that says what a store consists of.
// Replacing it is what commits a flush, a merge or a delete.
package manifest

import (
	"cmp"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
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
	// Blocks are in the order of their last writes: of two with the same sample, the later one's counts.
	Blocks []Block
	// Obsolete names the files on disk that this manifest supersedes, while they
	// may still be there. No other is removed.
	Obsolete []string

	// Sequence is at or above the number of every change.
	Sequence   uint64
	Changes    order.Log
	Tombstones []Tombstone
	Losses     []Loss
	Exclusions Exclusions

	Retention retention.Standing
	// Clock, Runtime and Disputed are the reading of the retention clock.
	Clock, Runtime, Disputed int64

	// Published is the mark of the last manifest known to be in the bucket, or
	// zero. Publishing is the mark of one that may be.
	Published, Publishing uint64
	// Shipping is whatever else package ship must remember. Replace it; do not change it in place.
	Shipping []byte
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
	c.NextFile, c.Sequence, c.Obsolete = 0, 0, nil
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

// Record makes a change the latest, and returns the numbers that it takes.
func (m *Manifest) Record(c order.Change, count uint64) order.Run {
	c.Numbers = order.Run{First: m.Sequence + 1, Last: m.Sequence + count}
	m.Sequence, m.Changes = c.Numbers.Last, m.Changes.With(c)
	return c.Numbers
}

// LastNumber returns the highest number that the manifest knows.
func (m *Manifest) LastNumber() uint64 {
	last := m.Sequence
	for i := range m.Blocks {
		last = max(last, m.Blocks[i].Numbers.Last)
	}
	return last
}

// Add puts blocks in their places.
func (m *Manifest) Add(blocks ...Block) {
	m.Blocks = append(m.Blocks, blocks...)
	slices.SortStableFunc(m.Blocks, func(a, b Block) int { return cmp.Compare(a.Numbers.Last, b.Numbers.Last) })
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
