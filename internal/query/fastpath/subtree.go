package fastpath

import (
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// subtree is a selector, with a range function and an aggregation if it has them.
type subtree struct {
	at       grid
	matchers []*labels.Matcher
	windows  summary.Windows

	function function
	call     *parser.Call // nil for a bare selector
	length   time.Duration
	// parameter is the function's other argument, if it has one.
	parameter float64

	aggregation parser.ItemType // or 0
	without     bool
	grouping    []string // sorted
	// ranks is the k of topk and bottomk.
	ranks int

	// onlyFloats leaves it to the engine if it meets a histogram.
	onlyFloats bool
	// skipsBuckets says that the engine would read just counts and sums, which changes its warnings.
	skipsBuckets bool
}

// match returns nil if an expression is not such a subtree.
func (e *Evaluation) match(expr parser.Expr, at grid) *subtree {
	if e.OnlyOrder || at.count > maxSteps {
		return nil
	}
	s := &subtree{at: at, function: bareSelector}
	if node, ok := expr.(*parser.AggregateExpr); ok {
		if !s.matchAggregation(node) {
			return nil
		}
		expr = node.Expr
	}
	length := e.lookback
	if call, ok := expr.(*parser.Call); ok && call.Func.Name == "timestamp" {
		// The engine gives it no fixed order to aggregate in, and its own meaning of @.
		if selector, bare := call.Args[0].(*parser.VectorSelector); !bare || selector.Timestamp != nil || s.aggregation != 0 {
			return nil
		}
		s.function, expr = timestampOfSelector, call.Args[0]
	} else if ok {
		expr = s.matchCall(call)
		length = s.length.Milliseconds()
	}
	selector, ok := expr.(*parser.VectorSelector)
	if !ok || selector.Anchored || selector.Smoothed || length < 1 {
		return nil
	}
	// The engine adds offset and range before it rounds them to milliseconds.
	if selector.OriginalOffset%time.Millisecond != 0 || s.length%time.Millisecond != 0 {
		return nil
	}
	end := at.start
	if selector.Timestamp != nil {
		end = *selector.Timestamp
		// The engine turns @ into an offset, a time.Duration, which has its limits.
		if at.count > 1 || !isModest(end) || max(end-at.start, at.start-end) > century {
			return nil
		}
	}
	offset := selector.OriginalOffset.Milliseconds()
	if !isModest(end) || !isModest(at.time(at.count-1)) || max(length, offset, -offset) > century*9/10 {
		return nil
	}
	s.matchers, s.skipsBuckets = selector.LabelMatchers, selector.SkipHistogramBuckets
	s.windows = summary.Windows{FirstEnd: end - offset, Step: at.step, Length: length, Count: at.count}
	return s
}

const century = 100 * 365 * 24 * 3600 * 1000

// isModest reports whether a time is one that the engine can count in nanoseconds.
func isModest(t int64) bool { return -2*century < t && t < 2*century }

func (s *subtree) matchAggregation(node *parser.AggregateExpr) bool {
	switch node.Op {
	case parser.SUM, parser.AVG, parser.MIN, parser.MAX, parser.COUNT, parser.GROUP:
	case parser.TOPK, parser.BOTTOMK:
		k, literal := node.Param.(*parser.NumberLiteral)
		if !literal || !(k.Val >= 1 && k.Val <= math.MaxInt32) {
			return false
		}
		s.ranks = int(k.Val)
	default:
		return false
	}
	s.aggregation, s.without, s.grouping = node.Op, node.Without, slices.Clone(node.Grouping)
	if s.without {
		s.grouping = append(s.grouping, model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel)
	}
	slices.Sort(s.grouping)
	return true
}

// matchCall returns the selector under a range function, or nil.
func (s *subtree) matchCall(call *parser.Call) (selector parser.Expr) {
	function, known := functions[call.Func.Name]
	if !known {
		return nil
	}
	s.function, s.call = function, call
	for _, arg := range call.Args {
		switch arg := arg.(type) {
		case *parser.MatrixSelector:
			selector, s.length = arg.VectorSelector, arg.Range
		case *parser.NumberLiteral:
			s.parameter = arg.Val
		default:
			return nil
		}
	}
	return selector
}

// offset returns how long before its step a window ends.
func (s *subtree) offset() time.Duration {
	return time.Duration(s.at.start-s.windows.FirstEnd) * time.Millisecond
}

// takesHistograms reports whether the answer depends only on when there are samples.
func (s *subtree) takesHistograms() bool {
	counts := s.aggregation == parser.COUNT || s.aggregation == parser.GROUP
	return !s.onlyFloats && (s.function.ignoresValues || counts && s.function.keepsName)
}
