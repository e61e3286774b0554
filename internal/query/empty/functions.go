package empty

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"
)

// needTwoSamples are the functions that give nothing for a window with one.
var needTwoSamples = []string{"rate", "irate", "increase", "delta", "idelta", "deriv", "predict_linear", "double_exponential_smoothing"}

// inputOf returns the argument whose series a function works on, or nil.
func inputOf(call *parser.Call) parser.Expr {
	for _, arg := range call.Args {
		if arg.Type() == parser.ValueTypeVector || arg.Type() == parser.ValueTypeMatrix {
			return unwrap(arg)
		}
	}
	return nil
}

func (in *inquiry) explainCall(call *parser.Call, at grid) error {
	name, input := call.Func.Name, inputOf(call)
	if strings.HasPrefix(name, "absent") {
		in.report(call, Filtered, nil, "%s gives something only where its series are missing, and they are there at every step.", name)
		return nil
	}
	if input == nil {
		return in.explainDropped(call, name, nil, at)
	}
	if slices.Contains(needTwoSamples, name) {
		if explained, err := in.explainShortWindow(call, input, at); explained || err != nil {
			return err
		}
	}
	if isEmpty, err := in.isEmpty(input, at); err != nil {
		return err
	} else if isEmpty {
		in.explain(input, at)
		return nil
	}
	if strings.HasPrefix(name, "histogram_") {
		return in.explainHistogramFunction(call, input, at)
	}
	return in.explainDropped(call, name, input, at)
}

// explainShortWindow reports whether the windows of a function are too short to hold two samples.
func (in *inquiry) explainShortWindow(call *parser.Call, windowed parser.Expr, at grid) (bool, error) {
	var window, spacing int64
	var err error
	samples := "samples"
	switch node := windowed.(type) {
	case *parser.SubqueryExpr:
		window, spacing, samples = node.Range.Milliseconds(), stepOf(node), "subquery's steps"
	case *parser.MatrixSelector:
		r := in.readingOf(node, node.VectorSelector.(*parser.VectorSelector), at)
		around := r.span()
		around.Min -= hour // a short window may lie between two samples
		last, found, latestErr := in.latest(r.matchers, around)
		if window, err = r.window, latestErr; found && err == nil {
			spacing, err = in.spacing(r.matchers, last)
		}
	}
	if err != nil || window >= 2*spacing {
		return false, err
	}
	// With four, a window outlasts a missed scrape.
	wider := 4 * spacing
	fix := in.try(call, in.rewindowed(windowed, wider), at, fmt.Sprintf("Use [%s]", formatDuration(wider)))
	if fix == nil {
		// Something else is wrong as well. If there are no samples, that comes first.
		if isEmpty, err := in.isEmpty(windowed, at); isEmpty || err != nil {
			return false, err
		}
	}
	in.report(call, ShortWindow, fix, "%s needs two samples in its window, but the window is %s and the %s are %s apart.",
		call.Func.Name, formatDuration(window), samples, formatDuration(spacing))
	return true, nil
}

func (in *inquiry) explainSubquery(subquery *parser.SubqueryExpr, at grid) error {
	if inner := at.inside(subquery); inner.start <= inner.end {
		if isEmpty, err := in.isEmpty(subquery.Expr, inner); err != nil {
			return err
		} else if isEmpty {
			in.explain(subquery.Expr, inner)
			return nil
		}
	}
	window, step := subquery.Range.Milliseconds(), stepOf(subquery)
	wider := window + max(step, at.step)
	fix := in.try(subquery, in.rewindowed(subquery, wider), at, "Use a range of "+formatDuration(wider))
	if window < step {
		in.report(subquery, ShortWindow, fix, "The subquery's range of %s is shorter than its step of %s, and holds none of its steps.", formatDuration(window), formatDuration(step))
	} else {
		in.report(subquery, MissedBySteps, fix, "The subquery has values in this time, but they lie between the steps. The steps are %s apart, and each sees only the %s before it.",
			formatDuration(at.step), formatDuration(window))
	}
	return nil
}

// explainHistogramFunction is for one whose input is not empty.
func (in *inquiry) explainHistogramFunction(call *parser.Call, input parser.Expr, at grid) error {
	name := call.Func.Name
	if !strings.HasPrefix(name, "histogram_quantile") && name != "histogram_fraction" {
		in.report(call, WrongType, nil, "%s needs native histograms, and these series are floats. A classic histogram has series that end in _count and _sum instead.", name)
		return nil
	}
	var fix *Fix
	hint := "Use the series that end in _bucket, and keep le in every aggregation."
	if sum, ok := input.(*parser.AggregateExpr); ok && slices.Contains(sum.Grouping, model.BucketLabel) == sum.Without {
		kept := *sum
		kept.Grouping = slices.DeleteFunc(slices.Clone(sum.Grouping), func(name string) bool { return name == model.BucketLabel })
		if !sum.Without {
			kept.Grouping = append(kept.Grouping, model.BucketLabel)
		}
		if fix = in.try(call, in.replacing(sum, kept.String()), at, "Keep le"); fix != nil {
			hint = fmt.Sprintf("The %s takes it away.", sum.Op)
		}
	}
	in.report(call, WrongType, fix, "%s needs native histograms, or buckets with a number in the label le, and gets neither. %s", name, hint)
	return nil
}

func (in *inquiry) explainAggregation(node *parser.AggregateExpr, at grid) error {
	if isEmpty, err := in.isEmpty(node.Expr, at); err != nil {
		return err
	} else if isEmpty {
		in.explain(node.Expr, at)
		return nil
	}
	return in.explainDropped(node, node.Op.String(), node.Expr, at)
}

// explainDropped is for an operation that is given series, and gives none.
func (in *inquiry) explainDropped(node parser.Expr, name string, input parser.Expr, at grid) error {
	if slices.Contains(needTwoSamples, name) {
		most, found, err := in.extreme("max", "count_over_time("+input.String()+")", at)
		if err != nil {
			return err
		}
		if found && most < 2 {
			in.report(node, ShortWindow, nil, "%s needs two samples in its window, and no series has more than one there.", name)
			return nil
		}
	}
	if input != nil {
		hasFloats, err := in.gives(fmt.Sprintf("(%s) != NaN", asVector(input.String(), input.Type())), at)
		if err != nil {
			return err
		}
		if !hasFloats && !slices.Contains(needTwoSamples, name) {
			in.report(node, WrongType, nil, "%s gives nothing for these series, which are native histograms. Take a number from them first, as histogram_quantile or histogram_count does.", name)
			return nil
		}
	}
	result, err := in.evaluate("count("+node.String()+")", at)
	if err == nil {
		in.report(node, Filtered, nil, "%s is given series, and leaves out every one. %s", name, cmp.Or(strings.Join(result.notes, " "), "Check its other arguments."))
	}
	return err
}
