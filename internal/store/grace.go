package store

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// announceEvery repeats in the log that data is about to go.
const announceEvery = time.Hour

// warden takes over changes of the settings that remove data, announces what
// the graces hold back, and ends them.
type warden struct {
	catalog   *catalog.Catalog
	keeper    *retention.Keeper
	compactor *compact.Compactor
	settings  *atomic.Pointer[Settings]
	uptime    func() time.Duration
	// keepRetention is that of the Options.
	keepRetention bool

	mu sync.Mutex // allows one change at a time, and guards announced
	// announced has the uptime at which each kind of notice was last logged, by Notice.Arrival.
	announced map[bool]time.Duration
}

// settle stores a new policy, and ends the graces that are over. Until it has
// succeeded, the old policy holds.
func (w *warden) settle() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	st := w.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	if w.keepRetention {
		return nil
	}
	settings, old := w.settings.Load(), &st.Manifest.Retention
	runtime := w.keeper.Clock.Reading().Runtime
	next, changed := *old, !old.Lifecycle.Equal(&settings.Retention)
	if changed {
		next = old.With(settings.Retention, runtime)
		clear(w.announced)
	}
	next = next.Lapsed(runtime, settings.Grace)
	if !changed && len(next.Holds) == len(old.Holds) {
		return nil
	}
	err := w.catalog.EditWhileOpening(func(m *manifest.Manifest) {
		if old.Uncovers(&next.Lifecycle) {
			buryExpired(m, old.Removable(w.keeper.Now()))
		}
		m.Retention = next
	})
	if err != nil {
		return fmt.Errorf("store the settings of retention: %w", err)
	}
	return nil
}

// buryExpired keeps what has expired from coming back under longer retention.
// Blocks lose it one by one, so what is left could be a value that was overwritten.
func buryExpired(m *manifest.Manifest, expired retention.Cutoff) {
	if _, highest := expired.Bounds(); highest > math.MinInt64 {
		m.Remove(order.Expiry, manifest.Tombstone{Times: timespan.Before(highest), Expired: &expired}, highest)
	}
}

// endGraces lets the latest settings take their full effect now.
func (w *warden) endGraces(why string) error {
	if err := w.settle(); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	st, notices := w.catalog.Current(), w.compactor.Announce()
	if st == nil || w.keepRetention || len(st.Manifest.Retention.Holds)+len(notices) == 0 {
		return nil
	}
	for _, n := range notices {
		_ = level.Warn(w.catalog.Dir.Logger).Log("msg", "Ending a grace period early: "+n.Loss(), "why", why)
	}
	return w.catalog.Edit(func(m *manifest.Manifest) {
		m.Retention.Holds = nil
		for i := range m.Blocks {
			m.Blocks[i].Arrived = 0
		}
	})
}

// watch is the warden's background work. diskIsFull says that writes are refused for want of room.
func (w *warden) watch(ctx context.Context, diskIsFull bool) error {
	if err := w.settle(); err != nil {
		return err
	}
	if err := w.compactor.Measure(ctx); err != nil {
		return err
	}
	notices := w.compactor.Announce()
	w.announce(notices)
	if diskIsFull && slices.ContainsFunc(notices, func(n plan.Notice) bool { return n.OnDisk }) {
		return w.endGraces("the disk is nearly full")
	}
	return nil
}

func (w *warden) announce(notices []plan.Notice) {
	w.mu.Lock()
	defer w.mu.Unlock()
	uptime := w.uptime()
	for _, n := range notices {
		if last, found := w.announced[n.Arrival]; !found || uptime-last >= announceEvery {
			_ = level.Warn(w.catalog.Dir.Logger).Log("msg", n.String())
			w.announced[n.Arrival] = uptime
		}
	}
}

// Notices returns what the operator should know now, as sentences.
func (s *Store) Notices() (notices []string) {
	for _, n := range s.compactor.Announce() {
		notices = append(notices, n.String())
	}
	if paths := s.catalog.SetAside(); len(paths) > 0 {
		notices = append(notices, fmt.Sprintf("%d files are set aside in %s: %s.", len(paths), filepath.Dir(paths[0]), catalog.SetAsideAdvice))
	}
	if b := s.options.Bucket; b != nil {
		if names := b.Archived(); len(names) > 0 {
			notices = append(notices, fmt.Sprintf("At least %d objects in the bucket are archived, such as %s: %v.", len(names), names[0], bucket.ErrArchived))
		}
	}
	if err := s.dir.CheckNested(); err != nil {
		notices = append(notices, err.Error()+".")
	}
	return notices
}

// Retention returns what queries do not show.
func (s *Store) Retention() retention.Cutoff { return s.keeper.Hidden() }

// Grace returns how long a change of the settings, or history that arrives under an ageing rule, loses nothing.
func (s *Store) Grace() time.Duration { return s.settings.Load().Grace }
