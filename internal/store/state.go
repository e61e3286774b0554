package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// state is what the store consists of at one moment.
type state struct {
	manifest *manifest.Manifest
	handles  []*handle // one for each of the manifest's blocks
	// heads is the head being flushed, if any, and then the one taking writes.
	heads []*head.Head
}

func (st *state) newestHead() *head.Head { return st.heads[len(st.heads)-1] }

// release ends a use that acquire began.
func (st *state) release() {
	for _, h := range st.handles {
		h.release()
	}
}

// handle is an open block. It outlives the block's place in the manifest for
// as long as a query uses it.
type handle struct {
	name   string
	block  *block.Block
	file   vfs.File       // if it is on disk
	object *bucket.Object // if it is evicted
	err    error          // if it could not be opened
	users  atomic.Int32
}

func (h *handle) release() {
	if h.users.Add(-1) == 0 && h.file != nil {
		_ = h.file.Close() // it was only read
	}
}

func (h *handle) reader(ctx context.Context) (*block.Reader, error) {
	var file io.ReaderAt = h.file
	if h.err != nil {
		return nil, h.err
	}
	if h.object != nil {
		file = h.object.Reader(ctx)
	}
	return h.block.Reader(file)
}

func (s *Store) openHandle(b *manifest.Block) *handle {
	h := &handle{name: b.Name()}
	shown := s.path(h.name)
	switch {
	case b.Evicted && s.options.Bucket == nil:
		h.err = fmt.Errorf("block %s is only in the bucket, and none is configured: set bucket in the file given by --config.file", h.name)
	case b.Evicted:
		h.object, shown = s.options.Bucket.Object(h.name, b.Size), "bucket object "+h.name
		s.shipper.track(h)
	default:
		h.file, h.err = s.fs.Open(shown)
	}
	h.block = block.New(shown, b.Size, s.cache, func(err *wire.DamageError) { s.blockDamaged(h, err) })
	return h
}

// current returns the state, for a caller that reads no block. It is nil once closed.
func (s *Store) current() *state {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	return s.state
}

// acquire returns the state with its blocks held open until it is released.
func (s *Store) acquire() (*state, error) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	if s.state == nil {
		return nil, ErrClosed
	}
	for _, h := range s.state.handles {
		h.users.Add(1)
	}
	return s.state, nil
}

func (s *Store) setState(change func(old *state) *state) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	old := s.state
	if s.state = change(old); s.state != nil {
		for _, h := range s.state.handles {
			h.users.Add(1)
		}
	}
	if old != nil {
		old.release()
	}
}

// handlesFor returns the handles of m's blocks, keeping those that old has open.
func (s *Store) handlesFor(m *manifest.Manifest, old *state) []*handle {
	open := map[manifest.FileID]*handle{}
	for i, h := range old.handles {
		if h.err == nil {
			open[old.manifest.Blocks[i].ID] = h
		}
	}
	handles := make([]*handle, len(m.Blocks))
	for i := range m.Blocks {
		b := &m.Blocks[i]
		if handles[i] = open[b.ID]; handles[i] == nil || b.Evicted != (handles[i].object != nil) {
			handles[i] = s.openHandle(b)
		}
	}
	return handles
}

func isOnDisk(b *manifest.Block) bool { return !b.Evicted }

// edit durably changes the manifest.
func (s *Store) edit(change func(*manifest.Manifest)) error { return s.commit(nil, nil, change) }

// commit durably changes the manifest and removes the files that it stops
// naming. created are the new files that it starts to name, which are removed
// if it fails. flushed, if not nil, is a head that they replace.
func (s *Store) commit(created []string, flushed *head.Head, change func(*manifest.Manifest)) error {
	if s.options.ReadOnly {
		return errReadOnly
	}
	s.editMu.Lock()
	defer s.editMu.Unlock()
	old := s.current()
	if old == nil {
		return ErrClosed
	}
	m := old.manifest.Clone()
	change(m)
	m.DropSpentTombstones()
	m.NextFile, m.Clock = s.nextFile.Load(), s.clock.Stored()
	if err := s.writeManifest(s.dir, m); err != nil {
		if errors.Is(err, vfs.ErrUnsettled) {
			s.doubtful = append(s.doubtful, created...)
		} else {
			s.remove(created...)
		}
		return err
	}
	handles := s.handlesFor(m, old)
	s.setState(func(now *state) *state {
		return &state{m, handles, slices.DeleteFunc(slices.Clone(now.heads), func(h *head.Head) bool { return h == flushed })}
	})
	named := m.Files(isOnDisk)
	s.remove(slices.DeleteFunc(append(old.manifest.Files(isOnDisk), s.doubtful...), func(name string) bool { return slices.Contains(named, name) })...)
	s.doubtful = nil
	s.wake.ship.raise()
	return nil
}

func (s *Store) writeManifest(dir string, m *manifest.Manifest) error {
	if err := vfs.WriteFile(s.fs, filepath.Join(dir, manifest.FileName), bytes.NewReader(m.Encode())); err != nil {
		return fmt.Errorf("write the manifest: %w", err)
	}
	return nil
}
