package store

import (
	"context"
	"errors"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

const (
	flushCheckEvery = time.Second
	tidyEvery       = time.Minute
)

// loops returns the store's background work.
func (s *Store) loops() []task.Loop {
	loops := []task.Loop{
		{Kind: task.Flush, Every: flushCheckEvery, Wake: s.wake.flush, Work: s.flushIfDue},
		{Kind: task.Merge, Every: tidyEvery, Wake: s.wake.merge, Work: func(ctx context.Context) error { return s.tidy(ctx, false) }},
	}
	if s.shipper != nil {
		loops = append(loops, s.shipper.Loops(s.wake.ship)...)
	}
	return loops
}

func (s *Store) advanceClock() {
	s.keeper.Clock.Advance(s.options.Uptime(), s.now(), s.journal.lastSample.Load())
}

// Flush writes all samples acknowledged so far into blocks, and drops their log.
func (s *Store) Flush(ctx context.Context) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	defer s.flusher.pause()()
	return s.flusher.flush(ctx)
}

func (s *Store) flushIfDue(ctx context.Context) error {
	s.advanceClock() // here too, as a long merge holds up the other loop
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	return s.flusher.flushIfDue(ctx)
}

func (s *Store) tidy(ctx context.Context, hurry bool) error {
	s.advanceClock()
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	return s.compactor.Tidy(ctx, hurry)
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

// Compact does now what background work would do with time: it flushes the
// head, applies deletes and retention, merges, and uploads.
func (s *Store) Compact(ctx context.Context) error {
	// A flush may fail for want of the room that tidying makes.
	flushErr := s.Flush(ctx)
	tidyErr := s.tidy(ctx, true)
	if err := errors.Join(flushErr, tidyErr); err != nil {
		return err
	}
	return s.Ship(ctx)
}

// Maintain does the background work that is due, once. It is for a Manual store.
// As in the background, each kind runs even if another has failed.
func (s *Store) Maintain(ctx context.Context) error {
	flushErr := s.flushIfDue(ctx)
	tidyErr := s.tidy(ctx, false)
	shipErr := s.Ship(ctx)
	return errors.Join(flushErr, tidyErr, shipErr)
}
