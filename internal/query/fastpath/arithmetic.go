package fastpath

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"
)

var arithmetic = map[parser.ItemType]func(a, b float64) float64{
	parser.ADD: func(a, b float64) float64 { return a + b },
	parser.SUB: func(a, b float64) float64 { return a - b },
	parser.MUL: func(a, b float64) float64 { return a * b },
	parser.DIV: func(a, b float64) float64 { return a / b },
}

// constantOf returns the value of a number, or of arithmetic on numbers.
func constantOf(expr parser.Expr) (_ float64, isConstant bool) {
	switch node := expr.(type) {
	case *parser.NumberLiteral:
		return node.Val, true
	case *parser.ParenExpr:
		return constantOf(node.Expr)
	case *parser.StepInvariantExpr:
		return constantOf(node.Expr)
	case *parser.BinaryExpr:
		a, hasA := constantOf(node.LHS)
		b, hasB := constantOf(node.RHS)
		if apply := arithmetic[node.Op]; apply != nil && hasA && hasB {
			return apply(a, b), true
		}
	}
	return 0, false
}

// evaluateBinary does arithmetic in place. The engine would take longer for that than it took to compute the operands.
func (e *Evaluation) evaluateBinary(ctx context.Context, node *parser.BinaryExpr, at grid) (*answer, error) {
	_, leftIsConstant := constantOf(node.LHS)
	_, rightIsConstant := constantOf(node.RHS)
	switch {
	case arithmetic[node.Op] == nil || e.OnlyOrder:
	case leftIsConstant != rightIsConstant:
		return e.evaluateWithConstant(ctx, node, at)
	case node.LHS.Type() == parser.ValueTypeVector && node.RHS.Type() == parser.ValueTypeVector:
		return e.evaluateJoin(ctx, node, at)
	}
	if err := e.replace(ctx, &node.LHS, at); err != nil {
		return nil, err
	}
	return nil, e.replace(ctx, &node.RHS, at)
}

func (e *Evaluation) evaluateJoin(ctx context.Context, node *parser.BinaryExpr, at grid) (*answer, error) {
	left, err := e.evaluate(ctx, &node.LHS, at)
	if err != nil {
		return nil, err
	} else if left == nil {
		return nil, e.replace(ctx, &node.RHS, at)
	}
	right, err := e.evaluate(ctx, &node.RHS, at)
	if right == nil {
		e.substitute(&node.LHS, left, at)
		return nil, err
	}
	operandPoints := left.series.TotalSamples() + right.series.TotalSamples()
	series, err := joinSeries(ctx, node, left.series, right.series)
	if errors.Is(err, errUnsure) {
		e.substitute(&node.LHS, left, at)
		e.substitute(&node.RHS, right, at)
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	e.peak = e.Peak()
	e.points += series.TotalSamples() - operandPoints
	return &answer{series, left.warnings.Merge(right.warnings)}, nil
}

// evaluateWithConstant is for 100 * (1 - x) and the like.
func (e *Evaluation) evaluateWithConstant(ctx context.Context, node *parser.BinaryExpr, at grid) (*answer, error) {
	left, leftIsConstant := constantOf(node.LHS)
	right, _ := constantOf(node.RHS)
	apply := arithmetic[node.Op]
	operand := &node.LHS
	if leftIsConstant {
		operand = &node.RHS
	}
	found, err := e.evaluate(ctx, operand, at)
	if found == nil {
		return nil, err
	}
	if hasHistograms(found.series) || !dropNames(found.series) {
		e.substitute(operand, found, at)
		return nil, nil
	}
	for _, s := range found.series {
		for i := range s.Floats {
			if p := &s.Floats[i]; leftIsConstant {
				p.F = apply(left, p.F)
			} else {
				p.F = apply(p.F, right)
			}
		}
	}
	return found, nil
}

func hasHistograms(series promql.Matrix) bool {
	return slices.ContainsFunc(series, func(s promql.Series) bool { return len(s.Histograms) > 0 })
}

// dropNames changes nothing and reports false if some series differ only in their names, for which the engine has a rule.
func dropNames(series promql.Matrix) bool {
	nameless, seen := make([]labels.Labels, len(series)), make(map[uint64]bool, len(series))
	for i, s := range series {
		nameless[i] = s.Metric.DropReserved(schema.IsMetadataLabel)
		seen[nameless[i].Hash()] = true
	}
	if len(seen) < len(series) {
		return false
	}
	for i := range series {
		series[i].Metric = nameless[i]
	}
	return true
}
