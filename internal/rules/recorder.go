package rules

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// recorder is a recording rule.
type recorder struct {
	*promrules.RecordingRule
	group     *group
	grid      grid
	expr      string
	signature signature.Signature
	// place is its number in the order of the files.
	place  int
	inputs []input
	// output has all the series that it records, and perhaps those of others.
	output        watch.Selector
	outputWatched int
	// singly says that its expression gives other results in a range query than at each step.
	singly bool

	// sources are the inputs that other rules record, and readers the reverse.
	sources, readers []link
	// cycle has the rules that read each other's results, in their order, if it is one of them.
	cycle []*recorder
	// namesakes are the signatures of the other rules with its name, and of their earlier versions.
	namesakes map[int64]bool

	// dropped says that relabelling has dropped any of its results.
	dropped atomic.Bool

	// The Manager's mu guards the rest.
	*coverage
	progress
}

// input is one selector of an expression, with the time that it reads.
type input struct {
	selector watch.Selector
	watched  int
	// window is relative to the step, unless it is fixed by an @.
	window timespan.Span
	fixed  bool
}

// affected returns the times of evaluation that read any of the given times.
func (in *input) affected(times timespan.Set) (affected timespan.Set) {
	for _, s := range times.Within(allTime) {
		if !in.fixed {
			affected = affected.With(timespan.Of(s.Min-in.window.Max, s.Max-in.window.Min))
		} else if s.Overlaps(in.window) {
			return timespan.SetOf(allTime)
		}
	}
	return affected
}

// identity is what makes a rule the same one after a reload, wherever its file has moved.
func identity(rule *promrules.RecordingRule, interval grid) string {
	return fmt.Sprint(rule.Name(), rule.Labels(), interval, rule.Query())
}

// inputsOf lets the engine say what an expression reads, by running it on nothing at two times.
func inputsOf(probe *promql.Engine, expr parser.Expr) []input {
	const at, later = 1 << 40, 1 << 41
	inputs, again := selectionsAt(probe, expr, at), selectionsAt(probe, expr, later)
	for i := range inputs {
		in := &inputs[i]
		if in.fixed = i < len(again) && in.window == again[i].window; !in.fixed {
			in.window = timespan.Of(in.window.Min-at, in.window.Max-at)
		}
	}
	// info selects its series only once it has some to add labels to.
	if calls(expr, "info") && len(inputs) > 0 {
		info := input{selector: watch.Selector{labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+_info")}, window: timespan.At(0)}
		for _, in := range inputs {
			if !in.fixed {
				info.window = info.window.Hull(in.window)
			}
		}
		inputs = append(inputs, info)
	}
	return inputs
}

func selectionsAt(probe *promql.Engine, expr parser.Expr, t int64) []input {
	q := &notingQuerier{Querier: storage.NoopQuerier()}
	nothing := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) { return q, nil })
	// An expression that fails here fails at each step, where it is reported.
	if query, err := probe.NewInstantQuery(context.Background(), nothing, nil, expr.String(), time.UnixMilli(t)); err == nil {
		query.Exec(context.Background())
		query.Close()
	}
	return q.inputs
}

type notingQuerier struct {
	storage.Querier
	inputs []input
}

func (q *notingQuerier) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	q.inputs = append(q.inputs, input{selector: matchers, window: timespan.Of(hints.Start, hints.End)})
	return storage.EmptySeriesSet()
}

func calls(expr parser.Expr, functions ...string) (found bool) {
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		call, ok := node.(*parser.Call)
		found = found || ok && slices.Contains(functions, call.Func.Name)
		return nil
	})
	return found
}

// dependsOnRange reports whether an expression can see the start, end or step of its query.
func dependsOnRange(expr parser.Expr) (depends bool) {
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		switch n := node.(type) {
		case *parser.VectorSelector:
			depends = depends || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil
		case *parser.MatrixSelector:
			depends = depends || n.RangeExpr != nil
		case *parser.SubqueryExpr:
			depends = depends || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil || n.RangeExpr != nil || n.StepExpr != nil
		}
		return nil
	})
	return depends || calls(expr, "start", "end", "step", "range")
}

// outputOf returns the name and the labels that all of a rule's series are stored with.
func outputOf(rule *promrules.RecordingRule, policy *admission.Policy) (output watch.Selector) {
	own := labels.NewBuilder(rule.Labels()).Set(model.MetricNameLabel, rule.Name()).Labels()
	stored := own
	if series, err := policy.Identify(own); err == nil && !series.Dropped {
		stored = series.Labels
	}
	stored.Range(func(l labels.Label) {
		if l.Name == model.MetricNameLabel || own.Get(l.Name) == l.Value {
			output = append(output, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
		}
	})
	return output
}

func named(metric string) watch.Selector {
	return watch.Selector{labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, metric)}
}
