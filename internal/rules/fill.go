package rules

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	// tickTime is how often changes are taken, and how much progress a crash can lose.
	tickTime = 5 * time.Second
	// Changes are gathered for gatherFactor times as long as the last ones took to make good, up
	// to maxGatherTime. So a sender that is always late does not keep the worker always busy.
	gatherFactor, maxGatherTime = 10, 45 * time.Second
	// restTime follows a failure of the store.
	restTime = 30 * time.Second
	// giveWayTime is how long a piece waits for queries to end. A server that is never idle still gets on.
	giveWayTime = 2 * time.Second

	firstPieceSteps = 256
	maxPieceSteps   = 1 << 16
	// A piece grows until it has pieceSamples results, or takes pieceTime.
	pieceSamples = 1 << 19
	pieceTime    = 2 * time.Second
)

// fill is the worker. It runs until ctx ends.
func (m *Manager) fill(ctx context.Context) {
	tick, taken := time.NewTicker(tickTime), time.Now()
	defer tick.Stop()
	for ctx.Err() == nil {
		m.giveWay(ctx)
		worked := m.fillNext(ctx)
		if !m.awaitTick(ctx, tick.C, !worked) {
			continue
		}
		if time.Since(taken) >= min(gatherFactor*m.correcting, maxGatherTime) {
			m.takeChanges()
			taken, m.correcting = time.Now(), 0
		}
		m.endSeries(ctx)
		m.saveOrWarn()
	}
}

// awaitTick reports whether there was a tick. It waits for one only if the worker is idle.
func (m *Manager) awaitTick(ctx context.Context, tick <-chan time.Time, idle bool) bool {
	select {
	case <-tick:
		return true
	default:
	}
	if idle {
		select {
		case <-tick:
			return true
		case <-m.wake:
		case <-ctx.Done():
		}
	}
	return false
}

func (m *Manager) giveWay(ctx context.Context) {
	for end := time.Now().Add(giveWayTime); m.busy.Load() > 0 && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(5 * time.Millisecond)
	}
}

// wanted returns the steps that a rule should have. It needs mu.
func (m *Manager) wanted(r *recorder) timespan.Set {
	if !m.config.Rules.Fill {
		return nil
	}
	times, cutoff := m.ledger.Data, m.store.Retention()
	from, _ := keptFrom(&cutoff, r.output)
	from = max(from, times.Hull().Min)
	for i := range r.inputs {
		if in := &r.inputs[i]; !in.fixed {
			kept, _ := keptFrom(&cutoff, in.selector)
			times, from = times.Union(in.affected(m.ledger.Data)), max(from, kept)
		}
	}
	if limit := time.Duration(m.config.Rules.FillLimit); limit > 0 {
		from = max(from, m.now().Add(-limit).UnixMilli())
	}
	return r.grid.align(times.Within(timespan.Of(from, r.horizon)))
}

// work is the pending steps of a rule, the most urgent first.
type work struct{ asked, outdated, missing timespan.Set }

func (w work) all() timespan.Set { return w.asked.Union(w.outdated).Union(w.missing) }

// pending needs mu.
func (m *Manager) pending(r *recorder) work {
	wanted := m.wanted(r)
	return work{
		asked:    r.Asked,
		outdated: common(common(r.Outdated, r.Covered), wanted).Without(r.Frozen...).Without(r.Asked...),
		missing:  wanted.Without(r.Covered...).Without(r.Asked...),
	}
}

// nextPiece gives the rules turns, so that no long fill holds up a correction. It returns nil if nothing can be done now.
func (m *Manager) nextPiece() *piece {
	m.mu.Lock()
	defer m.mu.Unlock()
	pending, importing := map[*recorder]work{}, m.store.Watch().Importing()
	var waiting []*recorder
	for _, r := range m.recorders {
		if len(r.Outdated)+len(r.Asked) > 0 {
			lost := m.lost(r)
			r.Outdated, r.Asked = r.Outdated.Without(lost...), r.Asked.Without(lost...).Union(r.Forced)
		}
		if pending[r] = m.pending(r); len(pending[r].all()) > 0 && !m.now().Before(r.restUntil) {
			waiting = append(waiting, r)
		}
	}
	slices.SortStableFunc(waiting, func(a, b *recorder) int { return int(a.turn - b.turn) })
	for _, r := range waiting {
		blocked := r.grid.align(importing)
		for _, l := range r.sources {
			if !l.isInCycle() {
				blocked = blocked.Union(l.affected(pending[l.source].all()))
			}
		}
		for _, p := range r.running {
			blocked = blocked.With(p.steps)
		}
		if steps := r.choose(pending, blocked); !steps.IsEmpty() {
			m.turns++
			r.turn = m.turns
			p := r.begin(steps)
			p.asked = r.Asked.Covers(steps)
			return p
		}
	}
	return nil
}

