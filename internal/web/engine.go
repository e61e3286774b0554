package web

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
)

// engine is Prometheus's, with errors that name the setting to change.
type engine struct{ *promql.Engine }

func (r *routing) newEngine() engine {
	query := r.config.Query
	return engine{promql.NewEngine(promql.EngineOpts{
		Logger: r.slog, MaxSamples: query.MaxSamples, Timeout: time.Duration(query.Timeout), LookbackDelta: time.Duration(query.LookbackDelta),
		NoStepSubqueryIntervalFn: func(int64) int64 { return time.Minute.Milliseconds() },
		EnableAtModifier:         true, EnableNegativeOffset: true,
	})}
}

func (e engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	query, err := e.Engine.NewInstantQuery(ctx, from, options, expr, at)
	return explainedQuery{query}, err
}

func (e engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	query, err := e.Engine.NewRangeQuery(ctx, from, options, expr, start, end, step)
	return explainedQuery{query}, err
}

type explainedQuery struct{ promql.Query }

func (q explainedQuery) Exec(ctx context.Context) *promql.Result {
	result := q.Query.Exec(ctx)
	if _, tooMany := errors.AsType[promql.ErrTooManySamples](result.Err); tooMany {
		result.Err = fmt.Errorf("%w: ask for less or raise query.max_samples", result.Err)
	} else if _, late := errors.AsType[promql.ErrQueryTimeout](result.Err); late {
		result.Err = fmt.Errorf("%w: ask for less or raise query.timeout", result.Err)
	}
	return result
}
