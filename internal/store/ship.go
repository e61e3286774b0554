package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// The bucket mirrors the store. Blocks are uploaded and checked first; the
// manifest that names them goes last, and only then do they count.

type shipState struct {
	// published is what the bucket's manifest says, in comparable form, and
	// spared the objects that the last sweep left for queries. Guarded by shipMu.
	published []byte
	spared    bool

	mu      sync.Mutex
	readers []*handle // of evicted blocks
}

func (p *shipState) track(h *handle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readers = append(p.readers, h)
}

// inUse lists the objects that a state or a query still reads. It needs editMu,
// under which handles are opened.
func (p *shipState) inUse() (names []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readers = slices.DeleteFunc(p.readers, func(h *handle) bool { return h.users.Load() == 0 })
	for _, h := range p.readers {
		names = append(names, h.name)
	}
	return names
}

// bucketForm returns m as a node with an empty disk needs it.
func bucketForm(m *manifest.Manifest, mark uint64) *manifest.Manifest {
	m = m.Clone()
	m.Published, m.Publishing, m.FirstSegment = mark, 0, 0
	for i := range m.Blocks {
		m.Blocks[i].Uploaded, m.Blocks[i].Evicted = true, true
	}
	return m
}

// essence leaves out of bucketForm what changes with no change to the data.
func essence(m *manifest.Manifest) []byte {
	m = bucketForm(m, 0)
	m.Clock, m.NextFile = 0, 0
	return m.Encode()
}

// fetchManifest returns the bucket's manifest, or nil if it has none.
func (s *Store) fetchManifest(ctx context.Context) (*manifest.Manifest, error) {
	contents, err := s.options.Bucket.Get(ctx, manifest.FileName)
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	m, err := manifest.Decode("the bucket's manifest", contents)
	if m != nil && err != nil {
		s.warn("One copy of the bucket's manifest is damaged; using the other", err)
		err = nil
	}
	return m, err
}

var errWrongBucket = errors.New("the bucket and this data directory do not belong together")

// checkLineage refuses a bucket that another store has written to since this one last did.
func checkLineage(local, remote *manifest.Manifest) error {
	switch {
	case remote != nil && remote.Published != local.Published && remote.Published != local.Publishing:
		return fmt.Errorf("%w: another node has written to this bucket.prefix. Give this node a prefix of its own, or start it with an empty --storage.path to serve the bucket's data", errWrongBucket)
	case remote == nil && slices.ContainsFunc(local.Blocks, func(b manifest.Block) bool { return b.Evicted }):
		return fmt.Errorf("%w: blocks were moved to a bucket, but this one has no manifest. Check bucket.config and bucket.prefix", errWrongBucket)
	}
	return nil
}

// attachWait keeps a bucket that is down from delaying the start of a node that has its data.
const attachWait = 3 * time.Second

// attachBucket returns the manifest to start from: the bucket's, if the disk is empty.
func (s *Store) attachBucket(ctx context.Context, local *manifest.Manifest, names []string) (*manifest.Manifest, error) {
	b := s.options.Bucket
	if b == nil || s.options.ReadOnly {
		return local, nil
	}
	if slices.Contains(names, manifest.FileName) {
		ctx, cancel := context.WithTimeout(ctx, attachWait)
		defer cancel()
		remote, err := s.fetchManifest(ctx)
		if err != nil {
			s.warn("Cannot reach the bucket; starting without it", err)
			return local, nil
		}
		return local, checkLineage(local, remote)
	}
	_ = level.Info(s.logger).Log("msg", "The data directory is empty; taking the bucket's lease and reading its manifest")
	if err := b.Hold(ctx); err != nil {
		return nil, fmt.Errorf("an empty data directory needs the bucket to start: %w", err)
	}
	remote, err := s.fetchManifest(ctx)
	if remote == nil {
		return local, err
	}
	if remote.Annex != (manifest.FileID{}) {
		name := remote.Annex.Name(manifest.KindAnnex)
		contents, err := b.Get(ctx, name)
		if err == nil {
			err = vfs.WriteFile(s.fs, s.path(name), bytes.NewReader(contents))
		}
		if err != nil {
			return nil, err
		}
	}
	return remote, nil
}

// Ship brings the bucket, if there is one, up to date, and evicts old blocks from the disk.
func (s *Store) Ship(ctx context.Context) error {
	if s.options.Bucket == nil {
		return nil
	}
	s.shipMu.Lock()
	defer s.shipMu.Unlock()
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	st, annexFile, err := s.acquireWithAnnex()
	if err != nil {
		return err
	}
	m := st.manifest
	if !bytes.Equal(essence(m), s.shipper.published) {
		s.shipper.spared = true
		err = s.publish(ctx, st, annexFile)
	}
	if st.release(); annexFile != nil {
		_ = annexFile.Close() // it was only read
	}
	if err == nil {
		err = s.evict(ctx, m)
	}
	if err == nil && s.shipper.spared {
		err = s.sweep(ctx, m)
	}
	if err == nil {
		s.metrics.lastUpload.SetToCurrentTime()
	}
	return err
}

