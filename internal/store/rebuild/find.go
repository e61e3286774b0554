package rebuild

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// piece is a block that may become part of the store.
type piece struct {
	manifest.Note
	// missing says that only a manifest knows of it.
	missing bool
	// restored says that the manifest has only what was salvaged of it.
	restored bool
	// problem, if set, is why its file cannot be used.
	problem error
}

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
	p, listed := piece{}, r.base.Find(parsed.ID)
	reader, err := block.New(name, size, r.cache, nil).Reader(file)
	if err == nil {
		defer reader.Close()
	}
	switch {
	case listed != nil && (err == nil || catalog.IsDamage(err)): // damage in it is for verify to report
		return piece{Note: legacy.NoteOf(listed, reader)}, nil
	case err == nil:
		p.Note, err = legacy.Describe(ctx, parsed.ID, reader)
	}
	// This may be the good copy of a block that was salvaged, or the damaged one.
	if err == nil && legacy.WasSalvaged(r.base, name) {
		err, p.restored = reader.CheckPages(), true
	}
	// The rules may not have reached it yet, and it comes unannounced.
	p.Block.ID, p.Block.Size, p.Block.Arrived = parsed.ID, size, r.base.Runtime+1
	if catalog.IsDamage(err) {
		p.problem, err = err, nil
	}
	return p, err
}

// narrow takes from a piece's shard what later blocks have, and reports whether any is left.
func (p *piece) narrow(all []piece) bool {
	shard := &p.Block.Shard
	for !p.restored {
		at := slices.IndexFunc(all, func(later piece) bool {
			return !later.missing && later.Block.Shard.Holds(shard.From) && later.Supersedes(&p.Note)
		})
		switch {
		case at < 0:
			return true
		case all[at].Block.Shard.To >= shard.To:
			return false
		}
		shard.From, p.Block.Moved = all[at].Block.Shard.To+1, max(p.Block.Moved, 1)
	}
	return true
}
