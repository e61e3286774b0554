package usage

import (
	"context"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lookup"
	"github.com/dexor-adapter/dexor-adapter/internal/query/hooked"
)

// Engine returns an engine that records each valid query, however next evaluates it.
func (r *Record) Engine(next promql.QueryEngine) promql.QueryEngine {
	return hooked.Engine(next, func(query promql.Query, _ func() (promql.Query, error)) promql.Query {
		if statement, ok := query.Statement().(*parser.EvalStmt); ok {
			mint, maxt := promql.FindMinMaxTime(statement)
			r.Note(mint, maxt, parser.ExtractSelectors(statement.Expr)...)
		}
		return query
	})
}

// Queryable returns a storage that records each selection of series, for remote read.
// Look-ups and copies of all metrics do not count.
func (r *Record) Queryable(next storage.Queryable) storage.Queryable {
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		q, err := next.Querier(mint, maxt)
		if err != nil {
			return nil, err
		}
		return querier{q, r, mint, maxt}, nil
	})
}

type querier struct {
	storage.Querier
	record     *Record
	mint, maxt int64
}

func (q querier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if !lookup.Is(ctx) && !copiesAllMetrics(matchers) {
		q.record.Note(q.mint, q.maxt, matchers)
	}
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}

// copiesAllMetrics is like takesAll for a selector that has come through a
// Prometheus, which adds a matcher for each of its external labels.
func copiesAllMetrics(matchers []*labels.Matcher) bool {
	own := slices.DeleteFunc(slices.Clone(matchers), func(m *labels.Matcher) bool {
		return m.Type == labels.MatchEqual && m.Name != model.MetricNameLabel
	})
	return slices.ContainsFunc(own, func(m *labels.Matcher) bool { return m.Name == model.MetricNameLabel }) && takesAll(own)
}
