package query

import (
	"errors"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
)

var errTinyStep = errors.New("a step must be at least 1ms")

// times are those at which an expression is evaluated, in milliseconds. They are
// floats, as no sum of durations overflows those.
type times struct{ span, step float64 }

func timesOf(statement *parser.EvalStmt) times {
	if statement.Interval == 0 {
		return times{0, 1}
	}
	return times{float64(statement.End.UnixMilli()) - float64(statement.Start.UnixMilli()), float64(statement.Interval.Milliseconds())}
}

func (t times) count() float64 { return math.Floor(t.span/t.step) + 1 }

// within returns the times of a node's children.
func (t times) within(node parser.Node) times {
	switch node := node.(type) {
	case *parser.StepInvariantExpr:
		t.span = 0
	case *parser.SubqueryExpr:
		if node.Timestamp != nil {
			t.span = 0
		}
		t.span += max(float64(node.Range.Milliseconds())-1, 0)
		t.step = float64(node.Step.Milliseconds())
		if node.Step == 0 {
			t.step = fastpath.DefaultSubqueryStep
		}
	}
	return t
}

// checkSteps refuses a query whose subqueries have more steps than it may hold
// samples. The engine allocates for each step whether or not it finds a sample
// there, and goes through a series' steps without a look at the time.
func checkSteps(statement *parser.EvalStmt, maxSamples int) error {
	steps, err := subquerySteps(statement.Expr, timesOf(statement))
	if err == nil && steps > float64(maxSamples) {
		err = fmt.Errorf("its subqueries have %.0f steps, and may have %d: use a longer step or raise query.max_samples", steps, maxSamples)
	}
	return err
}

func subquerySteps(node parser.Node, at times) (steps float64, _ error) {
	at = at.within(node)
	if at.step < 1 {
		return 0, errTinyStep
	}
	if _, ok := node.(*parser.SubqueryExpr); ok {
		steps = at.count()
	}
	for child := range parser.ChildrenIter(node) {
		more, err := subquerySteps(child, at)
		if err != nil {
			return 0, err
		}
		steps += more
	}
	return steps, nil
}
