package store

import (
	"context"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// Snapshot makes dir a store of its own with this one's blocks, as hard links.
// withHead flushes first, so that it has every sample acknowledged so far.
// Blocks that are only in the bucket stay there.
func (s *Store) Snapshot(ctx context.Context, dir string, withHead bool) error {
	if withHead {
		if err := s.Flush(ctx); err != nil {
			return err
		}
	}
	if err := vfs.MakeDirs(s.dir.FS, dir); err != nil {
		return err
	}
	// The caller may have made dir and its parent without syncing.
	if err := s.dir.FS.SyncDir(s.dir.Root); err != nil {
		return err
	}
	return s.catalog.Snapshot(dir)
}
