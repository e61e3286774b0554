package fastpath

import (
	"context"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/stats"
)

// CountSamples returns the samples that the engine would count for a statement,
// or nil if only the engine can tell. It must come before Run, which changes the statement.
func (e *Evaluation) CountSamples(ctx context.Context, statement *parser.EvalStmt) *stats.QuerySamples {
	at, _ := gridOf(statement)
	// A subquery that is the whole query is counted by other rules.
	if statement.Expr.Type() == parser.ValueTypeMatrix || e.open(statement) != nil {
		return nil
	}
	counts, err := e.countAfresh(ctx, statement.Expr, at)
	if err != nil {
		return nil // Run will meet the error, if it is one
	}
	return counts
}

func (e *Evaluation) countAfresh(ctx context.Context, expr parser.Expr, at grid) (*stats.QuerySamples, error) {
	if at.count < 1 || at.count > maxSteps {
		return nil, errUnsure
	}
	counts := stats.NewChildWithStepTracking(at.start, at.time(at.count-1), at.step)
	return counts, e.count(ctx, expr, at, counts)
}

func (e *Evaluation) count(ctx context.Context, expr parser.Expr, at grid, into *stats.QuerySamples) error {
	switch node := expr.(type) {
	case *parser.VectorSelector:
		s := e.match(&parser.AggregateExpr{Op: parser.COUNT, Expr: node}, at)
		into.IncrementSeries(e.countSeries(ctx, s))
		return e.countWindows(ctx, s, func(step int, n int64) {
			into.IncrementSamplesAtStep(step, n)
			into.IncrementSamplesReadAtStep(step, n)
		})
	case *parser.MatrixSelector:
		return e.countRange(ctx, node, at, into)
	case *parser.SubqueryExpr:
		return e.countSubquery(ctx, node, at, into)
	case *parser.StepInvariantExpr:
		once, err := e.countAfresh(ctx, node.Expr, grid{at.start, at.step, 1})
		if err != nil {
			return err
		}
		for step := range at.count {
			into.IncrementSamplesAtStep(step, once.TotalSamples)
		}
		into.IncrementSamplesReadAtStep(0, once.SamplesRead)
		into.MergeSeriesFromSubquery(once)
		return nil
	case *parser.Call:
		if readsItsSelectors(node) {
			return errUnsure
		}
	}
	for child := range parser.ChildrenIter(expr) {
		if err := e.count(ctx, child.(parser.Expr), at, into); err != nil {
			return err
		}
	}
	return nil
}

// readsItsSelectors reports whether a call reads other samples than its arguments say.
func readsItsSelectors(call *parser.Call) bool {
	if call.Func.Name == "timestamp" || call.Func.Name == "start_timestamp" {
		selector, bare := call.Args[0].(*parser.VectorSelector)
		return bare && selector.Timestamp != nil
	}
	return call.Func.Name == "info"
}

// countRange counts each window whole, and as read only what is new in it.
func (e *Evaluation) countRange(ctx context.Context, window *parser.MatrixSelector, at grid, into *stats.QuerySamples) error {
	call := &parser.Call{Func: parser.Functions["count_over_time"], Args: parser.Expressions{window}}
	s := e.match(&parser.AggregateExpr{Op: parser.SUM, Expr: call}, at)
	into.IncrementSeries(e.countSeries(ctx, s))
	overlap := s != nil && at.count > 1 && s.windows.Length > at.step
	err := e.countWindows(ctx, s, func(step int, n int64) {
		into.IncrementSamplesAtStep(step, n)
		if step == 0 || !overlap {
			into.IncrementSamplesReadAtStep(step, n)
		}
	})
	if err != nil || !overlap {
		return err
	}
	s.windows.Length = at.step
	return e.countWindows(ctx, s, func(step int, n int64) {
		if step > 0 {
			into.IncrementSamplesReadAtStep(step, n)
		}
	})
}

func (e *Evaluation) countSubquery(ctx context.Context, subquery *parser.SubqueryExpr, at grid, into *stats.QuerySamples) error {
	inner, err := e.countAfresh(ctx, subquery.Expr, subqueryGrid(subquery, at))
	if err != nil {
		return err
	}
	consumer := stats.SubqueryConsumer{
		Start: at.start, Interval: at.step, NumSteps: at.count,
		Offset: subquery.OriginalOffset.Milliseconds(), Range: subquery.Range.Milliseconds(), AtTimestamp: subquery.Timestamp,
	}
	into.MergeSeriesFromSubquery(inner)
	into.MergeTotalSamplesFromSubquery(inner, consumer)
	into.MergeSamplesReadFromSubquery(inner, consumer)
	return nil
}

// countSeries counts those without a point in any window too, as the engine does.
func (e *Evaluation) countSeries(ctx context.Context, s *subtree) (n int64) {
	if s == nil {
		return 0
	}
	mint, maxt := s.windows.Span()
	for set := e.querier.Select(ctx, false, &storage.SelectHints{Start: mint, End: maxt}, s.matchers...); set.Next(); {
		n++
	}
	return n
}

func (e *Evaluation) countWindows(ctx context.Context, s *subtree, add func(step int, n int64)) error {
	if s == nil {
		return errUnsure
	}
	// The engine counts a histogram by its size.
	s.function.keepsName, s.onlyFloats = true, true
	found, err := e.compute(ctx, s)
	if found == nil {
		return errUnsure
	}
	e.points = 0
	var counts []promql.FPoint
	if len(found.series) > 0 {
		counts = found.series[0].Floats
	}
	for _, p := range counts {
		add(int((p.T-s.at.start)/s.at.step), int64(p.F))
	}
	return err
}
