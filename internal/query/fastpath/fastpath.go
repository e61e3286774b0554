// Package fastpath evaluates the part of a PromQL query that reads samples:
// selectors, range functions of them, the aggregation directly above, and arithmetic.
// Prometheus's engine parses the query, and evaluates what is left of it.
//
// It gives the engine's answers, by doing the same arithmetic in the same order.
// It is faster because it takes a chunk at a time, on all cores, and summaries
// in place of chunks where they serve. Each series is folded into its group and
// forgotten, so memory follows the answer.
//
// Whatever it meets and is unsure of it leaves to the engine, as if it had never
// looked. It still sees to the order in which the engine aggregates series.
package fastpath

import (
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// errUnsure hands a subtree back to the engine.
var errUnsure = errors.New("left to Prometheus's engine")

var errTooManySamples = promql.ErrTooManySamples("query execution")

// grid is the times at which an expression is evaluated.
type grid struct {
	start, step int64
	count       int
}

func (g grid) time(i int) int64 { return g.start + int64(i)*g.step }

// answer is the value of a subtree, in the engine's order.
type answer struct {
	series   promql.Matrix
	warnings annotations.Annotations
}

// Options are what an Evaluation works with.
type Options struct {
	// Engine evaluates the parts of a query whose series must be put in order.
	Engine    promql.QueryEngine
	QueryOpts promql.QueryOpts
	// OnlyOrder leaves all samples to the engine.
	OnlyOrder bool
	// Reproducible keeps the last digit of a sum independent of how its samples are stored.
	Reproducible bool
	// MaxSamples bounds the points that are held.
	MaxSamples int
	Counters   *Counters
}

// Evaluation is the fast path's work on one query. It is also the storage that
// the engine must evaluate the rest of the query on.
type Evaluation struct {
	Options
	storage storage.Queryable

	querier  storage.Querier
	lookback int64
	// answers has the subtrees' values, by the matcher that stands for each.
	answers      map[*labels.Matcher]storage.SeriesSet
	points, peak int
}

// New returns an Evaluation. The caller must call Close.
func New(from storage.Queryable, options Options) *Evaluation {
	return &Evaluation{storage: from, Options: options}
}

func (e *Evaluation) open(statement *parser.EvalStmt) (err error) {
	if e.querier == nil {
		e.lookback = statement.LookbackDelta.Milliseconds()
		e.querier, err = e.storage.Querier(promql.FindMinMaxTime(statement))
	}
	return err
}

func gridOf(statement *parser.EvalStmt) (at grid, instant bool) {
	start, step := statement.Start.UnixMilli(), statement.Interval.Milliseconds()
	switch {
	case statement.Interval == 0 && statement.Start.Equal(statement.End):
		return grid{start, 1, 1}, true
	case step <= 0 || statement.End.Before(statement.Start):
		return grid{}, false
	}
	return grid{start, step, int((statement.End.UnixMilli()-start)/step) + 1}, false
}

// Run evaluates what it can of a statement that the engine has prepared. If
// that is all of it, or if it fails, it returns the result. Otherwise it
// returns nil, and has put selectors of its answers into the statement.
func (e *Evaluation) Run(ctx context.Context, statement *parser.EvalStmt) *promql.Result {
	if err := e.open(statement); err != nil {
		return &promql.Result{Err: err}
	}
	at, instant := gridOf(statement)
	whole, err := e.evaluate(ctx, &statement.Expr, at)
	switch {
	case err != nil:
		return &promql.Result{Err: err}
	case whole == nil:
		return nil
	case instant:
		vector := make(promql.Vector, len(whole.series))
		for i, s := range whole.series {
			vector[i] = promql.Sample{Metric: s.Metric, T: at.start}
			if len(s.Floats) > 0 {
				vector[i].F = s.Floats[0].F
			} else {
				vector[i].H = s.Histograms[0].H
			}
		}
		return &promql.Result{Value: vector, Warnings: whole.warnings}
	}
	whole.sort()
	return &promql.Result{Value: whole.series, Warnings: whole.warnings}
}

// Peak returns the most points that it has held at once.
func (e *Evaluation) Peak() int { return max(e.peak, e.points) }

// Close ends the view of the storage.
func (e *Evaluation) Close() {
	if e.querier != nil {
		_ = e.querier.Close() // it was only read
	}
	e.querier, e.answers = nil, nil
}
