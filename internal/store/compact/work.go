package compact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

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
	job    *plan.Job
	state  *catalog.State
	base   *overlay.Mask
	inputs []input // in write order
	parts  []part  // in the order of their keys
}

func (c *Compactor) run(ctx context.Context, j *plan.Job) error {
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	switch j.Kind {
	case plan.Drop:
		return c.drop(j)
	case plan.Cut:
		return c.cut(ctx, st, j)
	}
	w := &work{Compactor: c, job: j, state: st, base: &overlay.Mask{Cutoff: j.Cutoff}}
	defer w.close()
	if err := w.open(ctx); err != nil {
		return err
	}
	switch j.Kind {
	case plan.Expire, plan.Delete:
		return w.clean(ctx)
	case plan.Age:
		return w.age(ctx)
	}
	return w.rewrite(ctx)
}

func (w *work) open(ctx context.Context) error {
	for i, b := range w.state.Manifest.Blocks {
		if !w.job.Reads(b.ID) {
			continue
		}
		history, err := ageing.Decode(b.Ageing)
		if err != nil {
			return err
		}
		r, err := w.state.Handles[i].Reader(ctx)
		if err != nil && (w.job.Kind != plan.Salvage || !isUnreadable(err)) {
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

func (w *work) rewrite(ctx context.Context) error {
	start, settings := time.Now(), w.Settings()
	weights, err := w.chooseParts(ctx, settings)
	if err != nil {
		return err
	}
	if w.parts[0].indivisible && w.job.Kind == plan.Halve && len(w.inputs) == 1 {
		return w.Catalog.Edit(func(m *manifest.Manifest) { m.Find(w.inputs[0].ID).Indivisible = true })
	}
	written, err := w.write(ctx, weights, settings.MergeBytes)
	for errors.Is(err, catalog.ErrTooManySeries) {
		if weights == nil {
			if weights, err = w.weigh(ctx); err != nil {
				return err
			}
		}
		maxMemory := settings.MergeBytes
		if !w.takeFewerSeries(weights) {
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
	err = w.commit(w.job, catalog.Update{Created: manifest.Names(written), Edit: func(m *manifest.Manifest) { w.replaceInputs(m, written, weights) }})
	if err != nil {
		return err
	}
	w.Metrics.Done(task.Merge, start)
	if len(written) > 0 || !w.leavesSome() {
		_ = level.Info(w.logger).Log("msg", "Rewrote blocks", "why", w.job.Kind, "inputs", len(w.inputs), "outputs", len(written), "bytes", manifest.Bytes(written...), "duration", time.Since(start))
	}
	return nil
}

// write returns a block for each part that has samples left.
func (w *work) write(ctx context.Context, weights *weights, maxMemory int64) ([]manifest.Block, error) {
	release, err := w.Room.Claim(w.roomNeeded(weights))
	if err != nil {
		return nil, err
	}
	defer release()
	next := catalog.NewBlock{Fill: catalog.CopySeries(w.series(ctx)), Mask: w.base, MaxMemory: maxMemory}
	for _, p := range w.parts {
		next.Shards = append(next.Shards, p.Shard)
	}
	for _, in := range w.inputs {
		next.Aged = next.Aged.With(in.history)
	}
	if pass := w.job.Pass; pass != nil {
		next.Fill, next.Aged = w.agedSeries(ctx, pass), next.Aged.With(ageing.History{*pass})
	}
	if w.job.Kind == plan.Salvage {
		next.Fill, next.MaxMemory = skipDamage(next.Fill), 0
	}
	staged, err := w.Catalog.Stage(ctx, next)
	if err != nil {
		return nil, err
	}
	return w.seal(staged)
}

// seal leaves no file if it fails.
func (w *work) seal(staged []*catalog.Staged) (written []manifest.Block, _ error) {
	for i, s := range staged {
		w.handOn(&s.Note)
		b, err := s.Seal()
		if err != nil {
			w.Catalog.Discard(manifest.Names(written)...)
			catalog.DiscardStaged(staged[i:])
			return nil, err
		}
		written = append(written, b)
	}
	return written, nil
}

// series returns what the inputs have within the job's parts.
func (w *work) series(ctx context.Context) *overlay.Set {
	var sources []*overlay.Input
	for _, in := range w.inputs {
		if in.reader == nil {
			continue
		}
		mask := *in.mask
		if shard := w.shard(); in.Shard.To > shard.To {
			mask.Shard = &shard
		}
		sources = append(sources, overlay.FromBlock(ctx, in.reader, &mask, math.MinInt64, math.MaxInt64, nil).Aged(in.history))
	}
	return overlay.NewSet(sources...)
}

// handOn gives a new block the inputs' place in the order of writes.
func (w *work) handOn(note *manifest.Note) {
	b := &note.Block
	b.Indivisible, b.Numbers, b.Written = slices.Contains(w.parts, part{b.Shard, true}), w.inputs[0].Numbers, 0
	b.Cleaned = w.state.Manifest.Sequence // later removals still concern it
	for _, in := range w.inputs {
		b.Numbers, b.Written = b.Numbers.Hull(in.Numbers), max(b.Written, in.Written)
		own := legacy.NoteOf(&in.Block, in.reader)
		note.Writes, note.Salvaged = note.Writes.With(own.Writes), note.Salvaged.With(own.Salvaged)
	}
	if w.job.Kind == plan.Salvage {
		note.Salvaged = note.Writes
	}
}

// checkNothingLost is the last guard before inputs go: with nothing to hide, the
// new blocks have at least the samples of each of them.
func (w *work) checkNothingLost(written []manifest.Block) error {
	if w.job.Kind == plan.Salvage || w.leavesSome() {
		return nil
	}
	for _, in := range w.inputs {
		from, alike := in.mask.TreatsAllAlike(in.MinTime)
		if kept := manifest.Samples(written...); alike && from == in.MinTime && kept < in.Samples {
			return fmt.Errorf("%s has %d samples, but rewriting it gave only %d; it stays as it is", in.Name(), in.Samples, kept)
		}
	}
	return nil
}

// replaceInputs adds the new blocks, and drops the inputs or what has moved of them.
func (w *work) replaceInputs(m *manifest.Manifest, written []manifest.Block, weights *weights) {
	for _, b := range written {
		for _, in := range w.inputs {
			if w.job.InGrace { // from m, as the grace may have been ended meanwhile
				b.Arrived = max(b.Arrived, m.Find(in.ID).Arrived)
			}
		}
		m.Add(b)
	}
	for i, in := range w.inputs {
		at := m.Index(in.ID)
		if in.Shard.To <= w.shard().To {
			m.Blocks = slices.Delete(m.Blocks, at, at+1)
			continue
		}
		b := &m.Blocks[at]
		moved := float64(b.Moved) + float64(manifest.Whole-b.Moved)*weights.shareWithin(i, w.shard())
		b.Shard.From, b.AgeingBegun = w.shard().To+1, w.job.Kind == plan.Age
		b.Moved = uint32(min(max(moved, 1), manifest.Whole-1))
	}
}

// roomNeeded returns the bytes of the disk that the job counts on.
func (w *work) roomNeeded(weights *weights) int64 {
	var output, untilFreed float64
	for i, in := range w.inputs {
		share := 1.0
		if weights != nil {
			share = weights.shareWithin(i, w.shard())
		}
		size := float64(manifest.Bytes(in.Block))
		output += size * share
		if !in.Evicted { // its file stays until all of it has moved
			untilFreed += size
		}
	}
	return int64(max(output, untilFreed))
}
