// Package ship keeps a bucket a mirror of a store. Blocks are uploaded and
// checked first; the manifest that names them goes last, and only then do they count.
package ship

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
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// Options is what a Shipper works with. The Catalog has the bucket.
type Options struct {
	Catalog *catalog.Catalog
	Metrics *task.Metrics
	// LocalAge returns how long uploaded blocks stay on disk after their last sample.
	LocalAge func() time.Duration
}

// Shipper uploads, evicts and sweeps.
type Shipper struct {
	Options
	bucket     *bucket.Bucket
	lastUpload prometheus.Gauge

	mu sync.Mutex // allows one round at a time, and guards these
	// published is what the bucket's manifest says, in comparable form.
	published []byte
	// spared says that the last sweep left objects for queries.
	spared bool
}

// New returns a Shipper. It works only when it is called.
func New(options Options) *Shipper {
	return &Shipper{
		Options: options, bucket: options.Catalog.Bucket,
		lastUpload: prometheus.NewGauge(prometheus.GaugeOpts{Name: "dexor_bucket_synced_timestamp_seconds", Help: "When the bucket last had all blocks."}),
	}
}

// Loops returns the Shipper's background work. wake says that the store has changed.
func (s *Shipper) Loops(wake task.Signal) []task.Loop {
	return []task.Loop{
		{Kind: task.Upload, Every: time.Minute, Wake: wake, Work: s.Ship},
		{Kind: task.Lease, Every: s.bucket.Heartbeat(), Work: s.bucket.Hold},
	}
}

// Collect sends the Shipper's metrics, as a prometheus.Collector does.
func (s *Shipper) Collect(out chan<- prometheus.Metric) { s.lastUpload.Collect(out) }

// Pause waits for the round in progress, and lets none start until resume is called.
func (s *Shipper) Pause() (resume func()) {
	s.mu.Lock()
	return s.mu.Unlock
}

// releaseTimeout keeps a bucket that is down from delaying a stop.
const releaseTimeout = 3 * time.Second

