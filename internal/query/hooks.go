package query

import (
	"slices"
	"sync"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"
)

// The engine has no hook between two steps but its table of functions. A function
// that panics with an error ends its query with that error.

const (
	// longWindow is how many samples make a window worth a look at the time.
	longWindow = 256
	// watchName is a function that no query can name. It shows each step's samples to a hook.
	watchName = "watch steps"
)

// hooks has a stepHook for the calls of running queries, by the address of their first argument.
var hooks sync.Map

type stepHook func(step []promql.Vector) error

func runHook(args parser.Expressions, step []promql.Vector) {
	if hook, ok := hooks.Load(&args[0]); ok {
		if err := hook.(stepHook)(step); err != nil {
			panic(err)
		}
	}
}

func init() {
	for name, function := range parser.Functions {
		if call := promql.FunctionCalls[name]; call != nil && takesWindows(function) {
			promql.FunctionCalls[name] = hookedAtLongWindows(call)
		}
	}
	promql.FunctionCalls[watchName] = func(step []promql.Vector, _ promql.Matrix, args parser.Expressions, helper *promql.EvalNodeHelper) (promql.Vector, annotations.Annotations) {
		runHook(args, step)
		return append(helper.Out, step[0]...), nil
	}
}

func takesWindows(function *parser.Function) bool {
	return slices.Contains(function.ArgTypes, parser.ValueTypeMatrix)
}

// hookedAtLongWindows lets a query stop in the middle of a series, whose steps
// times the samples of a window can be hours of work.
func hookedAtLongWindows(call promql.FunctionCall) promql.FunctionCall {
	return func(step []promql.Vector, window promql.Matrix, args parser.Expressions, helper *promql.EvalNodeHelper) (promql.Vector, annotations.Annotations) {
		if len(window) > 0 && (len(window[0].Floats) >= longWindow || len(window[0].Histograms) > 0) {
			runHook(args, step)
		}
		return call(step, window, args, helper)
	}
}

// watchedSteps returns a call that has the value of expr, and runs a hook at each step.
func watchedSteps(expr parser.Expr) *parser.Call {
	function := &parser.Function{Name: watchName, ArgTypes: []parser.ValueType{parser.ValueTypeVector}, ReturnType: parser.ValueTypeVector}
	return &parser.Call{Func: function, Args: parser.Expressions{expr}, PosRange: expr.PositionRange()}
}
