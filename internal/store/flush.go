package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// Beyond manyPartitions, it is faster to put a head's late samples in order once than to look through them for each.
const manyPartitions = 4

// senderBacklog is how long Prometheus sends again what it could not, and some more.
const senderBacklog = 3 * time.Hour

// flusher turns heads into blocks.
type flusher struct {
	dir       *catalog.Dir
	catalog   *catalog.Catalog
	annex     *annex.Annex
	keeper    *retention.Keeper
	tasks     *task.Metrics
	settings  *atomic.Pointer[Settings]
	writePath *writePath
	limit     *seriesLimit

	turn task.Turn // allows one flush, delete or commit of an import at a time, and guards these
	// frozen is the head being flushed. It stays after a failure, for the next try.
	frozen *frozenHead
	// annexVersion is that of the annex file, unless annexStale.
	annexVersion uint64
	annexStale   bool
}

type frozenHead struct {
	head       *head.Head
	partitions []int64
	segments   []string
	// nextSegment is below the number of any later segment.
	nextSegment   uint64
	draft         bool
	hadCheckpoint bool
	// liveFrom is the time before which its samples are history that was sent late.
	liveFrom     int64
	annex        annex.Updates
	annexVersion uint64
}

// pause waits for a flush in progress. Until resume is called, only the caller may flush.
func (f *flusher) pause(ctx context.Context) (resume func(), _ error) { return f.turn.Take(ctx) }

func (f *flusher) flushIfDue(ctx context.Context) error {
	resume, err := f.pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	st := f.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	if !f.isDue(st.NewestHead()) {
		f.writePath.checkpointIfDue(st.NewestHead())
		return nil
	}
	return f.flush(ctx)
}

func (f *flusher) isDue(h *head.Head) bool {
	age := f.writePath.headAge()
	return f.frozen != nil ||
		f.writePath.isFull(h) ||
		age >= f.settings.Load().FlushAge ||
		f.writePath.shortOfSpace.Load() && f.writePath.bytes.Load() > 0 ||
		f.limit.needsFlush(age)
}

// flush needs the turn.
func (f *flusher) flush(ctx context.Context) error {
	switch {
	case f.catalog.Current() == nil:
		return ErrClosed
	case f.dir.ReadOnly:
		return catalog.ErrReadOnly
	}
	if f.frozen != nil {
		if err := f.writeFrozen(ctx); err != nil {
			return fmt.Errorf("flush: %w", err)
		}
	}
	f.freeze()
	isLarge := f.frozen.head.Stats().Bytes >= largeHead
	if err := f.writeFrozen(ctx); err != nil {
		return fmt.Errorf("flush: %w", err)
	}
	if isLarge {
		runtime.GC() // so that a merge takes the head's memory, and not more beside it
	}
	return nil
}

// largeHead is worth a collection of its own.
const largeHead = 64 << 20

// freeze starts a new head. Writes wait only for the swap, and a last checkpoint.
func (f *flusher) freeze() {
	w, old := f.writePath, f.catalog.Current().NewestHead()
	finishIndex := f.limit.nextIndex(old, w.headAge())
	defer w.pause()()
	next := head.New(finishIndex())
	w.closeSegment()
	f.frozen = &frozenHead{head: old, partitions: slices.Sorted(maps.Keys(w.partitions)), segments: w.segments, nextSegment: f.dir.NextFile()}
	f.frozen.hadCheckpoint = w.checkpointed > 0
	f.frozen.liveFrom = f.catalog.Now().Add(-w.headAge() - senderBacklog).UnixMilli()
	f.frozen.draft = w.isFull(old) && suitsDraft(old.Stats(), len(w.partitions))
	f.frozen.annex, f.frozen.annexVersion = f.annex.Contents()
	if w.checkpointed > 0 { // a large head leaves memory before the next one grows beside it
		old.Seal()
		w.saveCheckpoint(0)
	}
	w.frozenBytes.Store(w.bytes.Load())
	w.begin()
	f.catalog.AddHead(next)
}

// suitsDraft reports whether a full head is that of a large fleet, with short
// chunks. Packing those well is slow, and wasted: more such blocks will follow
// in the same partition, and be merged with it.
func suitsDraft(stats head.Stats, partitions int) bool {
	const manySeries, fewSamples = 50_000, 512
	return partitions == 1 && stats.Series >= manySeries && stats.Samples < fewSamples*stats.Series
}

