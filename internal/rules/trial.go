package rules

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
)

const (
	maxTrialSteps = 1_100_000 // a year at 30 s
	// maxFirings bounds those that a trial lists. It counts all.
	maxFirings = 200
)

// Trial asks when an alert would have fired. It stores nothing, and notifies nobody.
type Trial struct {
	Expr                         string
	Interval, For, KeepFiringFor time.Duration
	Times                        timespan.Span
}

// Firing is one alert, from the step at which it fires to the one that resolves it.
type Firing struct {
	Labels labels.Labels
	Times  timespan.Span
	// Open says that it still fires at the end of the trial.
	Open bool
}

// Verdict is the result of a Trial.
type Verdict struct {
	// Firings are the latest of Count, newest first.
	Firings []Firing
	Count   int
	// Times is when any alert fired, with the shortest gaps closed.
	Times timespan.Set
	// Failure, if it is not nil, is why FailedSteps were passed over.
	Failure     error
	FailedSteps int
}

// trialAlert is the state of one series, as in Prometheus's AlertingRule.
type trialAlert struct {
	labels                        labels.Labels
	activeAt, firedAt, keptSince  int64
	isFiring, isKept, isInResults bool
}

type trialRun struct {
	Trial
	Verdict Verdict
	active  map[uint64]*trialAlert
}

// Try runs a trial on range queries. Their memory counts as that of the request in ctx.
func (m *Manager) Try(ctx context.Context, engine promql.QueryEngine, t Trial) (*Verdict, error) {
	m.mu.Lock()
	s := m.setup
	m.mu.Unlock()
	expr, err := query.NewParser(s.config.Query).ParseExpr(t.Expr)
	if err != nil {
		return nil, err
	}
	g := grid(t.Interval.Milliseconds())
	// An alert that was pending before the start may fire right after it.
	steps := g.within(timespan.Of(t.Times.Min-(t.For+t.KeepFiringFor).Milliseconds(), t.Times.Max))
	if n := g.count(steps); n > maxTrialSteps {
		return nil, fmt.Errorf("that is %d evaluations, and a trial may have %d: choose a shorter time", n, maxTrialSteps)
	}
	most := int64(4096)
	if dependsOnRange(expr) {
		most = 1
	}
	run := &trialRun{Trial: t, active: map[uint64]*trialAlert{}}
	for first, size := steps.Min, most; first <= steps.Max; {
		last := min(first+(size-1)*int64(g), g.floor(steps.Max))
		err := run.evaluate(ctx, engine, s.store, first, last)
		_, ofStore := errors.AsType[promql.ErrStorage](err)
		switch {
		case err == nil:
			first, size = g.next(last), min(size*2, most)
		case ofStore || ctx.Err() != nil:
			return nil, err
		case first < last:
			size = max((last-first)/int64(g)/2, 1)
		default:
			run.Verdict.Failure, run.Verdict.FailedSteps, first = err, run.Verdict.FailedSteps+1, g.next(last)
		}
	}
	for _, a := range run.active {
		run.end(a, t.Times.Max, true)
	}
	run.trim()
	return &run.Verdict, nil
}

func (r *trialRun) evaluate(ctx context.Context, engine promql.QueryEngine, db storage.Queryable, first, last int64) error {
	q, err := engine.NewRangeQuery(ctx, db, nil, r.Expr, time.UnixMilli(first), time.UnixMilli(last), r.Interval)
	if err != nil {
		return err
	}
	defer q.Close()
	matrix, err := q.Exec(ctx).Matrix()
	if err != nil {
		return err
	}
	interval := r.Interval.Milliseconds()
	present, all, hashes := make([][]int32, (last-first)/interval+1), make([]labels.Labels, len(matrix)), make([]uint64, len(matrix))
	for i, s := range matrix {
		all[i] = labels.NewBuilder(s.Metric).Del(model.MetricNameLabel).Labels()
		hashes[i] = all[i].Hash()
		for _, p := range pointsOf(s) {
			present[(p.t-first)/interval] = append(present[(p.t-first)/interval], int32(i))
		}
	}
	for step, series := range present {
		t := first + int64(step)*interval
		for _, i := range series {
			if r.active[hashes[i]] == nil {
				r.active[hashes[i]] = &trialAlert{labels: all[i], activeAt: t}
			}
			r.active[hashes[i]].isInResults = true
		}
		r.advance(t)
	}
	return nil
}

func (r *trialRun) advance(t int64) {
	for hash, a := range r.active {
		if !a.isInResults && !a.isKept {
			a.keptSince = t
		}
		a.isKept = !a.isInResults
		if a.isKept && (!a.isFiring || t-a.keptSince >= r.KeepFiringFor.Milliseconds()) {
			r.end(a, t, false)
			delete(r.active, hash)
		} else if !a.isFiring && t-a.activeAt >= r.For.Milliseconds() {
			a.isFiring, a.firedAt = true, t
		}
		a.isInResults = false
	}
}

func (r *trialRun) end(a *trialAlert, t int64, open bool) {
	times, v := timespan.Of(a.firedAt, t).Within(r.Times), &r.Verdict
	if !a.isFiring || times.IsEmpty() {
		return
	}
	v.Firings, v.Count, v.Times = append(v.Firings, Firing{a.labels, times, open}), v.Count+1, v.Times.With(times).Blurred(2*maxFirings)
	if len(v.Firings) > 2*maxFirings {
		r.trim()
	}
}

func (r *trialRun) trim() {
	v := &r.Verdict
	slices.SortFunc(v.Firings, func(a, b Firing) int {
		return cmp.Or(cmp.Compare(b.Times.Min, a.Times.Min), labels.Compare(a.Labels, b.Labels))
	})
	v.Firings = v.Firings[:min(len(v.Firings), maxFirings)]
}
