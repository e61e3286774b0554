package catalog

import (
	"bytes"
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// AddSeries takes one series. Series must come in label order.
type AddSeries func(labels.Labels, chunk.Source) error

// CopySeries returns a function that adds all the series of a set.
func CopySeries(set *overlay.Set) func(AddSeries) error {
	return func(add AddSeries) error {
		for set.Next() {
			if err := add(set.Labels, overlay.Samples(set.Parts)); err != nil {
				return err
			}
		}
		return set.Err()
	}
}

// ErrTooManySeries ends a block that outgrows its memory. How many distinct
// series some blocks have is only known by merging them.
var ErrTooManySeries = errors.New("the blocks have too many distinct series for storage.merge_memory")

// NewBlock describes samples to write.
type NewBlock struct {
	// Fill adds the series, which Mask has been applied to.
	Fill func(AddSeries) error
	Mask *overlay.Mask
	// Shards each get a block. They are in order, and hold all the series between them. None stands for all keys.
	Shards []manifest.Shard
	// MaxMemory bounds the memory of the indexes together, if it is not zero.
	MaxMemory int64
	// Draft saves time at the cost of bytes, where a merge will follow.
	Draft bool
	// Aged is what its values have been through.
	Aged ageing.History
}

// Staged is a block that is written but for its note. It must be sealed, committed or discarded.
type Staged struct {
	// Note may be changed until it is sealed.
	manifest.Note
	body *block.Body
}

// Seal stores the note, and returns the block for an Update to name.
func (s *Staged) Seal() (manifest.Block, error) {
	meta, err := s.body.Seal(s.Encode())
	s.Block.Meta = meta
	return s.Block, err
}

// DiscardStaged removes blocks that will not be committed.
func DiscardStaged(blocks []*Staged) {
	for _, s := range blocks {
		s.body.Discard()
	}
}

// Append gives new samples the next numbers, seals their blocks and adds them to m.
// Blocks of one shard and partition take a number each, or one would pass for the other's successor.
func Append(m *manifest.Manifest, kind order.Kind, blocks []*Staged) error {
	if len(blocks) == 0 {
		return nil
	}
	type place struct {
		partition int64
		shard     manifest.Shard
	}
	change, taken, most := order.Change{Kind: kind}, map[place]uint64{}, uint64(0)
	var sealed []manifest.Block
	for _, s := range blocks {
		at := place{manifest.PartitionOf(s.Block.MinTime), s.Block.Shard}
		taken[at]++
		number := m.Sequence + taken[at]
		s.Block.Numbers, s.Block.Cleaned = order.Run{First: number, Last: number}, number
		s.Writes = order.Writes{s.Block.Numbers}
		b, err := s.Seal()
		if err != nil {
			return err
		}
		sealed, change.Times, most = append(sealed, b), change.Times.With(b.Span()), max(most, taken[at])
	}
	m.Record(change, most)
	m.Add(sealed...)
	return nil
}

// ReadBack seals a block that will not be committed, and lets use read it.
func (c *Catalog) ReadBack(ctx context.Context, s *Staged, use func(*block.Reader) error) error {
	b, err := s.Seal()
	if err != nil {
		return err
	}
	file, err := c.Dir.Open(b.Name())
	if err != nil {
		return err
	}
	defer file.Close()
	h := Handle{File: file, block: block.New(c.Dir.Path(b.Name()), b.Size, c.Cache, nil)}
	r, err := h.Reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	return use(r)
}

// WriteAnnex writes a file for an Update to name.
func (c *Catalog) WriteAnnex(contents []byte) (manifest.FileID, error) {
	id := c.Dir.NewFileID()
	return id, vfs.WriteFile(c.Dir.FS, c.Dir.Path(id.Name(manifest.KindAnnex)+manifest.NewSuffix), bytes.NewReader(contents))
}

// Discard removes files that were written for an Update that will not be made.
func (c *Catalog) Discard(created ...string) {
	for _, name := range created {
		c.Dir.Remove(name + manifest.NewSuffix)
	}
}
