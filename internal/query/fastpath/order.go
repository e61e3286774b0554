package fastpath

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// The engine passes many results on in the order of a map. That decides ties and
// the rounding of sums, so such a result is evaluated on its own, sorted, and
// handed back. Instant and range queries sort alike, and so agree at each step.

// evaluateAggregation is for one that the fast path could not fold.
func (e *Evaluation) evaluateAggregation(ctx context.Context, node *parser.AggregateExpr, at grid) (*answer, error) {
	if node.Param != nil {
		if err := e.replace(ctx, &node.Param, at); err != nil {
			return nil, err
		}
	}
	before := e.points
	if !dependsOnOrder(node.Op) || e.hasFixedOrder(ctx, node.Expr, at) {
		err := e.replace(ctx, &node.Expr, at)
		if err != nil || node.Op != parser.COUNT_VALUES || at.count > 1 {
			return nil, err
		}
		return sorted(e.byEngine(ctx, node, at, before))
	}
	input, err := e.evaluate(ctx, &node.Expr, at)
	if input == nil && err == nil {
		input, err = e.byEngine(ctx, node.Expr, at, before)
	}
	if err != nil {
		return nil, err
	}
	input.sort()
	e.substitute(&node.Expr, input, at)
	// Aggregating now frees the input before the next one is made.
	return e.byEngine(ctx, node, at, before)
}

func dependsOnOrder(op parser.ItemType) bool {
	return op != parser.COUNT && op != parser.GROUP && op != parser.COUNT_VALUES && op != parser.LIMIT_RATIO
}

// hasFixedOrder reports whether an expression's series come in the storage's
// order, or in one that the query has asked for.
func (e *Evaluation) hasFixedOrder(ctx context.Context, expr parser.Expr, at grid) bool {
	switch node := expr.(type) {
	case *parser.ParenExpr:
		return e.hasFixedOrder(ctx, node.Expr, at)
	case *parser.VectorSelector:
		return true
	case *parser.Call:
		for _, arg := range node.Args {
			if window, ok := arg.(*parser.MatrixSelector); ok {
				return !e.differOnlyInName(ctx, window.VectorSelector.(*parser.VectorSelector).LabelMatchers)
			}
		}
		return at.count == 1 && strings.HasPrefix(node.Func.Name, "sort")
	}
	return false
}

// differOnlyInName reports whether two series may, which the engine joins through a map.
func (e *Evaluation) differOnlyInName(ctx context.Context, matchers []*labels.Matcher) bool {
	set, seen := e.querier.Select(ctx, false, nil, matchers...), map[uint64]struct{}{}
	for set.Next() {
		hash := set.At().Labels().DropReserved(schema.IsMetadataLabel).Hash()
		if _, twice := seen[hash]; twice {
			return true
		}
		seen[hash] = struct{}{}
	}
	return false // the query itself will meet any error
}

// shuffles reports whether a call's result has no fixed order even at one instant.
func shuffles(call *parser.Call) bool {
	switch call.Func.Name {
	case "histogram_quantile", "histogram_quantiles", "histogram_fraction", "info":
		return true
	}
	return slices.ContainsFunc(call.Args, func(arg parser.Expr) bool {
		_, isWindow := arg.(*parser.MatrixSelector)
		return arg.Type() == parser.ValueTypeMatrix && !isWindow
	})
}

func (a *answer) sort() {
	slices.SortFunc(a.series, func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) })
}

func sorted(a *answer, err error) (*answer, error) {
	if a != nil {
		a.sort()
	}
	return a, err
}

// byEngine has the engine evaluate a vector. That uses up the answers within it,
// without which the Evaluation held so many points.
func (e *Evaluation) byEngine(ctx context.Context, expr parser.Expr, at grid, otherPoints int) (*answer, error) {
	query, err := e.Engine.NewInstantQuery(ctx, e, e.QueryOpts, "0", time.UnixMilli(at.start))
	if err != nil {
		return nil, err
	}
	// The expression has been prepared already, and has the positions that warnings cite.
	statement := query.Statement().(*parser.EvalStmt)
	statement.Expr = expr
	if at.count > 1 {
		statement.End, statement.Interval = time.UnixMilli(at.time(at.count-1)), time.Duration(at.step)*time.Millisecond
	}
	result := query.Exec(ctx) // closing it would take the result back
	if result.Err != nil {
		return nil, result.Err
	}
	found := &answer{series: promql.Matrix{}, warnings: result.Warnings}
	switch value := result.Value.(type) {
	case promql.Matrix:
		found.series = append(found.series, value...)
	case promql.Vector:
		for _, s := range value {
			found.series = append(found.series, seriesOf(s))
		}
	}
	_ = intake.Charge(ctx, -pointBytes*max(e.points-otherPoints, 0))
	e.points = otherPoints + found.series.TotalSamples()
	e.peak = max(e.peak, otherPoints+query.Stats().Samples.PeakSamples)
	if e.points > e.MaxSamples {
		return nil, errTooManySamples
	}
	return found, nil
}

func seriesOf(s promql.Sample) promql.Series {
	if s.H != nil {
		return promql.Series{Metric: s.Metric, Histograms: []promql.HPoint{{T: s.T, H: s.H}}}
	}
	return promql.Series{Metric: s.Metric, Floats: []promql.FPoint{{T: s.T, F: s.F}}}
}

// dropsLabelsLate reports whether a call may drop a label that its subquery has
// set. The engine remembers which series have lost their names, and takes name,
// type and unit from them again there. Answers that are handed to it lack that mark.
func dropsLabelsLate(call *parser.Call) (found bool) {
	if call.Func.Name != "last_over_time" && call.Func.Name != "first_over_time" {
		return false
	}
	isTypeOrUnit := func(name string) bool { return name == model.MetricTypeLabel || name == model.MetricUnitLabel }
	parser.Inspect(call, func(node parser.Node, path []parser.Node) error {
		switch node := node.(type) {
		case *parser.StringLiteral:
			// These two take the mark off a series that they name.
			parent, _ := path[len(path)-1].(*parser.Call)
			renames := parent != nil && (parent.Func.Name == "label_replace" || parent.Func.Name == "label_join")
			found = found || isTypeOrUnit(node.Val) || node.Val == model.MetricNameLabel && !renames
		case *parser.BinaryExpr:
			found = found || node.VectorMatching != nil && slices.ContainsFunc(node.VectorMatching.Include, schema.IsMetadataLabel)
		case *parser.Call:
			found = found || node.Func.Name == "info"
		}
		return nil
	})
	return found
}
