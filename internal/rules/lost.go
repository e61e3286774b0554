package rules

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// lost returns the steps whose inputs may have expired, been aged or been deleted. It needs mu.
func (m *Manager) lost(r *recorder) timespan.Set {
	current, cutoff := m.store.Books().Manifest(), m.store.Retention()
	var times timespan.Set
	for i := range r.inputs {
		in := &r.inputs[i]
		_, kept := keptFrom(&cutoff, in.selector)
		gone := m.ledger.Data.Within(timespan.Before(kept)).Union(m.aged.of(current, in.selector))
		for _, loss := range current.Losses {
			gone = gone.With(timespan.Of(loss.MinTime, loss.MaxTime))
		}
		times = times.Union(in.affected(gone))
	}
	return r.grid.align(times).Union(r.Spoiled)
}

// removedBy returns the times of evaluation that a removal may have taken inputs from.
func (r *recorder) removedBy(c *order.Change) (times timespan.Set) {
	for i := range r.inputs {
		in, removed := &r.inputs[i], c.Times
		if c.Expired != nil {
			_, kept := keptFrom(c.Expired, in.selector)
			removed = removed.Within(timespan.Before(kept))
		}
		if in.selector.MayOverlap(c.Matchers) {
			times = times.Union(in.affected(removed))
		}
	}
	return times
}

// keptFrom returns the times from which retention keeps some of a selector's series, and all of them.
func keptFrom(cutoff *retention.Cutoff, selector watch.Selector) (some, all int64) {
	some, all = math.MaxInt64, math.MaxInt64
	for _, policy := range append([]*retention.Lifecycle{cutoff.Lifecycle}, cutoff.Held...) {
		latest := int64(math.MinInt64)
		for _, rule := range append(policy.Rules[:len(policy.Rules):len(policy.Rules)], retention.Rule{Age: policy.Age}) {
			if selector.MayOverlap(rule.Matchers) {
				oldest := retention.Oldest(cutoff.Now, rule.Age)
				some, latest = min(some, oldest), max(latest, oldest)
			}
			if watch.Selector(rule.Matchers).Includes(selector) {
				break
			}
		}
		all = min(all, latest)
	}
	return some, all
}

// agedTime says what ageing has done, and decodes each manifest once.
type agedTime struct {
	manifest *manifest.Manifest
	passes   []agedPass
}

type agedPass struct {
	ageing.Pass
	times timespan.Set
}

func (a *agedTime) follow(current *manifest.Manifest) {
	if a.manifest == current {
		return
	}
	a.manifest, a.passes = current, nil
	blocks := map[string]timespan.Set{}
	for i := range current.Blocks {
		if b := &current.Blocks[i]; len(b.Ageing) > 0 {
			blocks[string(b.Ageing)] = blocks[string(b.Ageing)].With(b.Span())
		}
	}
	for stored, times := range blocks {
		history, _ := ageing.Decode([]byte(stored)) // a query of the block reports it
		for _, pass := range history {
			a.passes = append(a.passes, agedPass{pass, times.Within(timespan.Of(pass.MinTime, pass.MaxTime))})
		}
	}
}

// of returns the time in which any series of a selector may have been aged.
func (a *agedTime) of(current *manifest.Manifest, selector watch.Selector) (aged timespan.Set) {
	a.follow(current)
	for _, pass := range a.passes {
		open := pass.times
		for i := range pass.Rules {
			rule := &pass.Rules[i]
			due := timespan.Of(math.MinInt64, ageing.LastDue(rule, pass.Now))
			if rule.Exact && watch.Selector(rule.Matchers).Includes(selector) {
				open = open.Without(due)
			} else if !rule.Exact && selector.MayOverlap(rule.Matchers) {
				aged = aged.Union(open.Within(due))
			}
		}
	}
	return aged
}

// checkInputs follows a piece's query, as a removal may have come since the piece began.
// It returns the steps in which stored results must be kept, should the coverage not know them.
func (m *Manager) checkInputs(p *piece) (timespan.Set, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r, now := p.rule, m.now().UnixMilli()
	for i := range r.inputs {
		r.spoil(r.inputs[i].affected(m.store.Watch().Removed(r.inputs[i].watched)), now)
	}
	for _, c := range m.store.Books().Manifest().Changes.Since(m.ledger.Through) {
		if c.Kind.Removes() && c.Kind != order.Delete {
			r.spoil(r.removedBy(&c), now)
		}
	}
	recomputed := p.before.Covered.Within(p.steps).Without(p.before.Forced...)
	if len(recomputed) > 0 && len(common(m.lost(r), recomputed)) > 0 {
		return nil, errInputsLost
	}
	return m.lostOrRemoved(r), nil
}

// lostOrRemoved is lost, with the removals from before the rule's coverage began. It needs mu.
func (m *Manager) lostOrRemoved(r *recorder) timespan.Set {
	lost := m.lost(r)
	for _, c := range m.store.Books().Manifest().Changes {
		if c.Kind.Removes() {
			lost = lost.Union(r.grid.align(r.removedBy(&c)))
		}
	}
	return lost
}