func (f *flusher) writeFrozen(ctx context.Context) error {
	frozen, start := f.frozen, time.Now()
	blocks, err := f.writeBlocks(ctx)
	if err != nil {
		catalog.DiscardStaged(blocks)
		return err
	}
	var created []string
	annexID := f.catalog.Current().Manifest.Annex
	if frozen.annexVersion != f.annexVersion || f.annexStale {
		annexID, err = f.catalog.WriteAnnex(frozen.annex.EncodeFile())
		if err != nil {
			catalog.DiscardStaged(blocks)
			return err
		}
		created = append(created, annexID.Name(manifest.KindAnnex))
	}
	// A delete flushes what it concerns first, so these samples are later than all removals.
	err = f.catalog.Commit(catalog.Update{
		Written: blocks, Kind: order.Flush, Created: created, Flushed: frozen.head, Segments: frozen.segments,
		Edit: func(m *manifest.Manifest) { m.FirstSegment, m.Annex = frozen.nextSegment, annexID },
	})
	if err != nil {
		return err
	}
	f.frozen, f.annexVersion, f.annexStale = nil, frozen.annexVersion, false
	f.writePath.frozenBytes.Store(0)
	if frozen.hadCheckpoint {
		f.writePath.removeCheckpoint()
	}
	if stats := frozen.head.Stats(); stats.Samples > 0 {
		f.tasks.Done(task.Flush, start)
		_ = level.Info(f.dir.Logger).Log("msg", "Flushed the recent samples to blocks", "series", stats.Series, "samples", stats.Samples, "duration", time.Since(start))
	}
	return nil
}

// writeBlocks returns the blocks that it finished, also with an error.
func (f *flusher) writeBlocks(ctx context.Context) (blocks []*catalog.Staged, _ error) {
	h := f.frozen.head
	h.Seal()
	ids, err := h.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	if err != nil {
		return nil, err
	}
	if len(f.frozen.partitions) > manyPartitions {
		if err := h.Reorder(ctx, ids); err != nil {
			return nil, err
		}
	}
	h.Sort(ids)
	mask := &overlay.Mask{Cutoff: f.keeper.Removable()}
	for _, partition := range f.frozen.partitions {
		within, shards := timespan.Of(manifest.PartitionRange(partition)), shardsFor(f.catalog.Current().Manifest, partition)
		for _, part := range partsOf(h, ids, within, shards, f.settings.Load().MaxBlockBytes) {
			series := overlay.NewSet(overlay.FromHead(ctx, h, part.ids, mask, within.Min, within.Max))
			written, err := f.catalog.Stage(ctx, catalog.NewBlock{Mask: mask, Shards: []manifest.Shard{part.shard}, Draft: f.frozen.draft, Fill: catalog.CopySeries(series)})
			if err != nil {
				return blocks, err
			}
			blocks = append(blocks, written...)
		}
	}
	for _, s := range blocks {
		if s.Block.MinTime < f.frozen.liveFrom {
			s.Block.Arrived = f.keeper.Clock.Reading().Runtime + 1
		}
	}
	return blocks, nil
}

// loadAnnex reads the file that the manifest names. A bad one is written anew at the next flush.
func (f *flusher) loadAnnex() error {
	id := f.catalog.Current().Manifest.Annex
	if id == (manifest.FileID{}) {
		return nil
	}
	name := id.Name(manifest.KindAnnex)
	contents, err := f.dir.ReadFile(name)
	if errors.Is(err, os.ErrNotExist) {
		f.annexStale = true
		f.catalog.Damage.Report(name, &wire.DamageError{File: f.dir.Path(name), Reason: "it is missing"})
		return nil
	} else if err != nil {
		return err
	}
	updates, err := annex.DecodeFile(f.dir.Path(name), contents)
	if damage, ok := errors.AsType[*wire.DamageError](err); ok {
		f.annexStale = true
		return f.catalog.Damage.Keep(name, damage)
	}
	f.annex.Apply(&updates)
	_, f.annexVersion = f.annex.Contents()
	return err
}
