// Package fastpath evaluates the part of a PromQL query that reads samples:
// selectors, range functions of them, and the aggregation directly above.
// Prometheus's engine parses the query, and evaluates what is left of it.
//
// It gives the engine's answers, by doing the same arithmetic in the same order.
// It is faster because it takes a chunk at a time, on all cores, and summaries
// in place of chunks where they serve. Each series is folded into its group and
// forgotten, so memory follows the answer.
//
// Whatever it meets and is unsure of, such as native histograms, it leaves to
// the engine as if it had never looked.
package fastpath

import (
	"context"
	"errors"
	"slices"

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

// answer is the value of a subtree: floats only, in the engine's order.
type answer struct {
	series   promql.Matrix
	warnings annotations.Annotations
}

// Evaluation is the fast path's work on one query. It is also the storage that
// the engine must evaluate the rest of the query on.
type Evaluation struct {
	storage    storage.Queryable
	maxSamples int
	counters   *Counters

	querier  storage.Querier
	lookback int64
	// answers has the subtrees' values, by the matcher that stands for each.
	answers map[*labels.Matcher]storage.SeriesSet
	points  int
}

// New returns an Evaluation that holds at most maxSamples points. The caller must call Close.
func New(from storage.Queryable, maxSamples int, counters *Counters) *Evaluation {
	return &Evaluation{storage: from, maxSamples: maxSamples, counters: counters}
}

// Run evaluates what it can of a statement that the engine has prepared. If
// that is all of it, or if it fails, it returns the result. Otherwise it
// returns nil, and has put selectors of its answers into the statement.
func (e *Evaluation) Run(ctx context.Context, statement *parser.EvalStmt) *promql.Result {
	querier, err := e.storage.Querier(promql.FindMinMaxTime(statement))
	if err != nil {
		return &promql.Result{Err: err}
	}
	e.querier, e.lookback = querier, statement.LookbackDelta.Milliseconds()
	at, instant := grid{statement.Start.UnixMilli(), 1, 1}, statement.Interval == 0 && statement.Start.Equal(statement.End)
	if !instant {
		at.step = statement.Interval.Milliseconds()
		if at.step <= 0 {
			return nil
		}
		at.count = int((statement.End.UnixMilli()-at.start)/at.step) + 1
	}
	whole, err := e.evaluate(ctx, &statement.Expr, at)
	switch {
	case err != nil:
		return &promql.Result{Err: err}
	case whole == nil:
		return nil
	case instant:
		vector := make(promql.Vector, len(whole.series))
		for i, s := range whole.series {
			vector[i] = promql.Sample{Metric: s.Metric, T: at.start, F: s.Floats[0].F}
		}
		return &promql.Result{Value: vector, Warnings: whole.warnings}
	}
	slices.SortFunc(whole.series, func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) })
	return &promql.Result{Value: whole.series, Warnings: whole.warnings}
}

// Points returns how many points its answers have.
func (e *Evaluation) Points() int { return e.points }

// Close ends the view of the storage.
func (e *Evaluation) Close() {
	if e.querier != nil {
		_ = e.querier.Close() // it was only read
	}
	e.querier, e.answers = nil, nil
}