// Release gives up the lease, at a stop.
func (s *Shipper) Release() {
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	if err := s.bucket.Release(ctx); err != nil {
		s.Catalog.Dir.Warn("Could not release the bucket's lease; it will lapse", err)
	}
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
func fetchManifest(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir) (*manifest.Manifest, error) {
	contents, err := b.Get(ctx, manifest.FileName)
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	m, err := manifest.Decode("the bucket's manifest", contents)
	if m != nil && err != nil {
		dir.Warn("One copy of the bucket's manifest is damaged; using the other", err)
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

// Attach returns the manifest to start from: the bucket's, if local is nil as
// the disk is empty. It is nil for a new store.
func Attach(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, local *manifest.Manifest) (*manifest.Manifest, error) {
	if local != nil {
		ctx, cancel := context.WithTimeout(ctx, attachWait)
		defer cancel()
		remote, err := fetchManifest(ctx, b, dir)
		if err != nil {
			dir.Warn("Cannot reach the bucket; starting without it", err)
			return local, nil
		}
		return local, checkLineage(local, remote)
	}
	_ = level.Info(dir.Logger).Log("msg", "The data directory is empty; taking the bucket's lease and reading its manifest")
	if err := b.Hold(ctx); err != nil {
		return nil, fmt.Errorf("an empty data directory needs the bucket to start: %w", err)
	}
	remote, err := fetchManifest(ctx, b, dir)
	if remote == nil {
		return local, err
	}
	if remote.Annex != (manifest.FileID{}) {
		name := remote.Annex.Name(manifest.KindAnnex)
		contents, err := b.Get(ctx, name)
		if err == nil {
			err = vfs.WriteFile(dir.FS, dir.Path(name), bytes.NewReader(contents))
		}
		if err != nil {
			return nil, err
		}
	}
	return remote, nil
}

// Ship brings the bucket up to date, and evicts old blocks from the disk.
func (s *Shipper) Ship(ctx context.Context) error {
	defer s.Pause()()
	st, annexFile, err := s.acquireWithAnnex()
	if err != nil {
		return err
	}
	m := st.Manifest
	if !bytes.Equal(essence(m), s.published) {
		s.spared = true
		err = s.publish(ctx, st, annexFile)
	}
	st.Release()
	if annexFile != nil {
		_ = annexFile.Close() // it was only read
	}
	if err == nil {
		err = s.evict(ctx, m)
	}
	if err == nil && s.spared {
		err = s.sweep(ctx, m)
	}
	if err == nil {
		s.lastUpload.SetToCurrentTime()
	}
	return err
}

// acquireWithAnnex also opens the state's annex file, if any, which a flush may remove.
func (s *Shipper) acquireWithAnnex() (st *catalog.State, annexFile vfs.File, _ error) {
	err := s.Catalog.Still(func(now *catalog.State, _ []string) (err error) {
		if id := now.Manifest.Annex; id != (manifest.FileID{}) {
			annexFile, err = s.Catalog.Dir.FS.Open(s.Catalog.Dir.Path(id.Name(manifest.KindAnnex)))
			if err != nil {
				return err
			}
		}
		st, err = s.Catalog.Acquire()
		return err
	})
	return st, annexFile, err
}

// claim checks that this store may write to the bucket, and returns the bucket's manifest.
func (s *Shipper) claim(ctx context.Context) (*manifest.Manifest, error) {
	if err := s.bucket.Hold(ctx); err != nil {
		return nil, err
	}
	remote, err := fetchManifest(ctx, s.bucket, s.Catalog.Dir)
	if err != nil {
		return nil, err
	}
	return remote, checkLineage(s.Catalog.Current().Manifest, remote)
}

func (s *Shipper) publish(ctx context.Context, st *catalog.State, annexFile vfs.File) error {
	start := time.Now()
	remote, err := s.claim(ctx)
	if err != nil {
		return err
	}
	if err := s.uploadBlocks(ctx, st, remote == nil); err != nil {
		return err
	}
	if id := st.Manifest.Annex; annexFile != nil && (remote == nil || remote.Annex != id) {
		size, err := annexFile.Size()
		if err == nil {
			err = s.bucket.Upload(ctx, id.Name(manifest.KindAnnex), annexFile, size)
		}
		if err != nil {
			return err
		}
	}
	// The mark is stored first, so that after a crash either manifest is ours.
	var mark uint64
	if err := s.Catalog.Edit(func(m *manifest.Manifest) {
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
	if err := s.bucket.Put(ctx, manifest.FileName, bucketForm(st.Manifest, mark).Encode()); err != nil {
		return err
	}
	if err := s.Catalog.Edit(func(m *manifest.Manifest) { m.Published, m.Publishing = mark, 0 }); err != nil {
		return err
	}
	s.published = essence(st.Manifest)
	s.Metrics.Done(task.Upload, start)
	return nil
}

func (s *Shipper) uploadBlocks(ctx context.Context, st *catalog.State, bucketIsEmpty bool) error {
	for i, b := range st.Manifest.Blocks {
		if b.Evicted || b.Uploaded && !bucketIsEmpty {
			continue
		}
		// A damaged block is uploaded all the same: it has the only copy of its intact pages.
		h := st.Handles[i]
		if h.Err != nil {
			return h.Err
		}
		if err := s.bucket.Upload(ctx, h.Name, h.File, b.Size); err != nil {
			return err
		}
		if err := s.Catalog.Edit(func(m *manifest.Manifest) {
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
func (s *Shipper) evict(ctx context.Context, published *manifest.Manifest) error {
	newest := s.Catalog.Now().UnixMilli() - s.LocalAge().Milliseconds()
	for _, b := range s.Catalog.Current().Manifest.Blocks {
		if b.Evicted || b.MaxTime > newest || published.Find(b.ID) == nil {
			continue
		}
		// The upload may be weeks old, and the only other copy is about to go.
		size, err := s.bucket.Size(ctx, b.Name())
		if err == nil && size != b.Size {
			err = bucket.ErrNotFound
		}
		if err != nil && !errors.Is(err, bucket.ErrNotFound) {
			return err
		}
		if err != nil {
			s.published = nil // uploads it again
		}
		if err := errors.Join(err, s.Catalog.Edit(func(m *manifest.Manifest) {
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
func (s *Shipper) sweep(ctx context.Context, published *manifest.Manifest) error {
	if _, err := s.claim(ctx); err != nil {
		return err
	}
	all := func(*manifest.Block) bool { return true }
	var named, inUse []string
	err := s.Catalog.Still(func(st *catalog.State, objects []string) error {
		named, inUse = append(published.Files(all), st.Manifest.Files(all)...), objects
		return nil
	})
	if err != nil {
		return err
	}
	names, err := s.bucket.Names(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		if _, ours := manifest.ParseName(name); !ours || slices.Contains(inUse, name) || slices.Contains(named, name) {
			continue
		}
		if err := s.bucket.Delete(ctx, name); err != nil {
			return err
		}
	}
	s.spared = slices.ContainsFunc(inUse, func(name string) bool { return !slices.Contains(named, name) })
	return nil
}
