package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// countedFirst is the latest time, in milliseconds, which is read by itself, as most gaps lie there.
const countedFirst = 6 * 3600_000

// Tallier keeps a store's tally true: it reads what is uncounted, follows
// losses, and saves the result. A store has at most one.
type Tallier struct {
	*tally.Tally
	store *Store
	// AwaitsPeer is saved with the tally.
	AwaitsPeer atomic.Bool

	mu sync.Mutex // guards these
	// losses are the files, and through the last change, that the tally accounts for.
	losses  []string
	through uint64
	saved   [sha256.Size]byte
}

// StartTally makes the store count all that it takes from now on. Call it once.
func (s *Store) StartTally() *Tallier {
	t := &Tallier{Tally: s.writePath.tally, store: s}
	saved := t.load()
	t.Start(saved)
	// The heads come first, so that a flush between the two hides nothing.
	unflushed := s.unflushedTimes()
	m := s.Books().Manifest()
	if t.through = m.Sequence; saved != nil {
		t.Doubt(m.Changes.Since(saved.Through).Written().Union(unflushed)...)
		t.losses = saved.Losses
	}
	t.followLosses(m)
	stored := unflushed.Hull()
	for i := range m.Blocks {
		stored = stored.Hull(m.Blocks[i].Span())
	}
	if stored.IsEmpty() {
		for _, times := range t.Uncounted() {
			_ = t.Count(s.ctx, times) // what fails stays uncounted
		}
	}
	return t
}

// load returns nil unless there is a saved tally of this very store.
func (t *Tallier) load() *tally.Saved {
	contents, err := t.store.dir.ReadFile(tally.FileName)
	var saved *tally.Saved
	if err == nil {
		saved, err = tally.Decode(contents)
	}
	if err != nil {
		if !errors.Is(err, os.ErrNotExist) {
			t.store.dir.Warn("The samples will be read once more, to compare them with those of peers", err)
		}
		return nil
	}
	t.AwaitsPeer.Store(saved.AwaitsPeer)
	isLatest := func(c order.Change) bool { return c.Numbers.Last == saved.Latest }
	if saved.Latest != 0 && !slices.ContainsFunc(t.store.Books().Manifest().Changes, isLatest) {
		return nil
	}
	return saved
}

// unflushedTimes errs towards more.
func (s *Store) unflushedTimes() timespan.Set {
	w := watch.New()
	w.Select([]watch.Selector{nil}, 0)
	st := s.catalog.Current()
	for i := 0; st != nil && i < len(st.Heads); i++ {
		if err := w.Head(s.ctx, st.Heads[i]); err != nil {
			return timespan.SetOf(timespan.All)
		}
	}
	return w.Take(0).Written[0]
}

func (t *Tallier) followLosses(m *manifest.Manifest) {
	var files []string
	for _, loss := range m.Losses {
		if files = append(files, loss.File); !slices.Contains(t.losses, loss.File) {
			t.Doubt(timespan.Of(loss.MinTime, loss.MaxTime))
		}
	}
	t.losses = files
}

// Follow takes up what the store has lost or been given back, and drops the hours that it no longer keeps.
func (t *Tallier) Follow() {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.store.Books().Manifest()
	t.followLosses(m)
	for _, c := range m.Changes.Since(t.through) {
		if c.Kind == order.Restore {
			t.Doubt(c.Times...)
		}
	}
	if m.Sequence > t.through {
		cutoff := t.store.keeper.Removable()
		lowest, _ := cutoff.Bounds()
		t.Forget(timespan.Before(lowest))
		t.through = m.Sequence
	}
	t.Fold()
}

// Save writes the tally and the latest refusals of series, if they have changed.
func (t *Tallier) Save() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.store.limit.refusals.commit(t.store.catalog); err != nil {
		return err
	}
	st := t.store.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	saved := t.Tally.Save(t.through, func(h *head.Head) bool {
		now := t.store.catalog.Current() // a head may have begun since
		return h != nil && (now == nil || slices.Contains(st.Heads, h) || slices.Contains(now.Heads, h))
	})
	if changes := t.store.Books().Manifest().Changes; len(changes) > 0 {
		saved.Latest = changes[len(changes)-1].Numbers.Last
	}
	saved.Losses, saved.AwaitsPeer = t.losses, t.AwaitsPeer.Load()
	contents := saved.Encode()
	if sum := sha256.Sum256(contents); sum != t.saved {
		if err := t.store.Books().WriteFile(tally.FileName, contents); err != nil {
			return fmt.Errorf("save the file %s: %w", tally.FileName, err)
		}
		t.saved = sum
	}
	return nil
}

// Next returns the time to Count next, or none. It goes from the newest back,
// and takes as much of a partition as it can, so that no block is read twice.
func (t *Tallier) Next(passOver timespan.Set) timespan.Span {
	left := t.Uncounted().Without(passOver...)
	if len(left) == 0 {
		return timespan.None
	}
	next, stats := left[len(left)-1], t.store.Stats()
	recent := tally.Hour{Number: tally.HourOf(t.store.now() - countedFirst)}
	if next.Max >= recent.Times().Min {
		return next.Within(timespan.Of(recent.Times().Min, math.MaxInt64))
	}
	newest := int64(math.MinInt64)
	if stats.Head.MinTime <= next.Max {
		newest = stats.Head.MaxTime
	}
	for _, b := range stats.Blocks {
		if b.MinTime <= next.Max {
			newest = max(newest, b.MaxTime)
		}
	}
	first, _ := manifest.PartitionRange(manifest.PartitionOf(min(newest, next.Max)))
	return next.Within(timespan.Of(first, math.MaxInt64))
}

// Count reads some whole hours that are uncounted.
func (t *Tallier) Count(ctx context.Context, times timespan.Span) error {
	return t.Recount(times, func(counter *tally.Counter) error {
		q, err := t.store.Kept().Querier(times.Min, times.Max)
		if err != nil {
			return err
		}
		defer q.Close()
		var buf chunk.Samples
		set := q.Select(ctx, true, nil)
		for set.Next() {
			parts := set.At().(interface{ Parts() []overlay.Part }).Parts()
			for samples, more := counter.Series(set.At().Labels(), overlay.Samples(parts)), true; more; {
				batch, err := samples.Next(&buf)
				if err != nil {
					return err
				}
				more = batch != nil
			}
		}
		return set.Err()
	})
}
