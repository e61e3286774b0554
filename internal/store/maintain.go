package store

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

const (
	flushCheckEvery = time.Second
	watchEvery      = 5 * time.Second
	tidyEvery       = time.Minute
)

// signals wake the background loops.
type signals struct{ flush, watch, merge, clean, age, fit, ship task.Signal }

func newSignals() *signals {
	s := &signals{}
	for _, signal := range []*task.Signal{&s.flush, &s.watch, &s.merge, &s.clean, &s.age, &s.fit, &s.ship} {
		*signal = task.NewSignal()
	}
	return s
}

// changed wakes the loops that go by the manifest.
func (s *signals) changed() {
	for _, signal := range []task.Signal{s.merge, s.clean, s.age, s.fit, s.ship} {
		signal.Raise()
	}
}

// step is one piece of the store's upkeep.
type step func(context.Context) error

func (s *Store) loops() []task.Loop {
	loops := []task.Loop{
		{Kind: task.Flush, Every: flushCheckEvery, Wake: s.wake.flush, Work: s.flushIfDue},
		{Kind: task.Retention, Every: watchEvery, Wake: s.wake.watch, Work: s.watch},
		{Kind: task.Merge, Every: tidyEvery, Wake: s.wake.merge, Work: s.keepUp(plan.Merging)},
		{Kind: task.Retention, Every: tidyEvery, Wake: s.wake.clean, Work: s.keepUp(plan.Cleaning)},
		{Kind: task.Merge, Every: tidyEvery, Wake: s.wake.age, Work: s.keepUp(plan.Ageing)},
		{Kind: task.Retention, Every: tidyEvery, Wake: s.wake.fit, Work: s.reach(plan.Fitting, 0)},
	}
	if s.shipper != nil {
		loops = append(loops, s.shipper.Loops(s.wake.ship)...)
	}
	return loops
}

func (s *Store) advanceClock() {
	newest := int64(math.MinInt64)
	if st := s.catalog.Current(); st != nil {
		newest = st.NewestHead().Stats().MaxTime
	}
	s.keeper.Clock.Advance(s.options.Uptime(), s.now(), newest, s.writePath.lastSample.Load())
}

func (s *Store) flushIfDue(ctx context.Context) error {
	s.advanceClock()
	return s.flusher.flushIfDue(ctx)
}

func (s *Store) watch(ctx context.Context) error {
	s.advanceClock()
	balance, err := s.room.Balance()
	if err != nil {
		return err
	}
	return s.warden.watch(ctx, balance.IsFull())
}

func (s *Store) keepUp(lane plan.Lanes) step {
	return func(ctx context.Context) error { return s.compactor.KeepUp(ctx, lane) }
}

func (s *Store) reach(lanes, ahead plan.Lanes) step {
	return func(ctx context.Context) error { return s.compactor.Reach(ctx, lanes, ahead) }
}

func (s *Store) endGraces(why string) step {
	return func(context.Context) error { return s.warden.endGraces(why) }
}

func (s *Store) checkCleaned(context.Context) error { return s.compactor.Uncleanable() }

// inTurn runs steps until ctx ends or the store closes. Each runs even if another
// has failed, as in the background: a flush may lack the room that cleaning makes.
func (s *Store) inTurn(ctx context.Context, steps ...step) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	s.advanceClock()
	var errs []error
	for _, step := range steps {
		if ctx.Err() != nil {
			return errors.Join(append(errs, ctx.Err())...)
		}
		errs = append(errs, fault.Contain(func() error { return step(ctx) }))
	}
	return errors.Join(errs...)
}

// Flush writes all samples acknowledged so far into blocks, and drops their log.
func (s *Store) Flush(ctx context.Context) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	resume, err := s.flusher.pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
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

// The calls below do the work for what the store has after their flush, at that
// time. So they end, whatever is written meanwhile.

// Merge flushes the head, does every merge that would come with time, and uploads. It leaves graces to run.
func (s *Store) Merge(ctx context.Context) error {
	return s.inTurn(ctx, s.Flush, s.reach(plan.AllLanes&^plan.Ageing, plan.Merging), s.Ship)
}

// CompactWithinGraces does now all that background work would do with time, but
// for what a grace holds back: it flushes the head, merges, applies deletes,
// retention and ageing, and uploads.
func (s *Store) CompactWithinGraces(ctx context.Context) error {
	return s.inTurn(ctx, s.Flush, s.reach(plan.AllLanes, plan.AllLanes), s.checkCleaned, s.Ship)
}

// Compact is CompactWithinGraces, but ends the graces after its flush.
func (s *Store) Compact(ctx context.Context) error {
	return s.inTurn(ctx, s.Flush, s.endGraces("/api/v1/admin/tsdb/compact was called"), s.reach(plan.AllLanes, plan.AllLanes), s.checkCleaned, s.Ship)
}

// CleanWithinGraces takes deleted and expired samples off the disk and out of the bucket.
func (s *Store) CleanWithinGraces(ctx context.Context) error {
	return s.inTurn(ctx, s.reach(plan.Cleaning|plan.Fitting, plan.Cleaning), s.checkCleaned, s.Ship)
}

// CleanTombstones ends the graces, and then is CleanWithinGraces.
func (s *Store) CleanTombstones(ctx context.Context) error {
	return s.inTurn(ctx, s.endGraces("/api/v1/admin/tsdb/clean_tombstones was called"), s.CleanWithinGraces)
}

// Maintain does the background work that is due, once. It is for a Manual store.
func (s *Store) Maintain(ctx context.Context) error {
	return s.inTurn(ctx, s.flushIfDue, s.watch, s.reach(plan.AllLanes, 0), s.Ship)
}
