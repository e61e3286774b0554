package store

import (
	"context"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// Delete hides the samples and exemplars from mint to maxt of the series that
// meet the matchers. It concerns what is stored now, not what is written later.
func (s *Store) Delete(ctx context.Context, mint, maxt int64, matchers ...*labels.Matcher) error {
	if mint > maxt {
		return fmt.Errorf("the range to delete ends (%d) before it starts (%d)", maxt, mint)
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	f := s.flusher
	resume, err := f.pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	st := s.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	hadExemplars := s.annex.DeleteExemplars(func(e annex.Exemplar) bool {
		return mint <= e.Ts && e.Ts <= maxt && serieskey.LabelsMatch(e.Series, matchers)
	})
	if hadExemplars {
		f.annexStale = true
	}
	// Tombstones concern blocks only, so whatever is to go must be in one first.
	inHead, err := st.NewestHead().Select(ctx, mint, maxt, matchers)
	if err != nil {
		return err
	}
	if len(inHead) > 0 || f.annexStale || f.frozen != nil || s.writePath.unsure.Load() {
		if err := f.flush(ctx); err != nil {
			return err
		}
	}
	s.watchDelete(ctx, timespan.Of(mint, maxt), matchers)
	present := s.presentOf(ctx, matchers)
	err = s.catalog.Edit(func(m *manifest.Manifest) {
		m.Remove(order.Delete, manifest.Tombstone{Times: timespan.Of(mint, maxt), Matchers: matchers}, present)
	})
	if err != nil {
		return err
	}
	f.afterDelete(ctx, mint, maxt, matchers)
	return nil
}

// maxClockLead is how far ahead, in milliseconds, a sample may be and still count as the present of its series.
const maxClockLead = 24 * 3600_000

// presentOf returns the time, or that of the latest sample of some series if their sender's clock is ahead.
func (s *Store) presentOf(ctx context.Context, matchers []*labels.Matcher) int64 {
	now, last := s.now(), s.Stats().MaxTime
	if last > now {
		if _, own, err := s.Books().Lifetime(ctx, matchers); err == nil {
			last = own
		}
	}
	return min(max(now, last), now+maxClockLead)
}
