// Package store is the database: it implements Prometheus's storage.Storage on
// a write-ahead log, heads and blocks. Each job is a type that owns its state
// and its lock, and Store wires them together. Locks, outermost first:
//
//	ship.Shipper.mu       uploads to the bucket
//	Compactor.gate        all merging and cleaning, against Close and Salvage
//	Compactor.cutting     the cut for the size limit
//	compact.board.mu      the jobs in progress
//	warden.mu             changes of retention
//	flusher.mu            flushes, deletes and imports
//	journal.mu            the log, and adding to the newest head
//	commitQueue.mu        the requests that wait for the log
//	Catalog.edits.mu      changes to the manifest
//	Catalog.current.mu    the pointer to the state
//
// The other locks are held only briefly, and no other is taken under them: those
// of the damage log, the retention clock and forecast, the annex, a head and its pages, an
// index, a querier, a block's reader, the caches, and the bucket's client and lease.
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
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ship"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// ErrClosed is returned after Close.
var ErrClosed = catalog.ErrClosed

// parts is what all the jobs of a store share.
type parts struct {
	options   Options
	settings  atomic.Pointer[Settings]
	dir       *catalog.Dir
	catalog   *catalog.Catalog
	annex     *annex.Annex
	keeper    *retention.Keeper
	compactor *compact.Compactor
	tasks     *task.Metrics
	wake      struct{ flush, watch, merge, clean, age, ship task.Signal }
}

func (p *parts) now() int64 { return p.options.Now().UnixMilli() }

// Store is safe for concurrent use.
type Store struct {
	*parts
	journal *journal
	limit   *seriesLimit
	flusher *flusher
	warden  *warden
	shipper *ship.Shipper // nil without a bucket
	lock    io.Closer
	// expiries is the cache of label look-ups in blocks that are expiring.
	expiries *lru.Cache

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	background sync.WaitGroup
}

var _ storage.Storage = (*Store)(nil)

// Apply replaces the settings.
func (s *Store) Apply(settings Settings) {
	s.settings.Store(new(settings.withDefaults()))
	upkeep{s}.advanceClock()
	if err := s.warden.settle(); err != nil {
		s.dir.Warn("The old retention stays in force until the new one can be stored", err)
	}
	s.wake.watch.Raise()
	s.wake.merge.Raise()
}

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
	defer s.flusher.pause()()
	defer s.journal.pause()()
	if s.catalog.Current() == nil {
		return nil
	}
	s.journal.close()
	if !s.options.ReadOnly {
		upkeep{s}.advanceClock()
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
