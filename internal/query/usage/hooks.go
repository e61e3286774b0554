package usage

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
)

// Engine returns an engine that records each valid query, however next evaluates it.
func (r *Record) Engine(next promql.QueryEngine) promql.QueryEngine { return engine{next, r} }

type engine struct {
	next   promql.QueryEngine
	record *Record
}

func (e engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return e.note(e.next.NewInstantQuery(ctx, from, options, expr, at))
}

func (e engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.note(e.next.NewRangeQuery(ctx, from, options, expr, start, end, step))
}

func (e engine) note(query promql.Query, err error) (promql.Query, error) {
	if err != nil {
		return query, err
	}
	if statement, ok := query.Statement().(*parser.EvalStmt); ok {
		mint, maxt := promql.FindMinMaxTime(statement)
		e.record.Note(mint, maxt, parser.ExtractSelectors(statement.Expr)...)
	}
	return query, nil
}

// Queryable returns a storage that records each selection of series, for remote read.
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
	q.record.Note(q.mint, q.maxt, matchers)
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}
