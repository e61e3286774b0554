package catalog

import (
	"bytes"
	"context"
	"errors"
	"runtime"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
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

// yieldEvery is how many series are written between turns for waiting requests.
const yieldEvery = 32

// NewBlock describes a block to write.
type NewBlock struct {
	// Fill adds its series, which Mask has been applied to.
	Fill func(AddSeries) error
	Mask *overlay.Mask
	// MaxMemory bounds the memory of its index, if it is not zero.
	MaxMemory int64
	// Draft saves time at the cost of bytes, where a merge will follow.
	Draft bool
	// Heritage is what it takes over from the blocks that it is made of: Writes, and
	// the Block's Shard, Order, Written, Cleaned and Ageing. It is nil for a new write.
	Heritage *manifest.Note
}

// describe returns all that is known of a block before it is written.
func (c *Catalog) describe(next *NewBlock) (manifest.Note, error) {
	st := c.Current()
	if st == nil {
		return manifest.Note{}, ErrClosed
	}
	var note manifest.Note
	if next.Heritage != nil {
		note = *next.Heritage
	} else {
		note.Block = manifest.Block{Shard: manifest.AllSeries, Order: c.lastWrite.Add(1), Written: c.Now().UnixMilli()}
		note.Writes = note.Block.FirstWrite()
	}
	note.StoreID = st.Manifest.StoreID
	b := &note.Block
	b.ID, b.Version = c.Dir.NewFileID(), block.Format.Version
	b.Trimmed, b.TrimmedAt = next.Mask.Fingerprint(), next.Mask.Now
	return note, nil
}

// WriteBlock writes a file for a Change to name. It returns one block, or none
// if there were no samples.
func (c *Catalog) WriteBlock(ctx context.Context, next NewBlock) ([]manifest.Block, error) {
	note, err := c.describe(&next)
	if err != nil {
		return nil, err
	}
	b := &note.Block
	history, err := ageing.Decode(b.Ageing)
	if err != nil {
		return nil, err
	}
	w, err := block.Create(c.Dir.FS, c.Dir.Path(b.Name()+manifest.NewSuffix))
	if err != nil {
		return nil, err
	}
	defer w.Close()
	w.SetDraft(next.Draft)
	if len(history) > 0 {
		w.SetAged(history.Resolutions())
	}
	added := 0
	err = next.Fill(func(ls labels.Labels, src chunk.Source) error {
		added++
		if added%yieldEvery == 0 {
			runtime.Gosched()
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if next.MaxMemory > 0 && w.IndexMemory() > next.MaxMemory {
			return ErrTooManySeries
		}
		return w.Add(ls, src)
	})
	if err != nil || w.Empty() {
		return nil, err
	}
	b.IndexMemory = w.IndexMemory()
	w.SetNote(func(meta block.Meta) []byte {
		b.Meta = meta
		return note.Encode()
	})
	meta, err := w.Finish()
	if err != nil {
		return nil, err
	}
	b.Meta = meta
	return []manifest.Block{*b}, nil
}

// WriteAnnex writes a file for a Change to name.
func (c *Catalog) WriteAnnex(contents []byte) (manifest.FileID, error) {
	id := c.Dir.NewFileID()
	return id, vfs.WriteFile(c.Dir.FS, c.Dir.Path(id.Name(manifest.KindAnnex)+manifest.NewSuffix), bytes.NewReader(contents))
}

// Discard removes files that were written for a Change that will not be made.
func (c *Catalog) Discard(created ...string) {
	for _, name := range created {
		c.Dir.Remove(name + manifest.NewSuffix)
	}
}
