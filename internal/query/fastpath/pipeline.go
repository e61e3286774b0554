package fastpath

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// storedSeries is a series of our own store. Those of others are left to the engine.
type storedSeries interface{ Parts() []overlay.Part }

// readError is a failure of the storage.
type readError struct{ error }

func (e readError) Unwrap() []error { return []error{e.error, promql.ErrStorage{Err: e.error}} }

// helpers counts the goroutines that work beside those of all queries. As they
// are fewer than the cores, many queries at once leave writes the share that
// they would have on the engine.
var helpers atomic.Int32

// pipeline computes batches on several goroutines, and collects them in order,
// so that sums come out the same each time, and as the engine's do.
type pipeline struct {
	evaluation *Evaluation
	subtree    *subtree
	shape      shape
	cores      int
	ctx        context.Context
	fail       context.CancelCauseFunc
	running    sync.WaitGroup
	// room bounds the batches that wait to be collected.
	room chan struct{}

	feed struct {
		sync.Mutex // guards the fields below
		set        storage.SeriesSet
		ended      bool
		batches    int
		tasks      []task // those left of the latest batch
	}
	collect struct {
		sync.Mutex // guards the fields below
		*collector
		ready map[int]*batch
		next  int
		// held is the collector's memory, and waiting that of the batches.
		held, waiting account
	}
}

// compute returns nil if the subtree is the engine's after all.
func (e *Evaluation) compute(ctx context.Context, s *subtree) (*answer, error) {
	cores := runtime.GOMAXPROCS(0)
	p := &pipeline{evaluation: e, subtree: s, shape: shapeOf(s, cores), cores: cores, room: make(chan struct{}, 2*cores)}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	defer p.fail(nil)
	mint, maxt := s.windows.Span()
	p.feed.set = e.querier.Select(ctx, true, &storage.SelectHints{Start: mint, End: maxt}, s.matchers...)
	p.collect.collector, p.collect.ready = newCollector(s, e.MaxSamples-e.points), map[int]*batch{}
	p.work()
	p.running.Wait()
	p.collect.waiting.keep(ctx, 0)
	kept := 0
	defer func() { p.collect.held.keep(ctx, kept) }()
	var found *answer
	err := context.Cause(p.ctx)
	if err == nil {
		found, err = p.collect.answer()
	}
	// The engine lets go of a subtree's points once it has used them, so it may yet succeed.
	crowded := e.points > 0 && errors.Is(err, errTooManySamples)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, errUnsure) || crowded:
		e.Counters.Declined.Add(1)
		return nil, nil
	case err != nil:
		return nil, err
	}
	found.warnings.Merge(p.feed.set.Warnings())
	e.points, kept = e.points+p.collect.points, p.collect.answerBytes()
	e.Counters.Computed.Add(1)
	return found, nil
}

func (p *pipeline) work() {
	defer func() {
		// As in the engine, a fault of ours ends the query and not the server.
		if fault := recover(); fault != nil {
			p.fail(fmt.Errorf("unexpected error: %v; query.fast_path: false avoids it", fault))
		}
	}()
	w := getWorker(&setting{subtree: p.subtree, ctx: p.ctx, maxSamples: p.evaluation.MaxSamples, reproducible: p.evaluation.Reproducible})
	w.memory.fail = p.fail
	defer w.memory.windows.keep(p.ctx, 0)
	defer w.memory.chunks.keep(p.ctx, 0)
	defer w.memory.outputs.keep(p.ctx, 0)
	for t, found := p.take(); found; t, found = p.take() {
		w.memory.lanes, w.memory.made = min(p.shape.abreast, t.toSeries-t.fromSeries), 0
		err := w.run(t, p.shape.abreast)
		p.countReads(w)
		if err != nil {
			p.fail(err)
			break
		}
		if t.batch.unfinished.Add(-1) == 0 {
			p.deliver(t.batch)
		}
	}
	p.collect.Lock()
	p.collect.warnings.Merge(w.warnings)
	p.collect.Unlock()
	w.release()
}

// countReads is called after each task, so that a running query shows its progress.
func (p *pipeline) countReads(w *worker) {
	p.evaluation.Counters.Samples.Add(w.samples)
	p.evaluation.Counters.Summarised.Add(w.summarised)
	read := readcount.Of(p.ctx)
	read.AddDecoded(w.samples)
	read.AddSummarised(w.summarised)
	w.samples, w.summarised = 0, 0
}

// take returns the next task.
func (p *pipeline) take() (next task, found bool) {
	feed := &p.feed
	feed.Lock()
	defer feed.Unlock()
	if len(feed.tasks) == 0 {
		if b := p.nextBatch(); b != nil {
			feed.tasks = p.shape.tasks(b, feed.ended)
			b.unfinished.Store(int32(len(feed.tasks)))
		}
	}
	if len(feed.tasks) == 0 || p.ctx.Err() != nil {
		return task{}, false
	}
	next, feed.tasks = feed.tasks[0], feed.tasks[1:]
	if len(feed.tasks) > 0 || !feed.ended {
		p.startHelper()
	}
	return next, true
}

func (p *pipeline) startHelper() {
	if int(helpers.Add(1)) >= p.cores {
		helpers.Add(-1)
		return
	}
	p.running.Go(func() {
		defer helpers.Add(-1)
		p.work()
	})
}

func (p *pipeline) nextBatch() *batch {
	feed := &p.feed
	if feed.ended {
		return nil
	}
	select {
	case p.room <- struct{}{}:
	case <-p.ctx.Done():
		return nil
	}
	b := batches.Get().(*batch)
	for len(b.series) < p.shape.batchSeries && feed.set.Next() {
		series := feed.set.At()
		stored, ours := series.(storedSeries)
		if !ours {
			p.fail(errUnsure)
			return nil
		}
		b.series = append(b.series, batchSeries{labels: series.Labels(), parts: stored.Parts()})
	}
	feed.ended = len(b.series) < p.shape.batchSeries
	if err := feed.set.Err(); err != nil {
		p.fail(fmt.Errorf("expanding series: %w", err))
	}
	if len(b.series) == 0 {
		batches.Put(b)
		return nil
	}
	b.number, b.steps = feed.batches, p.subtree.at.count
	b.values = slices.Grow(b.values[:0], len(b.series)*b.steps)[:len(b.series)*b.steps]
	feed.batches++
	return b
}

func (p *pipeline) deliver(b *batch) {
	collect := &p.collect
	collect.prepare(b)
	collect.Lock()
	defer collect.Unlock()
	collect.ready[b.number] = b
	for b := collect.ready[collect.next]; b != nil && p.ctx.Err() == nil; b = collect.ready[collect.next] {
		err := collect.add(b)
		if err == nil {
			err = cmp.Or(collect.held.reach(p.ctx, collect.bytes()), collect.waiting.reach(p.ctx, min(b.number+1, cap(p.room))*b.bytes()))
		}
		if err != nil {
			p.fail(err)
		}
		delete(collect.ready, collect.next)
		collect.next++
		clear(b.series)
		b.series = b.series[:0]
		batches.Put(b)
		<-p.room
	}
}
