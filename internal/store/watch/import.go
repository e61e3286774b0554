package watch

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Import gathers the times of an import, which count from its End.
type Import struct {
	watch *Watch
	times timespan.Span
	after uint64
	// classes is its own copy of began, so that it needs no lock.
	classes, began *classes
}

// Import begins one that will commit after the change with the given number.
func (w *Watch) Import(times timespan.Span, after uint64) *Import {
	w.mu.Lock()
	defer w.mu.Unlock()
	im := &Import{w, times, after, newClasses(w.classes.selectors), w.classes}
	w.imports[im] = true
	for c := range w.claims {
		c.broken = c.broken || c.times.Overlaps(times)
	}
	return im
}

func (im *Import) timesOf(ls labels.Labels) *times {
	class := im.classes.of(ls)
	return &im.classes.all[class].written
}

// Series returns a source of the same samples, which notes their times.
func (im *Import) Series(ls labels.Labels, samples chunk.Source) chunk.Source {
	return &notingSource{samples, im.timesOf(ls)}
}

// End is also for an import that failed, as a part of it may have been committed.
func (im *Import) End() {
	w := im.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.imports, im)
	if im.began == w.classes {
		w.gather(im.classes)
		return
	}
	// The selectors are new since it began, so it may have changed any of them.
	for _, class := range im.classes.all {
		for i := range w.written {
			w.written[i] = w.written[i].Union(class.written.set()).Blurred(maxSpans)
		}
	}
}

// Importing returns the time that imports are writing now.
func (w *Watch) Importing() (times timespan.Set) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for im := range w.imports {
		times = times.With(im.times)
	}
	return times
}

type notingSource struct {
	samples chunk.Source
	times   *times
}

func (s *notingSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := s.samples.Next(buf)
	if batch != nil {
		for _, t := range batch.Times {
			s.times.add(t)
		}
	}
	return batch, err
}
