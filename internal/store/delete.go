package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Delete hides the samples and exemplars from mint to maxt of the series that
// meet the matchers. It concerns what is stored now, not what is written later.
func (s *Store) Delete(ctx context.Context, mint, maxt int64, matchers ...*labels.Matcher) error {
	if mint > maxt {
		return fmt.Errorf("the range to delete ends (%d) before it starts (%d)", maxt, mint)
	}
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	st := s.current()
	if st == nil {
		return ErrClosed
	}
	// Tombstones concern blocks only, so whatever is to go must be in one first.
	if s.annex.DeleteExemplars(func(e annex.Exemplar) bool {
		return mint <= e.Ts && e.Ts <= maxt && serieskey.LabelsMatch(e.Series, matchers)
	}) {
		s.flushes.annexStale = true
	}
	inHead, err := st.newestHead().Select(ctx, mint, maxt, matchers)
	if err == nil && (len(inHead) > 0 || s.flushes.annexStale || s.flushes.frozen != nil || s.writer.unsure.Load()) {
		err = s.flushLocked(ctx)
	}
	if err != nil {
		return err
	}
	return s.addTombstone(matchers, mint, maxt)
}

func (s *Store) addTombstone(matchers []*labels.Matcher, mint, maxt int64) error {
	return s.edit(func(m *manifest.Manifest) {
		m.LastTombstone++
		m.Tombstones = append(m.Tombstones, manifest.Tombstone{Number: m.LastTombstone, Matchers: matchers, MinTime: mint, MaxTime: maxt})
	})
}

// CleanTombstones takes deleted samples off the disk and out of the bucket.
func (s *Store) CleanTombstones(ctx context.Context) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	s.mergeMu.Lock()
	err := ErrClosed
	if s.current() != nil {
		err = s.cleanBlocks(ctx, true)
	}
	s.mergeMu.Unlock()
	return errors.Join(err, s.Ship(ctx))
}
