package compact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// job makes at most one block of some others, less what is deleted or expired.
// If its shard is only the first part of theirs, they stay with the rest. So a
// split is a row of jobs, each of which is committed.
type job struct {
	// why names it in the log.
	why    string
	inputs []manifest.Block
	shard  manifest.Shard
	// mustCut asks for a part of the shard even if the inputs alone would fit.
	mustCut bool
	// onlyIfHidden first looks in the index whether the one input has anything to lose.
	onlyIfHidden bool
	// age applies the rules of ageing, if the indexes show series that they change.
	age bool
	// salvage leaves out what cannot be read.
	salvage bool
	// drop removes the inputs unread, as they have nothing visible.
	drop bool
}

func (j *job) reads(id manifest.FileID) bool {
	return slices.ContainsFunc(j.inputs, func(b manifest.Block) bool { return b.ID == id })
}

// memory returns the most that the job's index may take.
func (j *job) memory(limit int64) int64 {
	switch {
	case j.drop:
		return 0
	case slices.ContainsFunc(j.inputs, func(b manifest.Block) bool { return b.IndexMemory == 0 }):
		return limit
	}
	return min(sum(j.inputs, memoryOf), limit)
}

// input is one of a job's blocks, open.
type input struct {
	manifest.Block
	reader  *block.Reader // nil for one that a salvage cannot open
	mask    *overlay.Mask
	history ageing.History
}

// work is a job in progress, on one state of the store.
type work struct {
	*Compactor
	job    *job
	state  *catalog.State
	base   *overlay.Mask
	inputs []input // in write order
	shard  manifest.Shard
}

func (c *Compactor) run(ctx context.Context, j *job) error {
	if j.drop {
		return c.dropBlocks(j)
	}
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	w := &work{Compactor: c, job: j, state: st, base: &overlay.Mask{Cutoff: c.Keeper.Removable()}, shard: j.shard}
	defer w.close()
	if err := w.open(ctx); err != nil {
		return err
	}
	if j.onlyIfHidden {
		hides, err := w.inputs[0].hidesAny(ctx)
		if err != nil {
			return err
		}
		if !hides {
			return w.markClean()
		}
	}
	if j.age {
		return w.age(ctx)
	}
	return w.rewrite(ctx)
}

func (w *work) open(ctx context.Context) error {
	for i, b := range w.state.Manifest.Blocks {
		if !w.job.reads(b.ID) {
			continue
		}
		history, err := ageing.Decode(b.Ageing)
		if err != nil {
			return err
		}
		r, err := w.state.Handles[i].Reader(ctx)
		if err != nil && (!w.job.salvage || !isUnreadable(err)) {
			return err
		}
		w.inputs = append(w.inputs, input{Block: b, reader: r, mask: w.state.MaskOf(i, w.base), history: history})
	}
	return nil
}

func (w *work) close() {
	for _, in := range w.inputs {
		if in.reader != nil {
			in.reader.Close()
		}
	}
}

func (w *work) markClean() error {
	return w.Catalog.Edit(func(m *manifest.Manifest) {
		b := m.Find(w.inputs[0].ID)
		b.Cleaned = w.state.Manifest.LastTombstone
		b.Trimmed, b.TrimmedAt = w.base.Fingerprint(), w.base.Now
	})
}

func (w *work) rewrite(ctx context.Context) error {
	start, limits := time.Now(), w.Limits()
	weights, err := w.chooseShard(ctx, limits.ShardBytes)
	if err != nil {
		return err
	}
	written, err := w.write(ctx, weights, limits.MergeBytes)
	for errors.Is(err, catalog.ErrTooManySeries) {
		weights, err = w.weigh(ctx)
		if err != nil {
			return err
		}
		maxMemory := limits.MergeBytes
		if !w.narrow(weights.cutBySeries(w.shard)) {
			maxMemory = 0 // series with one key cannot be parted
		}
		written, err = w.write(ctx, weights, maxMemory)
	}
	if err != nil {
		return err
	}
	if err := w.checkNothingLost(written); err != nil {
		w.Catalog.Discard(manifest.Names(written)...)
		return err
	}
	err = w.Catalog.Commit(catalog.Change{Created: manifest.Names(written), Edit: func(m *manifest.Manifest) { w.replaceInputs(m, written, weights) }})
	if err != nil {
		return err
	}
	w.Metrics.Done(task.Merge, start)
	if len(written) > 0 || weights == nil {
		_ = level.Info(w.logger).Log("msg", "Rewrote blocks", "why", w.job.why, "inputs", len(w.inputs), "bytes", sum(written, bytesOf), "duration", time.Since(start))
	}
	return nil
}

