package store

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// ErrOvertaken is the failure of a Record whose claim no longer holds.
var ErrOvertaken = errors.New("a sender has written the same metric at the same time")

// Watch returns what notes the changes that senders, imports and deletes make.
func (s *Store) Watch() *watch.Watch { return s.writePath.watch }

// WatchHeads tells the Watch of all unflushed samples, for a reader that has not seen them come.
func (s *Store) WatchHeads() error {
	st, err := s.catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	for _, h := range st.Heads {
		if err := s.Watch().Head(s.ctx, h); err != nil {
			return err
		}
	}
	return nil
}

// Manifest returns the current one, which must not be changed. That of a closed store is empty.
func (b Books) Manifest() *manifest.Manifest {
	if st := b.store.catalog.Current(); st != nil {
		return st.Manifest
	}
	return &manifest.Manifest{}
}

// Record writes what fill appends, if the claim still holds. The Watch is not told.
func (s *Store) Record(claim *watch.Claim, fill func(storage.AppenderV2) error) error {
	a := s.newAppender()
	defer a.finish()
	if err := fill(a); err != nil || a.batch.Len() == 0 {
		return err
	}
	if a.batch.HasNewSeries() {
		if err := s.limit.checkMemory(s.catalog.Current()); err != nil {
			return err
		}
	}
	// In a group of its own, as the claim knows nothing of the others in a group.
	defer s.writePath.pause()()
	if !claim.Holds() {
		return ErrOvertaken
	}
	return fault.Contain(func() error { return s.writePath.writeGroup([]*request{a.request}) })
}

// writeSent is writeGroup for senders. It needs mu.
func (w *writePath) writeSent(group []*request) error {
	if err := w.writeGroup(group); err != nil {
		return err
	}
	ix := w.catalog.Current().NewestHead().Index
	for _, r := range group {
		w.watch.Sent(ix, &r.batch)
	}
	return nil
}

type importReader = func(mint, maxt int64, add AddSeries) error

// watchImport returns a reader that tells the Watch of its samples, once end is called.
func (s *Store) watchImport(options ImportOptions, read importReader) (watched importReader, end func()) {
	if options.ByRule {
		return read, func() {}
	}
	im := s.Watch().Import(timespan.Of(options.MinTime, options.MaxTime), s.Books().Manifest().Sequence)
	return func(mint, maxt int64, add AddSeries) error {
		return read(mint, maxt, func(ls labels.Labels, samples chunk.Source) error {
			if !options.signed {
				samples = overlay.Unsigned(samples)
			}
			return add(ls, im.Series(ls, samples))
		})
	}, im.End
}

// watchDelete tells the Watch which time each of its selectors is about to lose.
func (s *Store) watchDelete(ctx context.Context, times timespan.Span, matchers []*labels.Matcher) {
	s.Watch().Removing(func(selector watch.Selector) timespan.Span {
		if len(selector) == 0 || !selector.MayOverlap(matchers) {
			return timespan.None
		}
		first, last, err := s.Books().Lifetime(ctx, slices.Concat(selector, matchers))
		if err != nil {
			return times
		}
		return times.Within(timespan.Of(first, last))
	})
}
