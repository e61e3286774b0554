package store

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"sync"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// announceEvery repeats in the log that data is about to go.
const announceEvery = time.Hour

// warden takes over changes of the settings that remove data, and ends their grace.
type warden struct {
	*parts
	forecaster *forecaster

	mu sync.Mutex // allows one change at a time, and guards announced
	// announced is the uptime of the last announcement, or zero since a change.
	announced time.Duration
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
	if w.options.KeepRetention {
		return nil
	}
	settings, old := w.settings.Load(), &st.Manifest.Retention
	runtime := w.keeper.Clock.Reading().Runtime
	next, changed := *old, !old.Policy.Equal(&settings.Retention)
	if changed {
		next = old.With(settings.Retention, runtime)
		w.announced = 0
	}
	next = next.Lapsed(runtime, settings.Grace)
	if !changed && len(next.Holds) == len(old.Holds) {
		return nil
	}
	err := w.catalog.EditWhileOpening(func(m *manifest.Manifest) {
		if old.Uncovers(&next.Policy) {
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
		m.AddTombstone(manifest.Tombstone{MinTime: math.MinInt64, MaxTime: highest - 1, Expired: &expired})
	}
}

// endGrace lets the latest settings take their full effect now.
func (w *warden) endGrace(why string) error {
	if err := w.settle(); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	st := w.catalog.Current()
	if st == nil || w.options.KeepRetention || len(st.Manifest.Retention.Holds) == 0 {
		return nil
	}
	if d := w.forecaster.forecast(st); !d.isNothing() {
		_ = level.Warn(w.dir.Logger).Log("msg", "Ending the grace of a change of settings early: "+d.String(), "why", why)
	}
	return w.catalog.Edit(func(m *manifest.Manifest) { m.Retention.Holds = nil })
}

// pending returns what a grace still keeps, and when the first of it goes.
func (w *warden) pending() (doomed, time.Time) {
	st := w.catalog.Current()
	if st == nil || len(st.Manifest.Retention.Holds) == 0 {
		return doomed{}, time.Time{}
	}
	left := st.Manifest.Retention.Holds[0].Left(w.keeper.Clock.Reading().Runtime, w.settings.Load().Grace)
	return w.forecaster.forecast(st), w.options.Now().Add(max(left, 0))
}

// notice is empty if nothing is pending.
func (w *warden) notice() string {
	d, at := w.pending()
	if d.isNothing() {
		return ""
	}
	return fmt.Sprintf("The settings of retention or ageing have changed. At %s, %s. To keep it all, put the settings back before then.",
		catalog.FormatTime(at.UnixMilli()), d)
}

// watch is the warden's background work. diskIsFull says that writes are refused for want of room.
func (w *warden) watch(ctx context.Context, diskIsFull bool) error {
	if err := w.settle(); err != nil {
		return err
	}
	if err := w.forecaster.measure(ctx); err != nil {
		return err
	}
	w.announce()
	if d, _ := w.pending(); diskIsFull && d.onDisk {
		return w.endGrace("the disk is nearly full")
	}
	return nil
}

func (w *warden) announce() {
	w.mu.Lock()
	defer w.mu.Unlock()
	notice, uptime := w.notice(), w.options.Uptime()
	if notice != "" && (w.announced == 0 || uptime-w.announced >= announceEvery) {
		_ = level.Warn(w.dir.Logger).Log("msg", notice)
		w.announced = max(uptime, 1)
	}
}

// firstStanding returns the standing of a store that has none. The first
// release stored only a fingerprint of the ages, with each block.
func firstStanding(m *manifest.Manifest, wanted retention.Policy) retention.Standing {
	if len(m.Blocks) > 0 && m.Blocks[len(m.Blocks)-1].Trimmed == wanted.Fingerprint() {
		return retention.Standing{Policy: retention.Policy{Age: wanted.Age, Rules: wanted.Rules}}
	}
	return retention.Standing{}
}

// Notices returns what the operator should know now, as sentences.
func (s *Store) Notices() (notices []string) {
	if notice := s.warden.notice(); notice != "" {
		notices = append(notices, notice)
	}
	if paths := s.catalog.SetAside(); len(paths) > 0 {
		notices = append(notices, fmt.Sprintf("%d files are set aside in %s: %s.", len(paths), filepath.Dir(paths[0]), catalog.SetAsideAdvice))
	}
	return notices
}

// Retention returns what queries do not show.
func (s *Store) Retention() retention.Cutoff { return s.keeper.Hidden() }
