package peer

import (
	"slices"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

const (
	firstRetry = 5 * time.Second
	lastRetry  = time.Hour
)

// setbacks are stretches of time whose work has failed. They wait longer after
// each failure, so that a damaged block neither holds up the rest nor is read again and again.
type setbacks struct {
	mu   sync.Mutex // guards list
	list []setback
}

type setback struct {
	times timespan.Span
	err   error
	pause time.Duration
	until time.Time
}

func (s *setbacks) fail(times timespan.Span, err error, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pause := firstRetry
	for _, earlier := range s.list {
		if earlier.times.Overlaps(times) {
			pause = max(pause, min(2*earlier.pause, lastRetry))
		}
	}
	s.list = slices.DeleteFunc(s.list, func(b setback) bool { return b.times.Overlaps(times) })
	s.list = append(s.list, setback{times, err, pause, now.Add(pause)})
}

func (s *setbacks) succeed(times timespan.Span) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = slices.DeleteFunc(s.list, func(b setback) bool { return b.times.Overlaps(times) })
}

// waiting returns the time that must not be tried yet. The zero Time gives all of it.
func (s *setbacks) waiting(now time.Time) (times timespan.Set) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.list {
		if now.Before(b.until) {
			times = times.With(b.times)
		}
	}
	return times
}

// latest returns the time and the error of the latest failure, or "".
func (s *setbacks) latest() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.list) == 0 {
		return ""
	}
	last := s.list[len(s.list)-1]
	return describe(last.times) + ": " + last.err.Error()
}
