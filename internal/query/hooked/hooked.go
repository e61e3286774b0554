// Package hooked gives a PromQL engine one hook for both kinds of query.
package hooked

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
)

// Hook gets each valid query, and returns the one to run. again prepares it anew, as a query runs only once.
type Hook func(query promql.Query, again func() (promql.Query, error)) promql.Query

// Engine returns next with a hook.
func Engine(next promql.QueryEngine, hook Hook) promql.QueryEngine { return engine{next, hook} }

type engine struct {
	next promql.QueryEngine
	hook Hook
}

func (e engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return e.newQuery(func() (promql.Query, error) { return e.next.NewInstantQuery(ctx, from, options, expr, at) })
}

func (e engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.newQuery(func() (promql.Query, error) { return e.next.NewRangeQuery(ctx, from, options, expr, start, end, step) })
}

func (e engine) newQuery(prepare func() (promql.Query, error)) (promql.Query, error) {
	query, err := prepare()
	if err != nil {
		return nil, err
	}
	return e.hook(query, prepare), nil
}
