// Package store is the database: it implements Prometheus's storage.Storage on
// a write-ahead log, heads and blocks, and keeps them in shape.
//
// Its state is an immutable value that is replaced whole, so a query sees one
// consistent set of heads and blocks. Locks, outermost first:
//
//	shipMu   uploads to the bucket
//	mergeMu  merges and retention
//	flushMu  flushes and deletes
//	logMu    the log, and adding to the newest head
//	editMu   changes to the manifest
//	stateMu  the pointer to the state
package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"io"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Options configures a Store. Zero values are usable.
type Options struct {
	FS         vfs.FS
	Logger     log.Logger
	Registerer prometheus.Registerer
	// ReadOnly opens a store without changing a byte of it.
	ReadOnly bool
	// Manual turns off background work: nothing happens but by a method call.
	Manual bool
	// Now and Uptime replace the system's wall and monotonic clocks.
	Now    func() time.Time
	Uptime func() time.Duration

	CacheBytes int
	Annex      annex.Limits
	// Bucket is nil for a store that is all on disk.
	Bucket *bucket.Bucket
	Settings
}

// Settings are the options that can change while a Store is open.
type Settings struct {
	// The head is flushed at either limit.
	FlushAge   time.Duration
	FlushBytes int64
	// MinFreeBytes is kept free besides the room for a flush and a merge.
	// Zero means a twentieth of the disk, up to 1 GiB.
	MinFreeBytes int64
	// MaxSeries bounds the active series, if it is not zero.
	MaxSeries int
	// SeriesBytes bounds the memory of the heads' series, and MergeBytes that of
	// a merge's index, if they are not zero.
	SeriesBytes, MergeBytes int64
	Retention               retention.Policy
	// LocalAge is how long uploaded blocks stay on disk after their last sample.
	LocalAge time.Duration
}

// Defaults for zero Options.
const (
	DefaultFlushAge   = 2 * time.Hour
	DefaultFlushBytes = 512 << 20
	DefaultCacheBytes = 128 << 20
)

// ErrClosed is returned after Close.
var ErrClosed = errors.New("the store is closed")

var errReadOnly = errors.New("the store is open for reading only")

// Store is safe for concurrent use.
type Store struct {
	dir      string
	options  Options
	fs       vfs.FS
	logger   log.Logger
	settings atomic.Pointer[Settings]
	lock     io.Closer
	cache    *block.Cache
	annex    *annex.Annex
	clock    *retention.Clock
	metrics  *metrics
	nextFile atomic.Uint64

	shipMu, mergeMu, flushMu, logMu, editMu, stateMu sync.Mutex

	state   *state // nil once closed
	writer  logWriter
	queue   commitQueue
	flushes flushState
	shipper shipState
	damage  damageLog
	// mergeSeries, once a merge has outgrown its memory, bounds the series of the
	// inputs of later ones. Guarded by mergeMu.
	mergeSeries int64
	// doubtful lists files that a manifest on disk may or may not name. They go
	// once another has been written.
	doubtful []string

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	background sync.WaitGroup
	wake       struct{ flush, merge, ship signal }
}

var _ storage.Storage = (*Store)(nil)

// Apply replaces the settings.
func (s *Store) Apply(settings Settings) {
	if settings.FlushAge == 0 {
		settings.FlushAge = DefaultFlushAge
	}
	if settings.FlushBytes == 0 {
		settings.FlushBytes = DefaultFlushBytes
	}
	s.settings.Store(&settings)
	s.wake.merge.raise()
}

// Annex returns the store's metadata and exemplars.
func (s *Store) Annex() *annex.Annex { return s.annex }

// Dir returns the data directory.
func (s *Store) Dir() string { return s.dir }

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

func (s *Store) now() int64 { return s.options.Now().UnixMilli() }

func (s *Store) newFileID() manifest.FileID {
	return manifest.FileID{Number: s.nextFile.Add(1) - 1, Salt: rand.Uint32()}
}

func (s *Store) warn(message string, err error) {
	_ = level.Warn(s.logger).Log("msg", message, "err", err)
}

// remove deletes files that nothing needs. Any that stay are removed at the next start.
func (s *Store) remove(names ...string) {
	for _, name := range names {
		if err := s.fs.Remove(s.path(name)); err != nil {
			s.warn("Could not remove a file that is no longer needed", err)
		}
	}
}

// untilClosed returns a context that also ends when the store closes.
func (s *Store) untilClosed(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	if s.ctx.Err() != nil {
		cancel()
	}
	return ctx, func() { stop(); cancel() }
}

// releaseTimeout keeps a bucket that is down from delaying a stop.
const releaseTimeout = 3 * time.Second

// Close stops background work and closes the log. It does not flush: the log
// has the head's samples. Open queriers stay usable.
func (s *Store) Close() error {
	s.cancel()
	s.background.Wait()
	for _, mu := range []*sync.Mutex{&s.shipMu, &s.mergeMu, &s.flushMu, &s.logMu} {
		mu.Lock()
		defer mu.Unlock()
	}
	if s.current() == nil {
		return nil
	}
	s.closeSegment()
	if !s.options.ReadOnly {
		s.advanceClock()
		if err := s.edit(func(*manifest.Manifest) {}); err != nil {
			s.warn("Could not store the retention clock", err)
		}
		if s.options.Bucket != nil {
			ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
			defer cancel()
			if err := s.options.Bucket.Release(ctx); err != nil {
				s.warn("Could not release the bucket's lease; it will lapse", err)
			}
		}
	}
	s.editMu.Lock()
	defer s.editMu.Unlock()
	s.setState(func(*state) *state { return nil })
	return s.lock.Close()
}
