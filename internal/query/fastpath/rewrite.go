package fastpath

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"
)

const (
	// maxSteps leaves finer grids, which only subqueries have, to the engine.
	maxSteps = 1 << 18
	// DefaultSubqueryStep is the milliseconds of a subquery without a step.
	DefaultSubqueryStep = 60_000
)

// evaluate returns the answer of an expression, if it can compute all of it.
// Otherwise it returns nil, after replacing those parts of it that it can.
func (e *Evaluation) evaluate(ctx context.Context, expr *parser.Expr, at grid) (*answer, error) {
	if at.count < 1 {
		return nil, nil
	}
	if s := e.match(*expr, at); s != nil {
		found, err := e.compute(ctx, s)
		if node, aggregates := (*expr).(*parser.AggregateExpr); found == nil && err == nil && aggregates {
			// What is below would be declined again, but its order must be seen to.
			defer func(was bool) { e.OnlyOrder = was }(e.OnlyOrder)
			e.OnlyOrder = true
			return e.evaluateAggregation(ctx, node, at)
		}
		return found, err
	}
	switch node := (*expr).(type) {
	case *parser.ParenExpr:
		return e.evaluate(ctx, &node.Expr, at)
	case *parser.StepInvariantExpr:
		return nil, e.replace(ctx, &node.Expr, grid{at.start, at.step, 1})
	case *parser.UnaryExpr:
		return nil, e.replace(ctx, &node.Expr, at)
	case *parser.AggregateExpr:
		return e.evaluateAggregation(ctx, node, at)
	case *parser.BinaryExpr:
		return e.evaluateBinary(ctx, node, at)
	case *parser.SubqueryExpr:
		return nil, e.replace(ctx, &node.Expr, subqueryGrid(node, at))
	case *parser.Call:
		if at.count > 1 || !shuffles(node) {
			return e.evaluateCall(ctx, node, at)
		}
		before := e.points
		found, err := e.evaluateCall(ctx, node, at)
		if found == nil && err == nil {
			found, err = e.byEngine(ctx, node, at, before)
		}
		return sorted(found, err)
	}
	return nil, nil
}

func (e *Evaluation) evaluateCall(ctx context.Context, call *parser.Call, at grid) (*answer, error) {
	if dropsLabelsLate(call) {
		return nil, nil
	}
	if s := e.matchSubquery(call, at); s != nil {
		return e.evaluateSubquery(ctx, s, call.Args[0].(*parser.SubqueryExpr))
	}
	switch call.Func.Name {
	case "info":
		return nil, nil // it looks into its arguments' selectors
	case "timestamp", "start_timestamp":
		if _, bare := call.Args[0].(*parser.VectorSelector); bare {
			return nil, nil // they take more of a selector than its values
		}
	case "absent":
		if selector, bare := call.Args[0].(*parser.VectorSelector); bare {
			return nil, e.replaceAbsent(ctx, call, selector, at)
		}
	case "absent_over_time":
		if _, bare := call.Args[0].(*parser.MatrixSelector); bare {
			present := *call
			present.Func = parser.Functions["present_over_time"]
			return nil, e.replaceAbsent(ctx, call, &present, at)
		}
	case "histogram_quantile":
		if q, literal := call.Args[0].(*parser.NumberLiteral); literal && !e.OnlyOrder {
			return e.evaluateQuantile(ctx, q.Val, call, at)
		}
	}
	for i := range call.Args {
		if err := e.replace(ctx, &call.Args[i], at); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// replace puts selectors of answers in the place of all that it can compute of an expression.
func (e *Evaluation) replace(ctx context.Context, expr *parser.Expr, at grid) error {
	found, err := e.evaluate(ctx, expr, at)
	if found != nil {
		e.substitute(expr, found, at)
	}
	return err
}

func (e *Evaluation) substitute(expr *parser.Expr, found *answer, at grid) {
	// The parentheses keep functions from taking it for a selector of the query's own.
	*expr = &parser.ParenExpr{Expr: e.selectorOf(found, at), PosRange: (*expr).PositionRange()}
}

func (e *Evaluation) evaluateQuantile(ctx context.Context, q float64, call *parser.Call, at grid) (*answer, error) {
	buckets, err := e.evaluate(ctx, &call.Args[1], at)
	if buckets == nil {
		return nil, err
	}
	quantiles, err := histogramQuantile(ctx, q, buckets, at, call.Args[1].PositionRange())
	if errors.Is(err, errUnsure) {
		e.substitute(&call.Args[1], buckets, at)
		return nil, nil
	}
	if err == nil {
		e.points += quantiles.series.TotalSamples() - buckets.series.TotalSamples()
	}
	return quantiles, err
}

// replaceAbsent makes a call absent() of one series, which has the steps at which
// anything is present. Its selector keeps the matchers that the result's labels come from.
func (e *Evaluation) replaceAbsent(ctx context.Context, call *parser.Call, present parser.Expr, at grid) error {
	s := e.match(&parser.AggregateExpr{Op: parser.GROUP, Expr: present}, at)
	if s == nil {
		return nil
	}
	s.function.keepsName = true // absent_over_time does not mind series that differ only in it
	found, err := e.compute(ctx, s)
	if found != nil {
		selector := e.selectorOf(found, at)
		selector.LabelMatchers = slices.Concat(selector.LabelMatchers, s.matchers)
		call.Func, call.Args = parser.Functions["absent"], parser.Expressions{selector}
	}
	return err
}

// subqueryGrid returns the multiples of a subquery's step that lie in its windows.
func subqueryGrid(subquery *parser.SubqueryExpr, outer grid) grid {
	step, offset := subquery.Step.Milliseconds(), subquery.OriginalOffset.Milliseconds()
	if subquery.Step == 0 {
		step = DefaultSubqueryStep
	}
	if step <= 0 {
		return grid{}
	}
	if subquery.Timestamp != nil {
		outer = grid{*subquery.Timestamp, 1, 1}
	}
	before, end := outer.start-offset-subquery.Range.Milliseconds(), outer.time(outer.count-1)-offset
	start := before / step * step
	if start <= before {
		start += step
	}
	if start > end {
		return grid{}
	}
	return grid{start, step, int((end-start)/step) + 1}
}