// acquireWithAnnex also opens the state's annex file, if any, which a flush may remove.
func (s *Store) acquireWithAnnex() (st *state, annexFile vfs.File, err error) {
	s.editMu.Lock()
	defer s.editMu.Unlock()
	if st, err = s.acquire(); err == nil && st.manifest.Annex != (manifest.FileID{}) {
		if annexFile, err = s.fs.Open(s.path(st.manifest.Annex.Name(manifest.KindAnnex))); err != nil {
			st.release()
		}
	}
	return st, annexFile, err
}

// claim checks that this store may write to the bucket, and returns the bucket's manifest.
func (s *Store) claim(ctx context.Context) (*manifest.Manifest, error) {
	if err := s.options.Bucket.Hold(ctx); err != nil {
		return nil, err
	}
	remote, err := s.fetchManifest(ctx)
	if err != nil {
		return nil, err
	}
	return remote, checkLineage(s.current().manifest, remote)
}

func (s *Store) publish(ctx context.Context, st *state, annexFile vfs.File) error {
	start := time.Now()
	remote, err := s.claim(ctx)
	if err != nil {
		return err
	}
	if err := s.uploadBlocks(ctx, st, remote == nil); err != nil {
		return err
	}
	if id := st.manifest.Annex; annexFile != nil && (remote == nil || remote.Annex != id) {
		size, err := annexFile.Size()
		if err == nil {
			err = s.options.Bucket.Upload(ctx, id.Name(manifest.KindAnnex), annexFile, size)
		}
		if err != nil {
			return err
		}
	}
	// The mark is stored first, so that after a crash either manifest is ours.
	var mark uint64
	if err := s.edit(func(m *manifest.Manifest) {
		if m.Publishing == 0 {
			m.Publishing = rand.Uint64() | 1
		}
		mark = m.Publishing
	}); err != nil {
		return err
	}
	if _, err := s.claim(ctx); err != nil { // uploads can outlast a lease
		return err
	}
	if err := s.options.Bucket.Put(ctx, manifest.FileName, bucketForm(st.manifest, mark).Encode()); err != nil {
		return err
	}
	if err := s.edit(func(m *manifest.Manifest) { m.Published, m.Publishing = mark, 0 }); err != nil {
		return err
	}
	s.shipper.published = essence(st.manifest)
	s.metrics.done(taskUpload, start)
	return nil
}

func (s *Store) uploadBlocks(ctx context.Context, st *state, bucketIsEmpty bool) error {
	for i, b := range st.manifest.Blocks {
		if b.Evicted || b.Uploaded && !bucketIsEmpty {
			continue
		}
		// A damaged block is uploaded all the same: it has the only copy of its intact pages.
		h := st.handles[i]
		if h.err != nil {
			return h.err
		}
		if err := s.options.Bucket.Upload(ctx, h.name, h.file, b.Size); err != nil {
			return err
		}
		if err := s.edit(func(m *manifest.Manifest) {
			if now := m.Find(b.ID); now != nil {
				now.Uploaded = true
			}
		}); err != nil {
			return err
		}
	}
	return nil
}

// evict drops from the disk the old blocks that the published manifest names.
func (s *Store) evict(ctx context.Context, published *manifest.Manifest) error {
	newest := s.now() - s.settings.Load().LocalAge.Milliseconds()
	for _, b := range s.current().manifest.Blocks {
		if b.Evicted || b.MaxTime > newest || published.Find(b.ID) == nil {
			continue
		}
		// The upload may be weeks old, and the only other copy is about to go.
		err := s.options.Bucket.Check(ctx, b.Name(), b.Size)
		if err != nil && !errors.Is(err, bucket.ErrNotFound) {
			return err
		}
		if err != nil {
			s.shipper.published = nil // uploads it again
		}
		if err := errors.Join(err, s.edit(func(m *manifest.Manifest) {
			if now := m.Find(b.ID); now != nil {
				now.Uploaded, now.Evicted = err == nil, err == nil
			}
		})); err != nil {
			return err
		}
	}
	return nil
}

// sweep deletes the objects that neither manifest names and no query reads.
func (s *Store) sweep(ctx context.Context, published *manifest.Manifest) error {
	if _, err := s.claim(ctx); err != nil {
		return err
	}
	all := func(*manifest.Block) bool { return true }
	s.editMu.Lock()
	named, inUse := append(published.Files(all), s.current().manifest.Files(all)...), s.shipper.inUse()
	s.editMu.Unlock()
	if err := s.options.Bucket.Sweep(ctx, append(inUse, named...)); err != nil {
		return err
	}
	s.shipper.spared = slices.ContainsFunc(inUse, func(name string) bool { return !slices.Contains(named, name) })
	return nil
}
