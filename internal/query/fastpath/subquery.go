package fastpath

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// matchSubquery returns nil unless a call is a function of a subquery alone, which
// a kernel can compute without a warning.
func (e *Evaluation) matchSubquery(call *parser.Call, at grid) *subtree {
	function, known := functions[call.Func.Name]
	if !known || function.need == summary.NeedAll || function.wantsCounter {
		return nil
	}
	subquery, ok := call.Args[0].(*parser.SubqueryExpr)
	if !ok || subquery.Step%time.Millisecond != 0 {
		return nil
	}
	// Its windows are those of a selector with the same modifiers.
	selector := &parser.VectorSelector{OriginalOffset: subquery.OriginalOffset, Timestamp: subquery.Timestamp}
	return e.match(&parser.Call{Func: call.Func, Args: parser.Expressions{&parser.MatrixSelector{VectorSelector: selector, Range: subquery.Range}}}, at)
}

// evaluateSubquery runs the kernel of s over the answer of a subquery, as if its points were samples.
func (e *Evaluation) evaluateSubquery(ctx context.Context, s *subtree, subquery *parser.SubqueryExpr) (*answer, error) {
	inner := subqueryGrid(subquery, s.at)
	input, err := e.evaluate(ctx, &subquery.Expr, inner)
	if input == nil {
		return nil, err
	}
	found := e.overWindows(ctx, s, input)
	if found == nil {
		e.substitute(&subquery.Expr, input, inner)
		return nil, ctx.Err()
	}
	e.peak = e.Peak()
	e.points += found.series.TotalSamples() - input.series.TotalSamples()
	return found, nil
}

// overWindows returns nil if that is the engine's work after all.
func (e *Evaluation) overWindows(ctx context.Context, s *subtree, input *answer) *answer {
	// An answer that is no larger than its input needs no more memory than that has had.
	if len(input.series)*s.at.count > max(input.series.TotalSamples(), checkEvery) {
		return nil
	}
	k := s.function.newKernel(&setting{subtree: s, ctx: ctx, reproducible: e.Reproducible})
	found, nameless := &answer{series: promql.Matrix{}, warnings: input.warnings}, map[uint64]bool{}
	var samples summary.Thinned
	for _, series := range input.series {
		if !s.function.keepsName {
			series.Metric = series.Metric.DropReserved(schema.IsMetadataLabel)
		}
		if len(series.Floats) == 0 || len(series.Histograms) > 0 || nameless[series.Metric.Hash()] || ctx.Err() != nil {
			return nil
		}
		nameless[series.Metric.Hash()] = true
		samples.Times, samples.Values = samples.Times[:0], samples.Values[:0]
		for _, p := range series.Floats {
			samples.Times, samples.Values = append(samples.Times, p.T), append(samples.Values, p.F)
		}
		out := slices.Repeat([]float64{absent}, s.at.count)
		k.start(s.windows, out)
		k.add(&samples)
		if k.finish() != nil {
			return nil
		}
		if series.Floats = s.pointsOf(out, 0); len(series.Floats) > 0 {
			found.series = append(found.series, series)
		}
	}
	return found
}
