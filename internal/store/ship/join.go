package ship

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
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
func rejoin(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, local *manifest.Manifest) (*manifest.Manifest, error) {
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
	m := join(local, p.manifest)
	if err := fetchAnnex(ctx, b, dir, m); err != nil {
		return nil, err
	}
	if err := vfs.WriteFile(dir.FS, dir.Path(manifest.FileName), bytes.NewReader(m.Encode())); err != nil {
		return nil, err
	}
	if local.LastTombstone > ledgerOf(local).lastTombstone {
		_ = level.Warn(dir.Logger).Log("msg", "The last deletes on this data directory never reached the bucket, and are undone. Repeat them")
	}
	return m, nil
}

// join returns the bucket's manifest with the disk's log, its copies of blocks, and the blocks that only it has.
func join(local, published *manifest.Manifest) *manifest.Manifest {
	m := published.Clone()
	m.FirstSegment = local.FirstSegment
	m.NextFile = max(m.NextFile, local.NextFile)
	if local.StoreID != 0 { // version 1 does not record the settings
		m.Retention = local.Retention
		m.SetReading(local.Reading())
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
	if len(news) > 0 {
		m.Blocks = append(m.Blocks, news...)
		slices.SortStableFunc(m.Blocks, func(a, b manifest.Block) int { return cmp.Compare(a.Order, b.Order) })
	}
	m.Obsolete = slices.Concat(local.Obsolete, superseded)
	if m.Annex == (manifest.FileID{}) {
		m.Annex = local.Annex
	} else if local.Annex != m.Annex && local.Annex != (manifest.FileID{}) {
		m.Obsolete = append(m.Obsolete, local.Annex.Name(manifest.KindAnnex))
	}

	ours, l := ledgerOf(local), ledgerOf(published)
	l.inBucket, l.disk, l.lastTombstone = false, ours.disk, published.LastTombstone
	l.takeObjects(ours)
	m.Shipping = l.encode()
	return m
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
	var lastOldOrder uint64
	for _, b := range published.Blocks {
		if b.Version == 1 {
			lastOldOrder = max(lastOldOrder, b.Order)
		}
	}
	for _, b := range local.Blocks {
		name := b.Name()
		_, wasSent := ours.objects[name]
		wasSeen := b.Uploaded || wasSent && lastAttemptLanded
		switch {
		case b.Evicted || named[name]:
		case !wasSeen || salvaged[name]:
			// The bucket's later deletes concern it. Its numbers for them are not ours.
			b.Cleaned = min(b.Cleaned, ours.lastTombstone)
			b.Uploaded = false
			if b.Version == 1 { // its order is only its place in one manifest
				b.Order = max(b.Order, lastOldOrder)
			}
			news = append(news, b)
		case len(local.Shipping) > 0:
			superseded = append(superseded, name)
		default:
			// In version 1, uploaded does not mean published. Start-up sets the file aside.
		}
	}
	return news, superseded
}
