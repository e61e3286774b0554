package watch

import "github.com/dexor-adapter/dexor-adapter/internal/base/timespan"

const (
	// joinWithin is the distance, in milliseconds, up to which two samples make one span.
	joinWithin = 5 * 60_000
	// maxSpans bounds each set. Beyond it the shortest gaps count as changed.
	maxSpans = 64
)

// times gathers timestamps into spans. It is quick for those that follow each other.
type times struct {
	closed timespan.Set
	open   timespan.Span
	isOpen bool
}

func (ts *times) add(t int64) {
	// As unsigned, the distance is right for any two timestamps.
	switch open := &ts.open; {
	case !ts.isOpen:
		ts.open, ts.isOpen = timespan.At(t), true
	case open.Holds(t):
	case t > open.Max && uint64(t-open.Max) <= joinWithin:
		open.Max = t
	case t < open.Min && uint64(open.Min-t) <= joinWithin:
		open.Min = t
	default:
		ts.closed, ts.open = ts.set(), timespan.At(t)
	}
}

func (ts *times) set() timespan.Set {
	if !ts.isOpen || ts.closed.Covers(ts.open) {
		return ts.closed
	}
	return ts.closed.With(ts.open).Blurred(maxSpans)
}
