// Package watch notes at which times the series of some selectors change, as it
// happens. The log of changes in package order knows only whole flushes, hours
// later. A Watch is in memory alone: after a crash, its reader falls back on that log.
package watch

import (
	"context"
	"math"
	"sync"
	"weak"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// Changes has a set of times for each selector.
type Changes struct {
	Written, Removed []timespan.Set
	// Through is a number in the order of changes. All up to it are in these Changes, or in earlier ones.
	Through uint64
}

// Watch is safe for concurrent use. No other lock is taken under its own, but that of an index.
type Watch struct {
	mu sync.Mutex
	// classes is replaced when the selectors are.
	classes          *classes
	written, removed []timespan.Set
	// classOf has one more than the class of each series of index, or zero if that is not known yet.
	index   weak.Pointer[index.Memory]
	classOf []uint32
	builder labels.ScratchBuilder
	claims  map[*Claim]bool
	imports map[*Import]bool
}

// New returns a Watch of no selectors.
func New() *Watch {
	return &Watch{classes: newClasses(nil), claims: map[*Claim]bool{}, imports: map[*Import]bool{}}
}

// Select replaces the selectors, which other calls name by their places. It
// returns what Take would have for the old ones.
func (w *Watch) Select(selectors []Selector, latest uint64) Changes {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.gather(w.classes)
	w.classes, w.classOf = newClasses(selectors), nil
	return w.take(latest)
}

// Sent notes a batch that has been applied to a head with this index.
func (w *Watch) Sent(ix *index.Memory, b *head.Batch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.classes.selectors) == 0 {
		return
	}
	w.follow(ix)
	claimed := timespan.None
	for c := range w.claims {
		claimed = claimed.Hull(c.times)
	}
	b.EachSample(func(series uint32, t int64) {
		class := w.class(ix, series)
		class.written.add(t)
		if claimed.Holds(t) {
			w.breakClaims(class, t)
		}
	})
}

// follow makes classOf that of ix.
func (w *Watch) follow(ix *index.Memory) {
	if w.index.Value() != ix {
		w.index, w.classOf = weak.Make(ix), nil
	}
	if missing := ix.Len() - len(w.classOf); missing > 0 {
		w.classOf = append(w.classOf, make([]uint32, missing)...)
	}
}

func (w *Watch) class(ix *index.Memory, series uint32) *class {
	if w.classOf[series] == 0 {
		w.builder.Reset()
		ix.Range(series, w.builder.Add)
		w.classOf[series] = w.classes.of(w.builder.Labels()) + 1
	}
	return w.classes.all[w.classOf[series]-1]
}

// longSeries is the lifetime in a head beyond which it is worth looking for the gaps between samples.
const longSeries = 6 * 3600_000

// Head notes all that a head has, whoever wrote it.
func (w *Watch) Head(ctx context.Context, h *head.Head) error {
	im, builder := w.Import(timespan.None, math.MaxUint64), labels.ScratchBuilder{}
	defer im.End()
	var buf chunk.Samples
	for id := range uint32(h.Index.Len()) {
		first, last, exists := h.Lifetime(id)
		if !exists {
			continue
		}
		ls := h.Labels(id, &builder)
		if timespan.Of(first, last).Length() <= longSeries {
			written := im.timesOf(ls)
			if !written.closed.Covers(timespan.Of(first, last)) {
				written.closed = written.closed.With(timespan.Of(first, last)).Blurred(maxSpans)
			}
			continue
		}
		for samples := im.Series(ls, h.Samples(ctx, id, first, last)); ; {
			batch, err := samples.Next(&buf)
			if err != nil {
				return err
			} else if batch == nil {
				break
			}
		}
	}
	return nil
}

// Removing notes a removal before it is committed. lost says which time a selector loses by it.
func (w *Watch) Removing(lost func(Selector) timespan.Span) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for asked := (*classes)(nil); asked != w.classes; {
		asked = w.classes
		w.mu.Unlock()
		spans := make([]timespan.Span, len(asked.selectors))
		for i, s := range asked.selectors {
			spans[i] = lost(s)
		}
		w.mu.Lock()
		for i := 0; i < len(spans) && asked == w.classes; i++ {
			w.removed[i] = w.removed[i].With(spans[i]).Blurred(maxSpans)
		}
	}
}

// Take returns the changes since the last call. latest is the number of the last change before this one.
func (w *Watch) Take(latest uint64) Changes {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.gather(w.classes)
	return w.take(latest)
}

func (w *Watch) take(latest uint64) Changes {
	changes, n := Changes{Written: w.written, Removed: w.removed, Through: latest}, len(w.classes.selectors)
	w.written, w.removed = make([]timespan.Set, n), make([]timespan.Set, n)
	for im := range w.imports {
		changes.Through = min(changes.Through, im.after)
	}
	return changes
}

// gather moves the times of classes to their selectors.
func (w *Watch) gather(c *classes) {
	for _, class := range c.all {
		set := class.written.set()
		class.written = times{}
		for _, i := range class.selectors {
			w.written[i] = w.written[i].Union(set).Blurred(maxSpans)
		}
	}
}

// Removed returns what a selector has lost since the last Take.
func (w *Watch) Removed(selector int) timespan.Set {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.removed[selector]
}
