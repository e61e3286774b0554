package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// flushState's plain fields are guarded by flushMu.
type flushState struct {
	// frozen is the head being flushed. It stays after a failure, for the next try.
	frozen *frozenHead
	// annexVersion is that of the annex file, unless annexStale.
	annexVersion uint64
	annexStale   bool

	frozenBytes                 atomic.Int64 // of its log
	shortOfSpace, shortOfMemory atomic.Bool
}

type frozenHead struct {
	head       *head.Head
	partitions []int64
	segments   []string
	// nextSegment is below the number of any later segment.
	nextSegment  uint64
	annex        annex.Updates
	annexVersion uint64
}

// Flush writes all samples acknowledged so far into blocks, and drops their log.
func (s *Store) Flush(ctx context.Context) error {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	return s.flushLocked(ctx)
}

func (s *Store) flushLocked(ctx context.Context) error {
	switch {
	case s.current() == nil:
		return ErrClosed
	case s.options.ReadOnly:
		return errReadOnly
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	if s.flushes.frozen != nil {
		if err := s.writeFrozen(ctx); err != nil {
			return err
		}
	}
	s.freeze()
	return s.writeFrozen(ctx)
}

// minPruneAge keeps a head too young to have seen every scrape from deciding,
// under a series limit, which series are still active.
const minPruneAge = 10 * time.Minute

func (s *Store) headAge() time.Duration {
	return s.options.Uptime() - time.Duration(s.writer.began.Load())
}

// shouldPrune reports whether the next head should start with an index of only h's series.
func (s *Store) shouldPrune(h *head.Head) bool {
	settings, indexed := s.settings.Load(), int64(h.Index.Len())
	idle := indexed - h.Stats().Series
	if settings.MaxSeries == 0 {
		return 4*idle > indexed
	}
	return s.headAge() >= min(minPruneAge, settings.FlushAge) && (4*idle > indexed || idle > 0 && 10*indexed > 9*int64(settings.MaxSeries))
}

// freeze starts a new head. Writes wait only for the swap itself.
func (s *Store) freeze() {
	old := s.current().newestHead()
	next := old.Index
	var copied []bool
	forget := s.flushes.shortOfMemory.Load() // those that are still active will come again
	if forget {
		next = index.NewMemory()
	} else if s.shouldPrune(old) {
		next = index.NewMemory()
		copied = old.CopyLive(next, nil)
	}
	s.logMu.Lock()
	defer s.logMu.Unlock()
	if next != old.Index && !forget {
		old.CopyLive(next, copied)
	}
	s.closeSegment()
	f := &frozenHead{head: old, partitions: slices.Sorted(maps.Keys(s.writer.partitions)), segments: s.writer.segments, nextSegment: s.nextFile.Load()}
	f.annex, f.annexVersion = s.annex.Contents()
	s.flushes.frozen = f
	s.flushes.frozenBytes.Store(s.writer.bytes.Load())
	s.flushes.shortOfSpace.Store(false)
	s.writer.begin(s.options.Uptime())
	s.setState(func(st *state) *state {
		return &state{st.manifest, st.handles, append(slices.Clone(st.heads), head.New(next))}
	})
	s.flushes.shortOfMemory.Store(false)
}

func (s *Store) writeFrozen(ctx context.Context) error {
	f, start := s.flushes.frozen, time.Now()
	blocks, err := s.writeHeadBlocks(ctx, f)
	created := (&manifest.Manifest{Blocks: blocks}).Files(isOnDisk)
	annexID := s.current().manifest.Annex
	if err == nil && (f.annexVersion != s.flushes.annexVersion || s.flushes.annexStale) {
		annexID = s.newFileID()
		name := annexID.Name(manifest.KindAnnex)
		if err = vfs.WriteFile(s.fs, s.path(name), bytes.NewReader(f.annex.EncodeFile())); err == nil {
			created = append(created, name)
		}
	}
	if err != nil {
		s.remove(created...)
		return fmt.Errorf("flush: %w", err)
	}
	err = s.commit(created, f.head, func(m *manifest.Manifest) {
		for _, b := range blocks {
			// A delete flushes what it concerns first, so these are all newer.
			b.Cleaned = m.LastTombstone
			m.Blocks = append(m.Blocks, b)
		}
		m.FirstSegment, m.Annex = f.nextSegment, annexID
	})
	if err != nil {
		return fmt.Errorf("flush: %w", err)
	}
	s.remove(f.segments...)
	s.flushes.frozen, s.flushes.annexVersion, s.flushes.annexStale = nil, f.annexVersion, false
	s.flushes.frozenBytes.Store(0)
	if stats := f.head.Stats(); stats.Samples > 0 {
		s.metrics.done(taskFlush, start)
		_ = level.Info(s.logger).Log("msg", "Flushed the head", "series", stats.Series, "samples", stats.Samples, "duration", time.Since(start))
	}
	s.wake.merge.raise()
	return nil
}

// writeHeadBlocks returns the blocks that it finished, also with an error.
func (s *Store) writeHeadBlocks(ctx context.Context, f *frozenHead) (blocks []manifest.Block, _ error) {
	ids, err := f.head.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	if err != nil {
		return nil, err
	}
	f.head.Sort(ids)
	mask := s.retentionMask()
	for _, partition := range f.partitions {
		mint, maxt := compact.PartitionRange(partition)
		b, err := s.writeBlock(ctx, mask, 0, copySeries(overlay.NewSet(overlay.FromHead(f.head, ids, mask, mint, maxt))))
		if blocks = append(blocks, b...); err != nil {
			return blocks, err
		}
	}
	return blocks, nil
}