// choose returns a rule's newest steps that are ready. A cycle goes from its oldest step instead.
func (r *recorder) choose(pending map[*recorder]work, blocked timespan.Set) timespan.Span {
	if r.cycle != nil {
		oldest, whose := int64(math.MaxInt64), r
		for _, member := range r.cycle {
			if first := pending[member].all().Hull().Min; first < oldest {
				oldest, whose = first, member
			}
		}
		if whose != r || blocked.Holds(oldest) {
			return timespan.None
		}
		return r.grid.step(oldest)
	}
	steps := r.pieceSteps
	if r.singly {
		steps = 1
	}
	for _, set := range []timespan.Set{pending[r].outdated, pending[r].asked, pending[r].missing} {
		if ready := set.Without(blocked...); len(ready) > 0 {
			newest := ready[len(ready)-1]
			return newest.Within(timespan.After(newest.Max - steps*int64(r.grid)))
		}
	}
	return timespan.None
}

// fillNext computes one piece, and reports whether there was one.
func (m *Manager) fillNext(ctx context.Context) bool {
	p := m.nextPiece()
	if p == nil {
		return false
	}
	r, began, samples := p.rule, time.Now(), 0
	steps, isRange := r.grid.count(p.steps), p.first() != p.last()
	var queryErr error
	err := fault.Contain(func() error {
		var results []series
		results, queryErr = m.query(ctx, p)
		if queryErr != nil && (isRange || ctx.Err() != nil || mayPassLater(queryErr)) {
			return queryErr
		} else if queryErr != nil {
			p.skip(p.steps, queryErr)
			return nil
		}
		samples = countPoints(results)
		return m.record(ctx, p, p.label(results))
	})

	m.mu.Lock()
	defer m.mu.Unlock()
	r.spent += time.Since(began)
	if !p.asked && p.before.Covered.Covers(p.steps) {
		m.correcting += time.Since(began)
	}
	if err == nil {
		r.doneSteps += steps
		m.metrics.filled.Add(float64(steps))
		m.finish(p)
		if queryErr == nil {
			r.resize(steps, samples, time.Since(began))
		}
		return true
	}
	r.abandon(p)
	switch {
	case ctx.Err() != nil, errors.Is(err, errInputsLost):
	case errors.Is(err, store.ErrOvertaken):
		r.pieceSteps, r.restUntil = max(steps/2, 1), m.now().Add(time.Second)
	case queryErr != nil && isRange && !errors.Is(queryErr, activity.ErrCanceled):
		r.pieceSteps = steps / 2 // one bad step fails a whole range, so halve it until that step is alone
	default:
		m.storeFailed(p, err, queryErr != nil)
	}
	return true
}

// mayPassLater reports whether a query has failed for another reason than its step.
func mayPassLater(err error) bool {
	_, ofStore := errors.AsType[promql.ErrStorage](err)
	return ofStore || errors.Is(err, activity.ErrCanceled)
}

// storeFailed leaves a piece for later. It needs mu.
func (m *Manager) storeFailed(p *piece, err error, inReading bool) {
	r := p.rule
	r.restUntil, r.Failure = m.now().Add(restTime), shorten(err.Error())
	if inReading {
		r.pieceSteps = firstPieceSteps
	}
	m.metrics.stalls.Inc()
	m.warn("Could not backfill a recording rule; trying again later", "rule", r.Name(), "group", r.group.Name(), "err", err)
}

// resize sets the size of the next piece by the one that has just been done.
func (r *recorder) resize(steps int64, samples int, took time.Duration) {
	growth := min(4, pieceSamples/float64(samples+1), float64(pieceTime)/float64(took+1))
	next := int64(float64(steps) * growth)
	if growth >= 1 {
		next = max(next, r.pieceSteps) // a short piece says nothing against a long one
	} else if samples <= pieceSamples {
		next = max(next, steps/2, min(steps, firstPieceSteps)) // a long window costs the same for few steps
	}
	r.pieceSteps = min(max(next, 1), maxPieceSteps)
}

// finish needs mu.
func (m *Manager) finish(p *piece) {
	r := p.rule
	if p.failure != nil && !p.live && len(r.Failed) == 0 {
		m.warn("Some steps of a rule have failed; see /rules", "rule", r.Name(), "group", r.group.Name(), "err", p.failure)
	}
	if len(p.yielded) > 0 && (len(r.Yielded) == 0 || p.live && !r.Yielded.Holds(r.grid.prior(p.first()))) {
		m.warn("A sender writes the same metric as a recording rule, so the rule leaves that time to it; run the rule in one place only",
			"rule", r.Name(), "group", r.group.Name())
	}
	r.finish(p)
}
