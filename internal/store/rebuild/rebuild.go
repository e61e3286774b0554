// Package rebuild makes a manifest from the blocks of a store, on disk and in
// its bucket. It deletes no file. Objects that it proves to be superseded go
// after the bucket's delay.
package rebuild

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/reconcile"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ship"
)

const (
	// SupersededDir gets the files whose samples are in later blocks. Only the operator deletes them.
	SupersededDir = "superseded"
	// OldManifest is the name under which the manifest that is replaced is kept.
	OldManifest = manifest.FileName + ".old"

	cacheBytes = 32 << 20
)

// Report says what a rebuild did.
type Report struct {
	// Blocks are in the new manifest. Added of them were not in the old one.
	Blocks, Added int
	// TakenBack counts the files that had been set aside, and Superseded those moved to SupersededDir.
	TakenBack, Superseded int
	// Doubts are sentences on what it could not know or use.
	Doubts []string
	// Conflicts are sentences on samples whose order of writes or deletes cannot be known.
	Conflicts []string
}

type rebuilder struct {
	dir    *catalog.Dir
	bucket *bucket.Bucket // or nil
	cache  *block.Cache
	// base is the latest manifest that can be read, or an empty one.
	base    *manifest.Manifest
	hasBase bool
	// other is the earlier one if both the disk and the bucket have a manifest, or nil.
	other  *manifest.Manifest
	local  []string
	remote ship.Findings
	// supersededObjects are those whose samples are proved to be in later blocks.
	supersededObjects []string
	report            Report
}

// Run replaces the manifest of a directory that the caller has locked. b may be nil.
func Run(ctx context.Context, dir *catalog.Dir, b *bucket.Bucket, now time.Time) (Report, error) {
	r := &rebuilder{dir: dir, bucket: b, cache: block.NewCache(cacheBytes), base: &manifest.Manifest{Clock: now.UnixMilli()}}
	old, err := r.findBase(ctx)
	if err != nil {
		return r.report, err
	}
	r.local, r.report.TakenBack, err = gather(dir)
	if err != nil {
		return r.report, err
	}
	if !r.hasBase && len(r.local)+len(r.remote.Blocks) == 0 {
		if err := dir.CheckNested(); err != nil {
			return r.report, err
		}
		return r.report, fmt.Errorf("%s (--storage.path) has no blocks to make a manifest from, and nor has a bucket given by --config.file", dir.Root)
	}
	pieces, err := r.findPieces(ctx)
	if err != nil {
		return r.report, err
	}
	m := r.base.Clone()
	found, unused := r.chooseBlocks(m, pieces)
	unused = append(unused, r.chooseOtherFiles(m)...)
	r.report.Conflicts, err = reconcile.Into(ctx, m, reconcile.Found{Blocks: found, Manifest: r.other}, reconcile.Place{Dir: dir, Bucket: b, Now: now})
	if err != nil {
		return r.report, err
	}
	r.report.Blocks = len(m.Blocks)
	if err := r.install(ctx, m, old); err != nil {
		return r.report, err
	}
	r.report.Superseded = len(unused)
	return r.report, dir.MoveFiles("", SupersededDir, unused)
}

func (r *rebuilder) doubtf(format string, args ...any) {
	r.report.Doubts = append(r.report.Doubts, fmt.Sprintf(format, args...))
}

// findBase returns the contents of the manifest on disk, if there is one.
func (r *rebuilder) findBase(ctx context.Context) ([]byte, error) {
	contents, err := r.dir.ReadFile(manifest.FileName)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	local, err := manifest.Decode(r.dir.Path(manifest.FileName), contents)
	if err != nil && !catalog.IsDamage(err) {
		return nil, err
	}
	if local != nil {
		r.base, r.hasBase = local, true
	}
	if r.bucket == nil {
		return contents, nil
	}
	r.remote, err = ship.Survey(ctx, r.bucket, r.dir)
	if err != nil {
		return nil, err
	}
	if r.remote.Manifest == nil {
		superseded := ship.Superseded(local)
		r.remote.Blocks = slices.DeleteFunc(r.remote.Blocks, func(object bucket.Entry) bool { return superseded[object.Name] })
	}
	switch remote := r.remote.Manifest; {
	case remote == nil, local != nil && remote.StoreID != local.StoreID:
	case local == nil || remote.NextFile > local.NextFile:
		r.base, r.hasBase, r.other = remote, true, local
	default:
		r.other = remote
	}
	return contents, nil
}

func (r *rebuilder) findPieces(ctx context.Context) (pieces []piece, _ error) {
	seen, uploaded := map[string]bool{}, map[string]bool{}
	for _, object := range r.remote.Blocks {
		uploaded[object.Name] = true
	}
	for _, name := range r.local {
		if f, _ := manifest.ParseName(name); f.Kind != manifest.KindBlock {
			continue
		}
		p, err := r.readLocal(ctx, name)
		if err != nil {
			return nil, err
		}
		if p.problem != nil && uploaded[name] {
			continue
		}
		p.Block.Evicted, p.Block.Uploaded = false, p.Block.Uploaded && (r.bucket == nil || uploaded[name])
		pieces, seen[name] = append(pieces, p), true
	}
	for _, object := range r.remote.Blocks {
		if seen[object.Name] {
			continue
		}
		p, err := r.read(ctx, object.Name, r.bucket.Object(object.Name, object.Size).Reader(ctx), object.Size)
		if err != nil {
			return nil, err
		}
		p.Block.Evicted, p.Block.Uploaded = true, true
		pieces, seen[object.Name] = append(pieces, p), true
	}
	for _, b := range r.base.Blocks {
		if !seen[b.Name()] {
			// Without a bucket to look in, the manifest's word must do.
			pieces = append(pieces, piece{Note: legacy.NoteOf(&b, nil), missing: !b.Evicted || r.bucket != nil})
		}
	}
	return pieces, nil
}

