// Package store is the database: it implements Prometheus's storage.Storage on
// a write-ahead log, heads and blocks. Each job is a type that owns its state
// and its lock, and Store wires them together. Locks, outermost first:
//
//	ha.table.mu, then its page's   the replicas of a series, while a sample is appended
//	ship.Shipper.turn              uploads to the bucket
//	ship.healer.mu                 repairs from the bucket
//	Compactor.gate                 all jobs, against Close and Salvage
//	compact.board.mu               the jobs in progress
//	Tallier.mu                     saving the tally
//	warden.mu                      changes of retention
//	flusher.turn                   flushes, deletes and the commit of an import
//	writePath.mu                   the log, and adding to the newest head
//	commitQueue.mu                 the requests that wait for the log
//	seriesLimit.mu                 the new series in flight
//	activity.mu                    which series are active
//	Catalog.edits.mu               changes to the manifest
//	pin.Checksums.mu               the cache of checksums, while it is read or saved
//	Catalog.current.mu             the pointer to the state
//	querier.mu                     closing a query
//	block.Scratch.mu               a query's readers and their buffers
//	bucket's lease.mu              an exchange about the lease
//
// No other lock is taken under the rest: those of the damage log, the log of deletes,
// the refusals of series, the retention clock, the watch, the tally, the disk's account, what a grace holds, the annex, a head and its pages, an index, the
// caches, a cost report and its desk, and the bucket's connection and pacing.
package store

import (
	"context"
	"io"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ship"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// ErrClosed is returned after Close.
var ErrClosed = catalog.ErrClosed

// Store is safe for concurrent use.
type Store struct {
	options   Options
	settings  atomic.Pointer[Settings]
	dir       *catalog.Dir
	catalog   *catalog.Catalog
	annex     *annex.Annex
	keeper    *retention.Keeper
	room      *room.Account
	compactor *compact.Compactor
	tasks     *task.Metrics
	wake      *signals
	writePath *writePath
	limit     *seriesLimit
	flusher   *flusher
	warden    *warden
	shipper   *ship.Shipper // nil without a bucket
	lock      io.Closer
	// expiries is the cache of label look-ups in blocks that are expiring.
	expiries *lru.Cache
	// checksums is the cache of those that backups ask for.
	checksums *pin.Checksums

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	background sync.WaitGroup
}

var _ storage.Storage = (*Store)(nil)

// Apply replaces the settings.
func (s *Store) Apply(settings Settings) {
	s.settings.Store(new(settings.withDefaults()))
	s.advanceClock()
	if err := s.warden.settle(); err != nil {
		s.dir.Warn("The old retention stays in force until the new one can be stored", err)
	}
	s.wake.watch.Raise()
	s.wake.changed()
}

func (s *Store) now() int64 { return s.options.Now().UnixMilli() }

// Annex returns the store's metadata and exemplars.
func (s *Store) Annex() *annex.Annex { return s.annex }

// Dir returns the data directory.
func (s *Store) Dir() string { return s.dir.Root }

// Damage returns the damage found since the store was opened.
func (s *Store) Damage() []*wire.DamageError { return s.catalog.Damage.All() }

// untilClosed returns a context that also ends when the store closes.
func (s *Store) untilClosed(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	if s.ctx.Err() != nil {
		cancel()
	}
	return ctx, func() { stop(); cancel() }
}

// Close stops background work and closes the log. It does not flush: the log
// has the head's samples. Open queriers stay usable.
func (s *Store) Close() error {
	s.cancel()
	s.background.Wait()
	if s.shipper != nil {
		defer s.shipper.Pause()()
	}
	defer s.compactor.Pause()()
	defer s.flusher.turn.Wait()()
	defer s.writePath.pause()()
	if s.catalog.Current() == nil {
		return nil
	}
	s.writePath.close()
	if !s.options.ReadOnly {
		s.advanceClock()
		if err := s.catalog.Edit(func(*manifest.Manifest) {}); err != nil {
			s.dir.Warn("Could not store the retention clock", err)
		}
		if s.shipper != nil {
			s.shipper.Release()
		}
	}
	s.catalog.Close()
	return s.lock.Close()
}
