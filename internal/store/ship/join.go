package ship

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/reconcile"
)

// mayJoin reports whether the bucket's manifest goes on from where this disk
// left it, on other disks. Then all that the disk has not published is news to
// the bucket. That is not so for an older copy of a disk, whose blocks may have
// been published later, and had samples deleted or overwritten since.
func mayJoin(local, published *manifest.Manifest) bool {
	ours, theirs := ledgerOf(local), ledgerOf(published)
	last := theirs.lastBy(ours.disk)
	if last != 0 {
		return last == ours.lastBy(ours.disk) || last == local.Publishing
	}
	neverPublished := ours.lastBy(ours.disk) == 0
	return neverPublished && slices.Contains(theirs.marks, local.Published)
}

// rejoin takes the prefix back, and writes the joined manifest to the disk.
func rejoin(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, local *manifest.Manifest, now time.Time) (*manifest.Manifest, error) {
	_ = level.Warn(dir.Logger).Log("msg", "Another data directory has had bucket.prefix since this one; taking the lease, and joining what both have written")
	if err := b.Hold(ctx); err != nil {
		return nil, err
	}
	p, err := inspect(ctx, b)
	if err != nil {
		return nil, err
	}
	if p.manifest == nil || !mayJoin(local, p.manifest) {
		return local, p.admit(ctx, b, local)
	}
	m, found := join(local, p.manifest)
	conflicts, err := reconcile.Into(ctx, m, found, reconcile.Place{Dir: dir, Bucket: b, Now: now})
	if err != nil {
		return nil, err
	}
	if err := fetchAnnex(ctx, b, dir, m); err != nil {
		return nil, err
	}
	if err := vfs.WriteFile(dir.FS, dir.Path(manifest.FileName), bytes.NewReader(m.Encode())); err != nil {
		return nil, err
	}
	for _, conflict := range conflicts {
		_ = level.Warn(dir.Logger).Log("msg", conflict)
	}
	return m, nil
}

// join returns the bucket's manifest with the disk's log and its copies of blocks, and what only the disk has.
func join(local, published *manifest.Manifest) (*manifest.Manifest, reconcile.Found) {
	m := published.Clone()
	m.FirstSegment = local.FirstSegment
	m.NextFile = max(m.NextFile, local.NextFile)
	if legacy.KnowsSettings(local) {
		m.Retention = local.Retention
		m.SetReading(local.Reading())
		for i := range m.Blocks { // their graces ran by another runtime
			m.Blocks[i].Arrived = min(m.Blocks[i].Arrived, local.Runtime+1)
		}
	}
	for _, loss := range local.Losses {
		if !slices.Contains(m.Losses, loss) {
			m.Losses = append(m.Losses, loss)
		}
	}
	onDisk := setOf(local.Files(manifest.IsOnDisk))
	for i := range m.Blocks {
		m.Blocks[i].Evicted = !onDisk[m.Blocks[i].Name()]
	}
	news, superseded := sortOut(local, published)
	m.Obsolete = slices.Concat(local.Obsolete, superseded)
	if m.Annex == (manifest.FileID{}) {
		m.Annex = local.Annex
	} else if local.Annex != m.Annex && local.Annex != (manifest.FileID{}) {
		m.Obsolete = append(m.Obsolete, local.Annex.Name(manifest.KindAnnex))
	}

	ours, l := ledgerOf(local), ledgerOf(published)
	found := reconcile.Found{Blocks: news, Manifest: local, Unlogged: legacy.UnloggedDeletes(published, ours.sequence)}
	l.inBucket, l.disk, l.sequence = false, ours.disk, published.Sequence
	l.takeObjects(ours)
	m.Shipping = l.encode()
	return m, found
}

// sortOut divides the blocks on disk that the bucket's manifest does not name
// into those that it has never seen and those that it has superseded.
func sortOut(local, published *manifest.Manifest) (news []manifest.Block, superseded []string) {
	ours, named := ledgerOf(local), namedBy(published)
	lastAttemptLanded := local.Publishing != 0 && ledgerOf(published).lastBy(ours.disk) == local.Publishing
	salvaged := set{}
	for _, loss := range published.Losses {
		salvaged[loss.File] = true
	}
	for _, b := range local.Blocks {
		name := b.Name()
		_, wasSent := ours.objects[name]
		wasSeen := b.Uploaded || wasSent && lastAttemptLanded
		switch {
		case b.Evicted || named[name]:
		case !wasSeen || salvaged[name]:
			b.Uploaded = false
			legacy.PlaceAfter(&b, published)
			news = append(news, b)
		case len(local.Shipping) > 0:
			superseded = append(superseded, name)
		default:
			// In version 1, uploaded does not mean published. Start-up sets the file aside.
		}
	}
	return news, superseded
}
