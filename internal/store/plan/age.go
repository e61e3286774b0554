package plan

import (
	"iter"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// passOver returns rules as a pass over the time of some blocks.
func passOver(rules []retention.AgeingRule, now int64, blocks ...manifest.Block) *ageing.Pass {
	times := timespan.None
	for i := range blocks {
		times = times.Hull(blocks[i].Span())
	}
	return &ageing.Pass{Rules: rules, Now: now, MinTime: times.Min, MaxTime: times.Max}
}

// unaged yields each rule that reaches time of b that it has not been applied to, and that time.
func (p *planner) unaged(b *manifest.Block, rules []retention.AgeingRule, now int64) iter.Seq2[*retention.AgeingRule, timespan.Span] {
	return func(yield func(*retention.AgeingRule, timespan.Span) bool) {
		if len(rules) == 0 {
			return
		}
		pass, history := passOver(rules, now, *b), p.historyOf(b)
		for i := range rules {
			reached := timespan.Of(b.MinTime, min(b.MaxTime, ageing.LastDue(&rules[i], now)))
			if done := history.Done(pass, i); done >= b.MinTime {
				reached = reached.Within(timespan.After(done))
			}
			if !rules[i].Exact && !reached.IsEmpty() && !yield(&rules[i], reached) {
				return
			}
		}
	}
}

// unagedTime returns the time of b that some rules would change.
func (p *planner) unagedTime(b *manifest.Block, rules []retention.AgeingRule, now int64) timespan.Span {
	all := timespan.None
	for _, reached := range p.unaged(b, rules, now) {
		all = all.Hull(reached)
	}
	return all
}

// ageingDue reports whether enough of b has come of age to rewrite it.
func (p *planner) ageingDue(b *manifest.Block) bool {
	for rule, reached := range p.unaged(b, p.removable.Ageing(), p.Now) {
		if p.isWorthRewriting(Ageing, b, reached, rule.After) {
			return p.arrivalLeft(b) == 0
		}
	}
	return false
}

// isBeingAged reports whether ageing has taken the first part of some blocks, and
// is to go on with the rest. A delete does not wait for that.
func (p *planner) isBeingAged(run []manifest.Block) bool {
	hasTombstone := func(b manifest.Block) bool { return len(p.tombstonesOf(&b)) > 0 }
	isUnaged := func(b manifest.Block) bool { return !p.unagedTime(&b, p.removable.Ageing(), p.Now).IsEmpty() }
	return run[0].AgeingBegun && slices.ContainsFunc(run, isUnaged) && !slices.ContainsFunc(run, hasTombstone) && p.arrivalLeft(&run[0]) == 0
}

// ageings takes each block that is due with those that share its time and
// series: samples that lie between each other cannot be aged apart.
func (p *planner) ageings() (jobs []Job) {
	if len(p.removable.Ageing()) == 0 {
		return nil
	}
	for _, partition := range p.partitions {
		for _, stack := range p.stacksOf(partition) {
			if run := p.runToAge(stack, partition); run != nil {
				jobs = append(jobs, p.job(Age, run[0].Shard, run...))
			}
		}
	}
	return jobs
}

func (p *planner) runToAge(stack, partition []manifest.Block) []manifest.Block {
	if run := beingSplit(stack); run != nil && p.isBeingAged(run) {
		return run
	} else if run != nil {
		return nil
	}
	for i := range stack {
		if !p.ageingDue(&stack[i]) {
			continue
		}
		if run := entangled(stack, i); p.canAge(&stack[i], run, partition) {
			return run
		}
	}
	return nil
}

// entangled returns the shortest run around a block that shares no time with the rest of its stack.
func entangled(stack []manifest.Block, at int) []manifest.Block {
	from, to := at, at+1
	for i := 0; i < len(stack); i++ {
		touches := func(b manifest.Block) bool { return b.MayShareSamples(&stack[i]) }
		if (i < from || i >= to) && slices.ContainsFunc(stack[from:to], touches) {
			from, to, i = min(from, i), max(to, i+1), -1
		}
	}
	return stack[from:to]
}

// canAge leaves a run to the merges if they are about to bring more that shares the
// due block's time, or if it would be much rewritten for a few late samples. It does
// not wait for later writes, nor for those in their grace, of which there may always be some.
func (p *planner) canAge(due *manifest.Block, run, partition []manifest.Block) bool {
	outside := func(b manifest.Block) bool {
		return (b.Shard != due.Shard || p.Avoid(&b)) && b.MayShareSamples(due) && !p.isLater(&b) && p.arrivalLeft(&b) == 0
	}
	if slices.ContainsFunc(partition, outside) || len(p.readable(run)) < len(run) {
		return false
	}
	return p.Ahead&Ageing != 0 || (lateShare+1)*manifest.Samples(*due) >= manifest.Samples(run...)
}

// claimsTooMuch reports whether a's history, in a block made of both, would say that
// samples of b are aged which the job does not age. Reads would then move those to fit late ones.
func (p *planner) claimsTooMuch(a, b *manifest.Block, applied []retention.AgeingRule) bool {
	return slices.ContainsFunc(p.historyOf(a), func(pass ageing.Pass) bool {
		shared := timespan.Of(pass.MinTime, pass.MaxTime).Within(b.Span())
		if shared.IsEmpty() || pass.Now <= p.Now && retention.SameAgeing(pass.Rules, applied) {
			return false
		}
		part := *b
		part.MinTime, part.MaxTime = shared.Min, shared.Max
		return !p.unagedTime(&part, pass.Rules, pass.Now).IsEmpty()
	})
}

// mayJoin reports whether a job that applies some rules may make one block of b and others.
func (p *planner) mayJoin(b *manifest.Block, others []manifest.Block, applied []retention.AgeingRule) bool {
	for i := range others {
		if p.claimsTooMuch(&others[i], b, applied) || p.claimsTooMuch(b, &others[i], applied) {
			return false
		}
	}
	return true
}

// rulesFor returns those that a merge of b ages by.
func (p *planner) rulesFor(b *manifest.Block) []retention.AgeingRule {
	if p.arrivalLeft(b) > 0 {
		return nil
	}
	return p.removable.Ageing()
}

func (p *planner) historyOf(b *manifest.Block) ageing.History {
	history, known := p.histories[string(b.Ageing)]
	if !known {
		history, _ = ageing.Decode(b.Ageing) // the job reports it
		p.histories[string(b.Ageing)] = history
	}
	return history
}
