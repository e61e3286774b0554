// Package query runs PromQL: it admits requests within the configured limits,
// and evaluates them.
package query

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// Engine is Prometheus's, with errors that name the setting to change.
type Engine struct{ plain *promql.Engine }

// NewEngine returns the Engine of a configuration.
func NewEngine(query config.Query, logger *slog.Logger) *Engine {
	return &Engine{promql.NewEngine(promql.EngineOpts{
		Logger: logger, MaxSamples: query.MaxSamples, Timeout: time.Duration(query.Timeout), LookbackDelta: time.Duration(query.LookbackDelta),
		NoStepSubqueryIntervalFn: func(int64) int64 { return time.Minute.Milliseconds() },
		EnableAtModifier:         true, EnableNegativeOffset: true, Parser: NewParser(query),
	})}
}

// NewParser returns the parser of a configuration.
func NewParser(query config.Query) parser.Parser {
	return parser.NewParser(parser.Options{EnableExperimentalFunctions: query.ExperimentalFunctions})
}

// NewInstantQuery implements promql.QueryEngine.
func (e *Engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	query, err := e.plain.NewInstantQuery(ctx, from, options, expr, at)
	return explainedQuery{query}, err
}

// NewRangeQuery implements promql.QueryEngine.
func (e *Engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	query, err := e.plain.NewRangeQuery(ctx, from, options, expr, start, end, step)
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