// chooseBlocks leaves m those of its blocks that are still needed. It returns
// the others that are, and the files on disk that later ones supersede.
func (r *rebuilder) chooseBlocks(m *manifest.Manifest, pieces []piece) (found []manifest.Block, unused []string) {
	pieces = slices.DeleteFunc(pieces, func(p piece) bool {
		if p.problem != nil {
			r.doubtf("%s is left out, as it cannot be read: %v.", p.Block.Name(), p.problem)
		}
		return p.problem != nil
	})
	slices.SortFunc(pieces, func(a, b piece) int {
		return cmp.Or(cmp.Compare(r.base.Index(a.Block.ID), r.base.Index(b.Block.ID)), cmp.Compare(a.Block.ID.Number, b.Block.ID.Number))
	})
	m.Blocks, m.Obsolete = nil, nil
	stores, guessed := map[uint64]bool{}, 0
	for _, p := range pieces {
		needed, b := p.narrow(pieces), &p.Block
		m.NextFile = max(m.NextFile, b.ID.Number+1)
		switch {
		case p.missing && needed:
			r.doubtf("%s, with %s samples from %s to %s, is in the old manifest but nowhere to be found. Unless they were deleted since, they are lost. If you find it, copy it in and rebuild again.",
				b.Name(), units.Count(b.Samples), catalog.FormatTime(b.MinTime), catalog.FormatTime(b.MaxTime))
		case needed && r.base.Find(b.ID) != nil:
			m.Blocks = append(m.Blocks, *b)
		case needed:
			found = append(found, *b)
			m.Losses = slices.DeleteFunc(m.Losses, func(l manifest.Loss) bool { return l.File == b.Name() })
			if !legacy.KnowsOrder(b) {
				guessed++
			}
		case !p.missing && !b.Evicted:
			unused = append(unused, b.Name())
		case !p.missing && legacy.KnowsOrder(b):
			r.supersededObjects = append(r.supersededObjects, b.Name())
		}
		if needed && p.StoreID != 0 {
			m.StoreID, stores[p.StoreID] = cmp.Or(m.StoreID, p.StoreID), true
		}
	}
	r.report.Added = len(found)
	r.stateLimits(len(stores), guessed)
	return found, unused
}

func (r *rebuilder) stateLimits(stores, guessed int) {
	if !r.hasBase || r.report.Added > 0 {
		r.doubtf("Blocks do not record deletes. Those that a manifest lists were applied to the samples written before them. Other samples that were deleted or had expired, but were still in these files, are back: repeat recent deletes.")
	}
	if !r.hasBase {
		r.doubtf("With no manifest to compare, a block that is missing cannot be noticed. Retention counts as newly set, and gets a grace period.")
	}
	if !r.hasBase && r.bucket == nil {
		r.doubtf("No bucket was looked at. If the store has one, rebuild again with --config.file.")
	}
	if guessed > 0 {
		r.doubtf("%d blocks are of format version 1, which does not record the order of writes. Where a sample was written twice, the earlier value may show.", guessed)
	}
	if stores > 1 {
		r.doubtf("The blocks are of %d different stores, and are one now.", stores)
	}
}

// chooseOtherFiles gives m the latest annex and all of the log, and returns the files on disk that are left over.
func (r *rebuilder) chooseOtherFiles(m *manifest.Manifest) (unused []string) {
	names := slices.Clone(r.local)
	for _, object := range r.remote.Annexes {
		names = append(names, object.Name)
	}
	m.Annex = manifest.FileID{}
	for _, name := range names {
		f, _ := manifest.ParseName(name)
		m.NextFile = max(m.NextFile, f.ID.Number+1)
		switch {
		case f.Kind == manifest.KindAnnex && f.ID.Number > m.Annex.Number:
			m.Annex = f.ID
		case f.Kind == manifest.KindSegment && f.ID.Number < r.base.FirstSegment:
			m.FirstSegment = min(m.FirstSegment, f.ID.Number)
			r.doubtf("%s is a part of the write-ahead log that the old manifest had left behind. Its samples count as the latest write.", name)
		}
	}
	for _, name := range r.local {
		if f, _ := manifest.ParseName(name); f.Kind == manifest.KindAnnex && f.ID != m.Annex {
			unused = append(unused, name)
		}
	}
	return unused
}

func (r *rebuilder) install(ctx context.Context, m *manifest.Manifest, old []byte) error {
	if r.bucket != nil {
		if err := ship.TakeOver(ctx, r.bucket, r.dir, m, r.supersededObjects...); err != nil {
			return err
		}
	}
	if old != nil {
		if err := vfs.WriteFile(r.dir.FS, r.dir.Path(OldManifest), bytes.NewReader(old)); err != nil {
			return err
		}
	}
	return vfs.WriteFile(r.dir.FS, r.dir.Path(manifest.FileName), bytes.NewReader(m.Encode()))
}
