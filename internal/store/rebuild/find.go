package rebuild

import (
	"context"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// piece is a block that may become part of the store.
type piece struct {
	manifest.Block
	storeID uint64 // zero if it does not say
	writes  manifest.Writes
	// missing says that only a manifest knows of it.
	missing bool
	// problem, if set, is why its file tells nothing.
	problem error
}

// firstGuessedOrder puts blocks of version 1 that no manifest names after those that one does.
const firstGuessedOrder = 1 << 30

// gather brings all files to the top of the directory under their final names, and returns those.
func gather(dir *catalog.Dir) (names []string, takenBack int, _ error) {
	setAside, _ := dir.FS.List(dir.Path(catalog.SetAsideDir)) // it seldom exists
	setAside = slices.DeleteFunc(setAside, func(name string) bool {
		_, ours := manifest.ParseName(name)
		return !ours
	})
	if err := dir.MoveFiles(catalog.SetAsideDir, "", setAside); err != nil {
		return nil, 0, err
	}
	listed, err := dir.FS.List(dir.Root)
	if err != nil {
		return nil, 0, err
	}
	for _, name := range listed {
		final, isNew := strings.CutSuffix(name, manifest.NewSuffix)
		if f, ours := manifest.ParseName(final); !ours || f.Temporary || isNew && slices.Contains(listed, final) {
			continue
		}
		if isNew { // whether it was committed is not known, and it is whole
			if err := dir.FS.Rename(dir.Path(name), dir.Path(final)); err != nil {
				return nil, 0, err
			}
		}
		names = append(names, final)
	}
	return names, len(setAside), nil
}

func (r *rebuilder) readLocal(ctx context.Context, name string) (piece, error) {
	f, err := r.dir.Open(name)
	if err != nil {
		return piece{}, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return piece{}, err
	}
	return r.read(ctx, name, f, size)
}

// read returns an error only if trying again or with a newer release could help.
func (r *rebuilder) read(ctx context.Context, name string, file io.ReaderAt, size int64) (piece, error) {
	parsed, _ := manifest.ParseName(name)
	p, listed := piece{Block: manifest.Block{ID: parsed.ID}}, r.base.Find(parsed.ID)
	reader, err := block.New(name, size, r.cache, nil).Reader(file)
	if err == nil {
		defer reader.Close()
		err = p.describe(ctx, reader, size, listed != nil)
	}
	if catalog.IsDamage(err) {
		p.problem = err
	} else if err != nil {
		return p, err
	}
	// A block that the manifest does not know was written after its deletes, or in another line of the store.
	p.Cleaned = r.base.LastTombstone
	if listed != nil {
		p.Block, p.problem = *listed, nil // damage in it is for verify to report
	}
	if p.writes == nil {
		p.writes = p.FirstWrite()
	}
	return p, nil
}

func (p *piece) describe(ctx context.Context, r *block.Reader, size int64, listed bool) error {
	id := p.ID
	if r.Version() == 1 {
		if listed {
			return nil
		}
		meta, err := count(ctx, r)
		p.Block = manifest.Block{Meta: meta, Shard: manifest.AllSeries, Order: firstGuessedOrder + id.Number}
		if err != nil {
			return err
		}
	} else {
		note, err := manifest.DecodeNote(r.Note())
		if err != nil {
			return &wire.DamageError{File: p.Name(), Reason: "its note is malformed"}
		}
		p.Block, p.storeID, p.writes = note.Block, note.StoreID, note.Writes
	}
	p.ID, p.Version, p.Size = id, r.Version(), size
	return nil
}

// count finds the figures of a block of version 1, which only its manifest had.
func count(ctx context.Context, r *block.Reader) (block.Meta, error) {
	parts := r.Breakdown()
	meta := block.Meta{MinTime: math.MaxInt64, MaxTime: math.MinInt64, ChunkBytes: parts.Timestamps + parts.Values}
	meta.GorillaBytes = meta.ChunkBytes // until it is rewritten
	err := catalog.EachSeries(ctx, r, func(entry index.Entry, samples int64) {
		meta.MinTime, meta.MaxTime = min(meta.MinTime, entry.MinTime), max(meta.MaxTime, entry.MaxTime)
		meta.Series++
		meta.Samples += samples
	})
	return meta, err
}

// supersedes reports whether p was made of old, within p's shard.
func (p *piece) supersedes(old *piece) bool {
	return !p.missing && p.ID.Number > old.ID.Number && (old.storeID == 0 || old.storeID == p.storeID) &&
		compact.PartitionOf(p.MinTime) == compact.PartitionOf(old.MinTime) && p.writes.Covers(old.writes)
}

// narrow takes from a piece's shard what later blocks have, and reports whether any is left.
func (p *piece) narrow(all []piece) bool {
	for {
		at := slices.IndexFunc(all, func(later piece) bool { return later.Shard.Holds(p.Shard.From) && later.supersedes(p) })
		switch {
		case at < 0:
			return true
		case all[at].Shard.To >= p.Shard.To:
			return false
		}
		p.Shard.From, p.Moved = all[at].Shard.To+1, max(p.Moved, 1)
	}
}
