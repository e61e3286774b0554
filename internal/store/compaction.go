package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// Compact does now what background work would do with time: it flushes the
// head, applies deletes and retention, merges, and uploads.
func (s *Store) Compact(ctx context.Context) error {
	if err := errors.Join(s.Flush(ctx), s.tidy(ctx, true)); err != nil {
		return err
	}
	return s.Ship(ctx)
}

// Maintain does the background work that is due, once. It is for a Manual store.
func (s *Store) Maintain(ctx context.Context) error {
	return errors.Join(s.flushIfDue(ctx), s.tidy(ctx, false), s.Ship(ctx))
}

// tidy applies retention and deletes, and merges. With hurry it waits for nothing.
func (s *Store) tidy(ctx context.Context, hurry bool) error {
	s.mergeMu.Lock()
	defer s.mergeMu.Unlock()
	if s.current() == nil {
		return ErrClosed
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	s.advanceClock()
	if err := s.dropDeadBlocks(); err != nil {
		return err
	}
	// One block that cannot be read, as when the bucket is down, must not hold up the others.
	var failed []manifest.FileID
	var errs []error
	barred := func(b *manifest.Block) bool { return s.isDamaged(b.Name()) || slices.Contains(failed, b.ID) }
	for ctx.Err() == nil {
		limit, err := s.mergeLimit()
		if err != nil {
			return err
		}
		planner := compact.Planner{Now: s.now(), Hurry: hurry, MaxBytes: limit, MaxSeries: s.mergeSeries, Barred: barred}
		run := planner.Next(s.current().manifest.Blocks)
		if run == nil {
			break
		}
		if err := s.rewrite(ctx, run, false); errors.Is(err, errTooManySeries) {
			s.mergeSeries = max(compact.Series(run)/2, 1)
			s.warn("Merging fewer blocks at a time", err)
		} else if err != nil {
			errs = append(errs, err)
			if !isDamage(err) {
				for _, b := range run {
					failed = append(failed, b.ID)
				}
			}
		}
	}
	return errors.Join(append(errs, s.cleanBlocks(ctx, hurry), s.limitSize(ctx))...)
}

// rewrite replaces neighbours in write order with one block, less what is
// deleted or expired. With salvage it leaves out what cannot be read.
func (s *Store) rewrite(ctx context.Context, run []manifest.Block, salvage bool) error {
	st, err := s.acquire()
	if err != nil {
		return err
	}
	defer st.release()
	inRun := func(b manifest.Block) bool {
		return slices.ContainsFunc(run, func(other manifest.Block) bool { return other.ID == b.ID })
	}
	start, base := time.Now(), s.retentionMask()
	var inputs []*overlay.Input
	var lastWrite int64
	for i, b := range st.manifest.Blocks {
		if !inRun(b) {
			continue
		}
		lastWrite = max(lastWrite, b.Written)
		r, err := st.handles[i].reader(ctx)
		if err != nil && salvage {
			continue
		} else if err != nil {
			return fmt.Errorf("merge: %w", err)
		}
		defer r.Close()
		inputs = append(inputs, overlay.FromBlock(ctx, r, st.maskOf(i, base), math.MinInt64, math.MaxInt64, nil))
	}
	fill := copySeries(overlay.NewSet(inputs...))
	if salvage {
		fill = skipDamage(fill)
	}
	var indexLimit int64
	if len(run) > 1 { // one block must be rewritten whatever it takes
		indexLimit = s.settings.Load().MergeBytes
	}
	merged, err := s.writeBlock(ctx, base, indexLimit, fill)
	if err != nil {
		return fmt.Errorf("merge: %w", err)
	}
	for i := range merged {
		// Deletes made since st still concern it.
		merged[i].Cleaned, merged[i].Written = st.manifest.LastTombstone, lastWrite
	}
	err = s.commit((&manifest.Manifest{Blocks: merged}).Files(isOnDisk), nil, func(m *manifest.Manifest) {
		at := slices.IndexFunc(m.Blocks, inRun)
		m.Blocks = slices.Insert(slices.DeleteFunc(m.Blocks, inRun), at, merged...)
	})
	if err != nil {
		return fmt.Errorf("merge: %w", err)
	}
	s.metrics.done(taskMerge, start)
	_ = level.Info(s.logger).Log("msg", "Rewrote blocks", "inputs", len(run), "outputs", len(merged), "duration", time.Since(start))
	return nil
}

// maskOf returns base with the tombstones that concern block i.
func (st *state) maskOf(i int, base *overlay.Mask) *overlay.Mask {
	return &overlay.Mask{Tombstones: st.manifest.TombstonesOf(&st.manifest.Blocks[i]), Policy: base.Policy, Now: base.Now}
}
