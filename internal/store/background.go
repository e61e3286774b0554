package store

import (
	"context"
	"time"

	"github.com/go-kit/log/level"
)

// signal wakes a loop. Raising it never blocks.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

const (
	flushCheckEvery = time.Second
	tidyEvery       = time.Minute
	firstRetry      = time.Second
	lastRetry       = time.Minute
)

func (s *Store) startBackground() {
	s.loop(taskFlush, flushCheckEvery, s.wake.flush, s.flushIfDue)
	s.loop(taskMerge, tidyEvery, s.wake.merge, func(ctx context.Context) error { return s.tidy(ctx, false) })
	if b := s.options.Bucket; b != nil {
		s.loop(taskUpload, tidyEvery, s.wake.ship, s.Ship)
		s.loop(taskLease, b.Heartbeat(), nil, b.Hold)
	}
}

// loop runs work at intervals and when woken. After a failure it backs off.
func (s *Store) loop(task string, every time.Duration, wake signal, work func(context.Context) error) {
	s.background.Go(func() {
		for wait, retry, woken := every, firstRetry, wake; ; {
			select {
			case <-s.ctx.Done():
				return
			case <-time.After(wait):
			case <-woken:
			}
			if err := work(s.ctx); err == nil || s.ctx.Err() != nil {
				wait, retry, woken = every, firstRetry, wake
			} else {
				wait, retry, woken = retry, min(2*retry, lastRetry), nil
				if wake == nil {
					wait = min(wait, every)
				}
				s.metrics.failures.WithLabelValues(task).Inc()
				_ = level.Error(s.logger).Log("msg", "Background work failed and will be tried again", "task", task, "in", wait, "err", err)
			}
		}
	})
}

func (s *Store) flushIfDue(ctx context.Context) error {
	s.advanceClock() // here too, as a long merge holds up the other loop
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	st := s.current()
	if st == nil {
		return ErrClosed
	}
	h := st.newestHead()
	if s.flushes.frozen != nil || s.headLoad(h) >= 1 || s.headAge() >= s.settings.Load().FlushAge ||
		s.flushes.shortOfSpace.Load() && s.writer.bytes.Load() > 0 || s.flushes.shortOfMemory.Load() && s.headAge() >= minShortAge {
		return s.flushLocked(ctx)
	}
	return nil
}
