package rules

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// group evaluates the present with Prometheus's Group, whose results it takes in place of a storage.
// It keeps the time itself, as Prometheus would shift the steps by a hash of the file's path.
type group struct {
	*promrules.Group
	manager *Manager
	grid    grid
	// rank is how many groups lie before it in a chain of dependencies.
	rank int
	// recorders and alerts are by ruleKey. A rule that is there twice is one.
	recorders map[string]*recorder
	alerts    map[string]*alerter
	// restored says that its alerts have their state from before a restart or a reload.
	restored bool

	// These belong to the evaluation in progress.
	step    int64
	current string
	piece   *piece
}

func ruleKey(rule promrules.RuleDetail) string {
	return rule.Kind + " " + rule.Name + rule.Labels.String() + rule.Query
}

// dueStep returns the latest step whose query offset has passed.
func (g *group) dueStep() int64 {
	return g.grid.floor(g.manager.now().Add(-g.QueryOffset()).UnixMilli())
}

// run evaluates the latest step at once, and each later one when it is due.
func (g *group) run(ctx context.Context) {
	delay := min(time.Duration(g.rank)*min(g.Interval()/20, time.Second), g.Interval()/2)
	if g.restore(ctx) {
		// Senders get as long to bring their backlog as they have for any step, or its lack would resolve the alerts.
		sleep(ctx, g.QueryOffset())
	}
	for missedFrom := g.dueStep(); ctx.Err() == nil; {
		step := g.dueStep()
		if step > missedFrom {
			g.manager.groupMetrics.IterationsMissed.WithLabelValues(promrules.GroupKey(g.File(), g.Name())).Add(float64((step - missedFrom) / int64(g.grid)))
		}
		g.evaluate(ctx, step)
		missedFrom = g.grid.next(step)
		// In short sleeps, so that it follows a clock that is set.
		for g.dueStep() == step && ctx.Err() == nil {
			sleep(ctx, min(time.UnixMilli(missedFrom).Add(g.QueryOffset()).Sub(g.manager.now()), time.Minute))
		}
		sleep(ctx, delay)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func (g *group) evaluate(ctx context.Context, step int64) {
	m := g.manager
	m.busy.Add(1)
	defer m.busy.Add(-1)
	g.step = step
	g.leaveToPast(g.grid.prior(step))
	err := fault.Contain(func() error {
		promrules.DefaultEvalIterationFunc(ctx, g.Group, time.UnixMilli(step).Add(g.QueryOffset()))
		return nil
	})
	if err != nil {
		m.warn("Evaluating a rule group failed", "group", g.Name(), "err", err)
	}
	g.turnTo("")
	g.leaveToPast(step)
}

func (g *group) leaveToPast(step int64) {
	m := g.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ledger.noteData(timespan.At(g.grid.next(step)))
	for _, r := range g.recorders {
		r.horizon = step
	}
}

// turnTo makes a rule the current one. A piece that is left over has failed, and falls to the worker.
func (g *group) turnTo(key string) {
	m := g.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	if g.piece != nil {
		g.piece.rule.abandon(g.piece)
	}
	g.current, g.piece = key, nil
	if r := g.recorders[key]; r != nil && !r.Covered.Holds(g.step) {
		g.piece = r.begin(g.grid.step(g.step))
		g.piece.live = true
	}
}

// query is the Group's QueryFunc. Its context says for which rule it is.
func (g *group) query(ctx context.Context, expr string, at time.Time) (promql.Vector, error) {
	if key := ruleKey(promrules.FromOriginContext(ctx)); key != g.current {
		g.turnTo(key)
	}
	var from storage.Queryable = g.manager.store
	if r := g.recorders[g.current]; r != nil {
		from = r.view(from, g.step)
	}
	results, err := promrules.EngineQueryFunc(g.manager.engine, from)(ctx, expr, at)
	if a := g.alerts[g.current]; a != nil && err == nil {
		a.matchRest(ctx, results, at)
	}
	return results, err
}

// AppenderV2 implements storage.AppendableV2, for the results of the current rule.
func (g *group) AppenderV2(ctx context.Context) storage.AppenderV2 {
	return &collector{ctx: ctx, group: g}
}

type collector struct {
	ctx     context.Context
	group   *group
	results []series
}

// Append leaves out Prometheus's stale markers, which know of no restart.
func (c *collector) Append(_ storage.SeriesRef, ls labels.Labels, _, t int64, f float64, _ *histogram.Histogram, h *histogram.FloatHistogram, _ storage.AppendV2Options) (storage.SeriesRef, error) {
	if p := (point{t, f, h}); !p.isStale() {
		c.results = append(c.results, series{ls, []point{p}})
	}
	return 0, nil
}

func (c *collector) Rollback() error { return nil }

func (c *collector) Commit() error {
	g, m := c.group, c.group.manager
	defer g.turnTo("")
	if a := g.alerts[g.current]; a != nil {
		return m.recordAlerts(c.ctx, a, g.step, c.results)
	}
	p := g.piece
	if p == nil {
		return nil
	}
	// A stop must not leave a result half written, or show as a failure.
	if err := m.record(context.WithoutCancel(c.ctx), p, c.results); errors.Is(err, store.ErrOvertaken) {
		return nil
	} else if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.finish(p)
	g.piece = nil
	return p.failure
}
