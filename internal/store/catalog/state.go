package catalog

import (
	"context"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// State is what a store consists of at one moment. It never changes.
type State struct {
	Manifest *manifest.Manifest
	// Handles has one for each of the manifest's blocks.
	Handles []*Handle
	// Heads is the head being flushed, if any, and then the one taking writes.
	Heads []*head.Head
}

// NewestHead returns the head that takes writes.
func (st *State) NewestHead() *head.Head { return st.Heads[len(st.Heads)-1] }

func (st *State) hold() {
	for _, h := range st.Handles {
		h.users.Add(1)
	}
}

// Release ends a use that Acquire began.
func (st *State) Release() {
	for _, h := range st.Handles {
		h.release()
	}
}

// MaskOf returns base with what else is hidden in block i.
func (st *State) MaskOf(i int, base *overlay.Mask) *overlay.Mask {
	mask := *base
	b := &st.Manifest.Blocks[i]
	mask.Tombstones = overlay.NewTombstones(st.Manifest.TombstonesOf(b))
	if b.Moved > 0 {
		mask.Shard = &b.Shard
	}
	return &mask
}

// Input returns the visible series of block i for an overlay. The caller closes the reader.
func (st *State) Input(ctx context.Context, i int, base *overlay.Mask, within timespan.Span) (*overlay.Input, *block.Reader, error) {
	history, err := ageing.Decode(st.Manifest.Blocks[i].Ageing)
	if err != nil {
		return nil, nil, err
	}
	r, err := st.Handles[i].Reader(ctx)
	if err != nil {
		return nil, nil, err
	}
	return overlay.FromBlock(ctx, r, st.MaskOf(i, base), within.Min, within.Max, nil).Aged(history), r, nil
}
