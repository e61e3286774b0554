package query

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/query/hooked"
)

// Budgeted returns an engine for queries that are not requests, such as those
// of rules. They hold their memory in budget while they run, and wait for it up to patience.
func Budgeted(next promql.QueryEngine, budget *intake.Budget, patience time.Duration) promql.QueryEngine {
	return hooked.Engine(next, func(first promql.Query, prepare func() (promql.Query, error)) promql.Query {
		return &budgetedQuery{first, budget, patience, prepare}
	})
}

type budgetedQuery struct {
	promql.Query
	budget   *intake.Budget
	patience time.Duration
	prepare  func() (promql.Query, error)
}

func (q *budgetedQuery) Exec(ctx context.Context) *promql.Result {
	ctx, cancel := context.WithTimeout(ctx, q.patience)
	defer cancel()
	var result *promql.Result
	err := q.budget.Run(ctx, func(ctx context.Context) error {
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
