package store

import (
	"context"
	"errors"
	"os"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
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

// Pin holds a state with every sample acknowledged so far, until it is released.
// Companions are files of Books.WriteFile that go with it, if they exist. They
// are read before the flush, so that they claim nothing that the state lacks.
func (s *Store) Pin(ctx context.Context, companions ...string) (*pin.Pin, error) {
	files := map[string][]byte{}
	for _, name := range companions {
		contents, err := s.dir.ReadFile(name)
		if err == nil {
			files[name] = contents
		} else if !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	// Only a flush replaces the annex, so it stays that of the state until the turn is over.
	resume, err := s.flusher.pause(ctx)
	if err != nil {
		return nil, err
	}
	defer resume()
	s.advanceClock()
	if err := s.flusher.flush(ctx); err != nil {
		return nil, err
	}
	if s.readAnnexInto(files) != nil {
		s.flusher.annexStale = true // memory has all of it
		if err := s.flusher.flush(ctx); err != nil {
			return nil, err
		}
		if err := s.readAnnexInto(files); err != nil {
			return nil, err
		}
	}
	return pin.New(s.catalog, s.checksums, files)
}

// readAnnexInto adds the file of the annex, if the store has one and it is sound.
func (s *Store) readAnnexInto(files map[string][]byte) error {
	id := s.Books().Manifest().Annex
	if id == (manifest.FileID{}) {
		return nil
	}
	name := id.Name(manifest.KindAnnex)
	contents, err := s.dir.ReadFile(name)
	if err != nil {
		return err
	}
	if _, err := annex.DecodeFile(s.dir.Path(name), contents); err != nil {
		return err
	}
	files[name] = contents
	return nil
}
