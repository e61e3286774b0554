package empty

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
)

// grid is the times at which a part is evaluated, in milliseconds. It has no step for an instant query.
type grid struct {
	start, end, step int64
	// In a subquery, shift is how far the question's end lies after this one's, unless an @ has pinned it.
	inSubquery, pinned bool
	shift              int64
}

func (g grid) lastStep() int64 {
	if g.step == 0 {
		return g.end
	}
	return g.end - (g.end-g.start)%g.step
}

// moved applies the @ and the offset of a selector or a subquery.
func (g grid) moved(pinnedAt *int64, offset time.Duration) grid {
	if pinnedAt != nil {
		g.start, g.end, g.step, g.pinned = *pinnedAt, *pinnedAt, 0, true
	}
	by := offset.Milliseconds()
	g.start, g.end, g.shift = g.start-by, g.end-by, g.shift+by
	return g
}

// inside returns the steps of a subquery, which are multiples of its step. There may be none.
func (g grid) inside(subquery *parser.SubqueryExpr) grid {
	g = g.moved(subquery.Timestamp, subquery.OriginalOffset)
	g.end, g.step, g.inSubquery = g.lastStep(), stepOf(subquery), true
	before := g.start - subquery.Range.Milliseconds()
	g.start = before - (before%g.step+g.step)%g.step + g.step
	return g
}

func stepOf(subquery *parser.SubqueryExpr) int64 {
	if subquery.Step < time.Millisecond {
		return fastpath.DefaultSubqueryStep
	}
	return subquery.Step.Milliseconds()
}

func milliseconds(n int64) time.Duration { return time.Duration(n) * time.Millisecond }

var errTooManyParts = errors.New("the query has too many parts to try each")

// evaluation is the series of a result, and what the engine had to say about it. Only a single series keeps its floats.
type evaluation struct {
	series promql.Matrix
	notes  []string
}

// evaluate takes an expression of floats. Those here aggregate, so that little is held.
func (in *inquiry) evaluate(expr string, at grid) (result evaluation, err error) {
	if in.evaluations++; in.evaluations > maxEvaluations {
		return result, errTooManyParts
	}
	defer intake.Borrow(in.ctx)()
	var q promql.Query
	if at.step == 0 {
		q, err = in.Engine.NewInstantQuery(in.ctx, in.Store, nil, expr, time.UnixMilli(at.end))
	} else {
		q, err = in.Engine.NewRangeQuery(in.ctx, in.Store, nil, expr, time.UnixMilli(at.start), time.UnixMilli(at.end), milliseconds(at.step))
	}
	if err != nil {
		return result, err
	}
	defer q.Close()
	answer := q.Exec(in.ctx)
	switch value := answer.Value.(type) {
	case promql.Vector:
		for _, s := range value {
			result.series = append(result.series, promql.Series{Metric: s.Metric, Floats: []promql.FPoint{{T: s.T, F: s.F}}})
		}
	case promql.Matrix:
		for _, s := range value {
			result.series = append(result.series, promql.Series{Metric: s.Metric})
		}
		if len(value) == 1 {
			result.series[0].Floats = slices.Clone(value[0].Floats) // the engine uses their memory again
		}
	}
	warnings, infos := answer.Warnings.AsStrings("", 1, 1)
	result.notes = append(warnings, infos...)
	return result, answer.Err
}

// gives reports whether an instant vector has any series at any step.
func (in *inquiry) gives(vector string, at grid) (bool, error) {
	result, err := in.evaluate("count("+vector+"\n)", at) // it may end in a comment
	return len(result.series) > 0, err
}

func (in *inquiry) isEmpty(expr parser.Expr, at grid) (bool, error) {
	if expr.Type() != parser.ValueTypeVector && expr.Type() != parser.ValueTypeMatrix {
		return false, nil
	}
	gives, err := in.gives(asVector(expr.String(), expr.Type()), at)
	return !gives, err
}

// asVector returns an instant vector that has series where an expression has.
func asVector(expr string, of parser.ValueType) string {
	switch of {
	case parser.ValueTypeMatrix:
		return "last_over_time(" + expr + "\n)"
	case parser.ValueTypeScalar:
		return "vector(" + expr + "\n)"
	}
	return expr
}

// extreme returns the min or the max of an instant vector over all steps, if it has numbers.
func (in *inquiry) extreme(aggregation, vector string, at grid) (value float64, found bool, _ error) {
	result, err := in.evaluate(fmt.Sprintf("%s((%s) >= -Inf)", aggregation, vector), at)
	for _, s := range result.series {
		for _, p := range s.Floats {
			if !found || (p.F > value) == (aggregation == "max") {
				value, found = p.F, true
			}
		}
	}
	return value, found, err
}
