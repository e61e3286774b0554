package empty

import (
	"fmt"
	"math"
	"strings"

	"github.com/prometheus/prometheus/promql/parser"
)

// hasNoNumbers reports whether an expression has floats, of which none can be drawn.
func (in *inquiry) hasNoNumbers(expr parser.Expr, at grid) (bool, error) {
	if literal, ok := unwrap(expr).(*parser.NumberLiteral); ok {
		return math.IsNaN(literal.Val) || math.IsInf(literal.Val, 0), nil
	}
	if expr.Type() == parser.ValueTypeString {
		return false, nil
	}
	vector := asVector(expr.String(), expr.Type())
	if finite, err := in.gives(fmt.Sprintf("(%s) < Inf > -Inf", vector), at); finite || err != nil {
		return false, err
	}
	return in.gives(fmt.Sprintf("(%s) != NaN", vector), at)
}

// explainNoNumbers finds where the NaN or the infinities of an expression arise.
func (in *inquiry) explainNoNumbers(expr parser.Expr, at grid) {
	expr = unwrap(expr)
	var inputs []parser.Node
	switch node := expr.(type) {
	case *parser.MatrixSelector:
	case *parser.SubqueryExpr:
		inputs, at = []parser.Node{node.Expr}, at.inside(node)
	default:
		inputs = parser.Children(node)
	}
	for _, input := range inputs {
		if without, _ := in.hasNoNumbers(input.(parser.Expr), at); without { // after an error, this part is the smallest known
			in.explainNoNumbers(input.(parser.Expr), at)
			return
		}
	}
	in.report(expr, NotANumber, nil, "%s", strings.TrimSpace("Every value of this part is NaN or infinite, which cannot be drawn. "+hintAtNaN(expr)))
}

func hintAtNaN(expr parser.Expr) string {
	switch node := expr.(type) {
	case *parser.BinaryExpr:
		if node.Op == parser.DIV || node.Op == parser.MOD {
			return "That is what a division by zero gives."
		}
	case *parser.Call:
		if node.Func.Name == "scalar" {
			return "scalar gives NaN unless it is given exactly one series."
		}
		if strings.HasPrefix(node.Func.Name, "histogram_") {
			return `That is so when a histogram has no observations in the window or lacks the bucket le="+Inf", and for a quantile outside 0 to 1.`
		}
	case *parser.VectorSelector, *parser.MatrixSelector:
		return "The samples were sent so, as a summary's quantiles are while it has no observations."
	}
	return ""
}
