package query

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// Budgeted returns an engine for queries that are not requests, such as those
// of rules. They hold their memory in budget while they run, and wait for it up to patience.
func Budgeted(next promql.QueryEngine, budget *intake.Budget, patience time.Duration) promql.QueryEngine {
	return budgeted{next, budget, patience}
}

type budgeted struct {
	next     promql.QueryEngine
	budget   *intake.Budget
	patience time.Duration
}

func (b budgeted) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return b.newQuery(func() (promql.Query, error) { return b.next.NewInstantQuery(ctx, from, options, expr, at) })
}

func (b budgeted) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return b.newQuery(func() (promql.Query, error) { return b.next.NewRangeQuery(ctx, from, options, expr, start, end, step) })
}

func (b budgeted) newQuery(prepare func() (promql.Query, error)) (promql.Query, error) {
	first, err := prepare()
	if err != nil {
		return nil, err
	}
	return &budgetedQuery{first, b, prepare}, nil
}

type budgetedQuery struct {
	promql.Query
	engine  budgeted
	prepare func() (promql.Query, error)
}

func (q *budgetedQuery) Exec(ctx context.Context) *promql.Result {
	ctx, cancel := context.WithTimeout(ctx, q.engine.patience)
	defer cancel()
	var result *promql.Result
	err := q.engine.budget.Run(ctx, func(ctx context.Context) error {
		if result != nil { // a query runs only once
			again, err := q.prepare()
			if err != nil {
				return err
			}
			q.Close()
			q.Query = again
		}
		result = q.Query.Exec(ctx)
		return result.Err
	})
	result.Err = err
	return result
}
