package store

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

const (
	flushCheckEvery = time.Second
	watchEvery      = 5 * time.Second
	tidyEvery       = time.Minute
)

// upkeep is the store's background work.
type upkeep struct{ *Store }

func (u upkeep) loops() []task.Loop {
	loops := []task.Loop{
		{Kind: task.Flush, Every: flushCheckEvery, Wake: u.wake.flush, Work: u.flushIfDue},
		{Kind: task.Retention, Every: watchEvery, Wake: u.wake.watch, Work: u.watch},
		{Kind: task.Merge, Every: tidyEvery, Wake: u.wake.merge, Work: u.merge},
		{Kind: task.Retention, Every: tidyEvery, Wake: u.wake.clean, Work: u.clean},
		{Kind: task.Merge, Every: tidyEvery, Wake: u.wake.age, Work: u.age},
	}
	if u.shipper != nil {
		loops = append(loops, u.shipper.Loops(u.wake.ship)...)
	}
	return loops
}

func (u upkeep) advanceClock() {
	newest := int64(math.MinInt64)
	if st := u.catalog.Current(); st != nil {
		newest = st.NewestHead().Stats().MaxTime
	}
	u.keeper.Clock.Advance(u.options.Uptime(), u.now(), newest, u.journal.lastSample.Load())
}

func (u upkeep) flushIfDue(ctx context.Context) error {
	u.advanceClock()
	return u.flusher.flushIfDue(ctx)
}

func (u upkeep) watch(ctx context.Context) error {
	u.advanceClock()
	st := u.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	// A flush gives the log's room back, and a job its own, so neither makes the disk full.
	room, err := u.diskRoom(st, 0)
	if err != nil {
		return err
	}
	room.free += u.journal.logBytes()
	return u.warden.watch(ctx, room.isShort())
}

func (u upkeep) merge(ctx context.Context) error { return u.compactor.Merge(ctx, false) }

func (u upkeep) clean(ctx context.Context) error { return u.compactor.Clean(ctx, false) }

func (u upkeep) age(ctx context.Context) error { return u.compactor.Age(ctx, false) }

// inTurn runs steps until the store closes. Each runs even if another has
// failed, as in the background: a flush may lack the room that cleaning makes.
func (u upkeep) inTurn(ctx context.Context, steps ...func(context.Context) error) error {
	ctx, cancel := u.untilClosed(ctx)
	defer cancel()
	u.advanceClock()
	var errs []error
	for _, step := range steps {
		errs = append(errs, step(ctx))
	}
	return errors.Join(errs...)
}

func (u upkeep) endGrace(why string) func(context.Context) error {
	return func(context.Context) error { return u.warden.endGrace(why) }
}

func (u upkeep) mergeNow(ctx context.Context) error { return u.compactor.Merge(ctx, true) }

func (u upkeep) ageNow(ctx context.Context) error { return u.compactor.Age(ctx, true) }

func (u upkeep) cleanNow(ctx context.Context) error {
	if err := u.compactor.Clean(ctx, true); err != nil {
		return err
	}
	return u.compactor.Uncleanable()
}

// Flush writes all samples acknowledged so far into blocks, and drops their log.
func (s *Store) Flush(ctx context.Context) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	defer s.flusher.pause()()
	return s.flusher.flush(ctx)
}

// Ship brings the bucket, if there is one, up to date, and evicts old blocks from the disk.
func (s *Store) Ship(ctx context.Context) error {
	if s.shipper == nil {
		return nil
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	return s.shipper.Ship(ctx)
}

// Merge flushes the head, does every merge that would come with time, and
// uploads. It leaves a grace to run.
func (s *Store) Merge(ctx context.Context) error {
	u := upkeep{s}
	return u.inTurn(ctx, s.Flush, u.mergeNow, u.clean, s.Ship)
}

// Compact does now all that background work would do with time: it ends a grace,
// flushes the head, merges, applies deletes, retention and ageing, and uploads.
func (s *Store) Compact(ctx context.Context) error {
	u := upkeep{s}
	return u.inTurn(ctx, u.endGrace("the compact route was called"), s.Flush, u.mergeNow, u.cleanNow, u.mergeNow, u.ageNow, s.Ship)
}

// CleanTombstones ends a grace, and takes deleted and expired samples off the disk and out of the bucket.
func (s *Store) CleanTombstones(ctx context.Context) error {
	u := upkeep{s}
	return u.inTurn(ctx, u.endGrace("clean_tombstones was called"), u.cleanNow, s.Ship)
}

// Maintain does the background work that is due, once. It is for a Manual store.
func (s *Store) Maintain(ctx context.Context) error {
	u := upkeep{s}
	return u.inTurn(ctx, u.flushIfDue, u.watch, u.merge, u.clean, u.age, s.Ship)
}
