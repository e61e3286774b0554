package ship

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Attach returns the manifest to start from, which is nil for a new store. That
// is the bucket's if local is nil, as the disk is empty. If another disk has had
// the prefix since this one, it is the two joined, and has been written to the disk.
func Attach(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, local *manifest.Manifest, now time.Time) (*manifest.Manifest, error) {
	if local == nil {
		m, err := attachEmptyDisk(ctx, b, dir)
		if err != nil {
			release(b, dir)
			return nil, fmt.Errorf("an empty data directory needs the bucket to start: %w", err)
		}
		return m, nil
	}
	if ledgerOf(local).inBucket { // it was copied here from the bucket
		local = adopt(local)
	}
	needsJoin, err := checkBriefly(ctx, b, dir, local)
	switch {
	case errors.Is(err, ErrRefused):
		return nil, err
	case err != nil:
		dir.Warn("Cannot reach the bucket; starting without it", err)
		return local, nil
	case !needsJoin:
		return local, nil
	}
	m, err := rejoin(ctx, b, dir, local, now)
	if err != nil {
		release(b, dir)
		return nil, fmt.Errorf("another node has written to bucket.prefix since this one did, and that could not be taken in: %w", err)
	}
	return m, nil
}

func checkBriefly(parent context.Context, b *bucket.Bucket, dir *catalog.Dir, local *manifest.Manifest) (needsJoin bool, _ error) {
	ctx, cancel := context.WithTimeout(parent, briefly)
	defer cancel()
	p, err := inspect(ctx, b)
	if err != nil && ctx.Err() != nil && parent.Err() == nil {
		return false, fmt.Errorf("no answer within %s", briefly)
	} else if err != nil {
		return false, err
	}
	if p.manifest != nil && !descendsFrom(local, p.manifest) && mayJoin(local, p.manifest) {
		return true, nil
	}
	if err := p.admit(ctx, b, local); err != nil {
		return false, err
	}
	return false, fetchAnnex(ctx, b, dir, local)
}

func attachEmptyDisk(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir) (*manifest.Manifest, error) {
	_ = level.Info(dir.Logger).Log("msg", "The data directory is empty; reading the bucket's manifest and taking its lease")
	// Taking the lease is a write, so a prefix must pass before that too.
	if _, err := manifestForEmptyDisk(ctx, b); err != nil {
		return nil, err
	}
	if err := b.Hold(ctx); err != nil {
		return nil, err
	}
	published, err := manifestForEmptyDisk(ctx, b)
	if published == nil {
		return nil, err
	}
	if err := fetchAnnex(ctx, b, dir, published); err != nil {
		return nil, err
	}
	return adopt(published), nil
}

func manifestForEmptyDisk(ctx context.Context, b *bucket.Bucket) (*manifest.Manifest, error) {
	p, err := inspect(ctx, b)
	if err != nil {
		return nil, err
	}
	if p.manifest == nil {
		return nil, p.admit(ctx, b, &manifest.Manifest{})
	}
	return p.manifest, nil
}

// adopt makes a published manifest that of a new disk.
func adopt(published *manifest.Manifest) *manifest.Manifest {
	l := ledgerOf(published)
	l.inBucket, l.disk, l.sequence = false, newMark(), published.Sequence
	m := published.Clone()
	m.Shipping = l.encode()
	return m
}

// fetchAnnex puts m's annex on the disk, if it is not there. A store can start without it.
func fetchAnnex(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, m *manifest.Manifest) error {
	if m.Annex == (manifest.FileID{}) {
		return nil
	}
	name := m.Annex.Name(manifest.KindAnnex)
	if f, err := dir.Open(name); err == nil {
		return f.Close()
	}
	contents, err := b.Get(ctx, name)
	if errors.Is(err, bucket.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return vfs.WriteFile(dir.FS, dir.Path(name), bytes.NewReader(contents))
}