func (w *work) write(ctx context.Context, weights *weights, maxMemory int64) ([]manifest.Block, error) {
	release, err := w.claimRoom(weights)
	if err != nil {
		return nil, err
	}
	defer release()
	pass := w.pass()
	next := catalog.NewBlock{Fill: catalog.CopySeries(w.series(ctx)), Mask: w.base, MaxMemory: maxMemory, Heritage: w.heritage(pass)}
	if pass != nil {
		next.Fill = w.agedSeries(ctx, pass)
	}
	if w.job.salvage {
		next.Fill, next.MaxMemory = skipDamage(next.Fill), 0
	}
	return w.Catalog.WriteBlock(ctx, next)
}

// series returns what the inputs have within the job's shard.
func (w *work) series(ctx context.Context) *overlay.Set {
	var sources []*overlay.Input
	for _, in := range w.inputs {
		if in.reader == nil {
			continue
		}
		mask := *in.mask
		if in.Shard.To > w.shard.To {
			mask.Shard = &w.shard
		}
		sources = append(sources, overlay.FromBlock(ctx, in.reader, &mask, math.MinInt64, math.MaxInt64, nil).Aged(in.history))
	}
	return overlay.NewSet(sources...)
}

// heritage returns what the new block takes over from the inputs.
func (w *work) heritage(pass *ageing.Pass) *manifest.Note {
	// Deletes made since the job's state still concern it.
	note := &manifest.Note{Block: manifest.Block{Shard: w.shard, Cleaned: w.state.Manifest.LastTombstone}}
	var history ageing.History
	for _, in := range w.inputs {
		history = history.With(in.history)
		note.Block.Order = max(note.Block.Order, in.Order)
		note.Block.Written = max(note.Block.Written, in.Written)
		note.Writes = note.Writes.With(in.writes())
	}
	if pass != nil {
		history = history.With(ageing.History{*pass})
	}
	note.Block.Ageing = history.Encode()
	return note
}

func (in *input) writes() manifest.Writes {
	if in.reader != nil {
		if note, err := manifest.DecodeNote(in.reader.Note()); err == nil {
			return note.Writes
		}
	}
	return in.FirstWrite()
}

// checkNothingLost is the last guard before inputs go: with nothing to hide, the
// new block has at least the samples of each of them.
func (w *work) checkNothingLost(written []manifest.Block) error {
	if w.job.salvage || w.leavesSome() {
		return nil
	}
	for _, in := range w.inputs {
		from, alike := in.mask.TreatsAllAlike(in.MinTime)
		if kept := sum(written, samplesOf); alike && from == in.MinTime && kept < in.Samples {
			return fmt.Errorf("%s has %d samples, but rewriting it gave only %d; it stays as it is", in.Name(), in.Samples, kept)
		}
	}
	return nil
}

// replaceInputs puts the new block after the last input, and drops the inputs or what has moved of them.
func (w *work) replaceInputs(m *manifest.Manifest, written []manifest.Block, weights *weights) {
	last := m.Index(w.inputs[len(w.inputs)-1].ID)
	m.Blocks = slices.Insert(m.Blocks, last+1, written...)
	for i, in := range w.inputs {
		at := m.Index(in.ID)
		if in.Shard.To <= w.shard.To {
			m.Blocks = slices.Delete(m.Blocks, at, at+1)
			continue
		}
		b := &m.Blocks[at]
		moved := float64(b.Moved) + float64(manifest.Whole-b.Moved)*weights.shareWithin(i, w.shard)
		b.Shard.From = w.shard.To + 1
		b.Moved = uint32(min(max(moved, 1), manifest.Whole-1))
	}
}

// claimRoom checks that the disk has room for the job, and keeps others from counting on it.
func (w *work) claimRoom(weights *weights) (release func(), _ error) {
	var output, untilFreed float64
	for i, in := range w.inputs {
		share := 1.0
		if weights != nil {
			share = weights.shareWithin(i, w.shard)
		}
		size := float64(bytesOf(&in.Block))
		output += size * share
		if !in.Evicted { // its file stays until all of it has moved
			untilFreed += size
		}
	}
	dir := w.Catalog.Dir
	disk, err := dir.FS.Space(dir.Root)
	if err != nil {
		return nil, err
	}
	needed := int64(max(output, untilFreed))
	if free := disk.Free - w.board.claimed.Load(); free < needed {
		return nil, fmt.Errorf("it needs %s, and %s is free under %s: free some space", units.Bytes(needed), units.Bytes(free), dir.Root)
	}
	w.board.claimed.Add(needed)
	return func() { w.board.claimed.Add(-needed) }, nil
}
