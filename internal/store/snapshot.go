package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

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
	if err := vfs.MakeDirs(s.fs, dir); err != nil {
		return err
	}
	// The caller may have made dir and its parent without syncing.
	if err := s.fs.SyncDir(s.dir); err != nil {
		return err
	}
	s.editMu.Lock()
	defer s.editMu.Unlock()
	st := s.current()
	if st == nil {
		return ErrClosed
	}
	for _, name := range st.manifest.Files(isOnDisk) {
		if err := s.linkOrCopy(s.path(name), filepath.Join(dir, name)); err != nil {
			return fmt.Errorf("snapshot: %w", err)
		}
	}
	if err := s.fs.SyncDir(dir); err != nil {
		return err
	}
	return s.writeManifest(dir, st.manifest)
}

// linkOrCopy copies only where the file system has no hard links.
func (s *Store) linkOrCopy(from, to string) error {
	if err := s.fs.Link(from, to); err == nil || errors.Is(err, os.ErrExist) {
		return err
	}
	f, err := s.fs.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return err
	}
	return vfs.WriteFile(s.fs, to, io.NewSectionReader(f, 0, size))
}
