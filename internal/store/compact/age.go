package compact

import (
	"context"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// passOver returns the rules that are in force, as a pass over the time of some blocks.
func passOver(cutoff *retention.Cutoff, blocks ...manifest.Block) *ageing.Pass {
	pass := &ageing.Pass{Rules: cutoff.Ageing(), Now: cutoff.Now, MinTime: math.MaxInt64, MaxTime: math.MinInt64}
	for _, b := range blocks {
		pass.MinTime, pass.MaxTime = min(pass.MinTime, b.MinTime), max(pass.MaxTime, b.MaxTime)
	}
	return pass
}

// ageingDue reports whether enough of b has come of age to rewrite it.
func ageingDue(b *manifest.Block, cutoff *retention.Cutoff, hurry bool) bool {
	pass := passOver(cutoff, *b)
	history, _ := ageing.Decode(b.Ageing) // the job reports it
	for i, rule := range pass.Rules {
		done := history.Done(pass, i)
		if rule.Exact || done >= b.MaxTime {
			continue
		}
		from, to := max(b.MinTime, done+1), ageing.LastDue(&rule, pass.Now)+1
		if worthRewriting(b, from, to, rule.After, hurry) {
			return true
		}
	}
	return false
}

// age picks a block that is due, with those that share its time and series:
// samples that lie between each other cannot be aged apart.
func (r *round) age() *job {
	if len(r.cutoff.Ageing()) == 0 {
		return nil
	}
	for _, partition := range byPartition(r.manifest.Blocks) {
		for _, stack := range r.planner.stacksOf(partition) {
			for i := range stack {
				if !ageingDue(&stack[i], &r.cutoff, r.hurry) {
					continue
				}
				if run := entangled(stack, i); r.canAge(&stack[i], run, partition) {
					return &job{why: "ageing", inputs: run, shard: run[0].Shard, age: true}
				}
			}
		}
	}
	return nil
}

func shareSamples(a, b *manifest.Block) bool {
	return a.Shard.Overlaps(b.Shard) && a.Overlaps(b.MinTime, b.MaxTime)
}

// entangled returns the shortest run around a block that shares no time with the rest of its stack.
func entangled(stack []manifest.Block, at int) []manifest.Block {
	from, to := at, at+1
	for i := 0; i < len(stack); i++ {
		touches := func(b manifest.Block) bool { return shareSamples(&b, &stack[i]) }
		if (i < from || i >= to) && slices.ContainsFunc(stack[from:to], touches) {
			from, to, i = min(from, i), max(to, i+1), -1
		}
	}
	return stack[from:to]
}

// canAge leaves a run to the merges if it is not all that shares the due block's
// time, or would be much rewritten for a few late samples.
func (r *round) canAge(due *manifest.Block, run, partition []manifest.Block) bool {
	j := job{inputs: run}
	outside := func(b manifest.Block) bool { return !j.reads(b.ID) && shareSamples(&b, due) }
	if slices.ContainsFunc(partition, outside) || slices.ContainsFunc(run, func(b manifest.Block) bool { return b.Moved > 0 }) {
		return false
	}
	fits := len(within(run, r.planner.maxMerge)) == len(run)
	return fits && (r.hurry || lateShare*samplesOf(due) >= sum(run, samplesOf)-samplesOf(due))
}

// age rewrites the inputs, or only notes the pass if it changes none of their series.
func (w *work) age(ctx context.Context) error {
	pass := w.pass()
	if pass == nil {
		return nil // the rules have changed since the job was picked
	}
	for _, in := range w.inputs {
		series := in.reader.Select(ctx, math.MinInt64, math.MaxInt64, nil)
		for series.Next() {
			if in.history.Changes(pass, series.Labels, series.Entry.MinTime, series.Entry.MaxTime) {
				return w.rewrite(ctx)
			}
		}
		if series.Err() != nil {
			return series.Err()
		}
	}
	return w.Catalog.Edit(func(m *manifest.Manifest) {
		for _, in := range w.inputs {
			m.Find(in.ID).Ageing = in.history.With(ageing.History{*pass}).Encode()
		}
	})
}

// pass returns what the job ages by, or nil. Any job that joins an aged block
// with others ages those too, as the new block's history will say that it has.
func (w *work) pass() *ageing.Pass {
	joinsAged := len(w.inputs) > 1 && slices.ContainsFunc(w.inputs, func(in input) bool { return len(in.history) > 0 })
	pass := passOver(&w.base.Cutoff, w.job.inputs...)
	if len(pass.Rules) == 0 || !w.job.age && !joinsAged {
		return nil
	}
	return pass
}

// agedSeries returns a function that adds the job's series, aged.
func (w *work) agedSeries(ctx context.Context, pass *ageing.Pass) func(catalog.AddSeries) error {
	walk := func(visit func(ageing.Series) error) error {
		set := w.series(ctx)
		for set.Next() {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := visit(overlay.AgeingSeries(set.Labels, set.Parts)); err != nil {
				return err
			}
		}
		return set.Err()
	}
	rewrite := ageing.Rewrite{Pass: *pass, Walk: walk, TypeOf: w.TypeOf}
	return func(add catalog.AddSeries) error { return rewrite.Fill(add) }
}
