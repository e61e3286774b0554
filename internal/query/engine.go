// Package query runs PromQL: it admits requests within the configured limits,
// and evaluates them on the fast path and on Prometheus's engine.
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
	"github.com/prometheus/prometheus/util/stats"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
)

// Engine is Prometheus's, with the fast path in front of it, and with errors
// that name the setting to change.
type Engine struct {
	plain    *promql.Engine
	config   config.Query
	counters *fastpath.Counters
}

// NewEngine returns the Engine of a configuration.
func NewEngine(query config.Query, logger *slog.Logger, counters *fastpath.Counters) *Engine {
	return &Engine{config: query, counters: counters, plain: promql.NewEngine(promql.EngineOpts{
		Logger: logger, MaxSamples: query.MaxSamples, Timeout: time.Duration(query.Timeout), LookbackDelta: time.Duration(query.LookbackDelta),
		NoStepSubqueryIntervalFn: func(int64) int64 { return fastpath.DefaultSubqueryStep },
		EnableAtModifier:         true, EnableNegativeOffset: true, Parser: NewParser(query),
	})}
}

// NewParser returns the parser of a configuration.
func NewParser(query config.Query) parser.Parser {
	return parser.NewParser(parser.Options{EnableExperimentalFunctions: query.ExperimentalFunctions})
}

// NewInstantQuery implements promql.QueryEngine.
func (e *Engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return e.newQuery(from, options, func(from storage.Queryable) (promql.Query, error) {
		return e.plain.NewInstantQuery(ctx, from, options, expr, at)
	})
}

// NewRangeQuery implements promql.QueryEngine.
func (e *Engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.newQuery(from, options, func(from storage.Queryable) (promql.Query, error) {
		return e.plain.NewRangeQuery(ctx, from, options, expr, start, end, step)
	})
}

func (e *Engine) newQuery(from storage.Queryable, options promql.QueryOpts, prepare func(storage.Queryable) (promql.Query, error)) (promql.Query, error) {
	q := &preparedQuery{timeout: time.Duration(e.config.Timeout)}
	q.canceled, q.cancel = context.WithCancel(context.Background())
	// The fast path knows nothing of start timestamps, which a request can turn on.
	usesStarts := options != nil && options.UseStartTimestamps() != nil && *options.UseStartTimestamps()
	if e.config.FastPath && !usesStarts {
		q.fast = fastpath.New(from, e.config.MaxSamples, e.counters)
		from = q.fast
	}
	var err error
	q.Query, err = prepare(from)
	if err != nil {
		return nil, err
	}
	return q, nil
}

type preparedQuery struct {
	promql.Query
	fast     *fastpath.Evaluation // or nil
	timeout  time.Duration
	canceled context.Context
	cancel   context.CancelFunc
}

func (q *preparedQuery) Cancel() { q.cancel() }

func (q *preparedQuery) Exec(ctx context.Context) *promql.Result {
	ctx, cancel := context.WithTimeout(ctx, q.timeout)
	defer cancel()
	defer context.AfterFunc(q.canceled, cancel)()
	var result *promql.Result
	if q.fast != nil {
		defer q.fast.Close()
		result = q.runFast(ctx)
	}
	if result == nil {
		result = q.Query.Exec(ctx)
	}
	result.Err = explain(ctx, result.Err)
	return result
}

func (q *preparedQuery) runFast(ctx context.Context) *promql.Result {
	figures := q.Stats()
	for _, timing := range []stats.QueryTiming{stats.ExecTotalTime, stats.EvalTotalTime, stats.InnerEvalTime} {
		defer figures.Timers.GetTimer(timing).Start().Stop()
	}
	result := q.fast.Run(ctx, q.Statement().(*parser.EvalStmt))
	if result != nil {
		// As the engine counts when it is handed answers.
		figures.Samples.IncrementSamplesAtStep(0, int64(q.fast.Points()))
		figures.Samples.UpdatePeak(q.fast.Points())
	}
	return result
}

func explain(ctx context.Context, err error) error {
	const where = "expression evaluation"
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		err = promql.ErrQueryTimeout(where)
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		err = promql.ErrQueryCanceled(where)
	}
	if _, tooMany := errors.AsType[promql.ErrTooManySamples](err); tooMany {
		return fmt.Errorf("%w: ask for less or raise query.max_samples", err)
	}
	if _, late := errors.AsType[promql.ErrQueryTimeout](err); late {
		return fmt.Errorf("%w: ask for less or raise query.timeout", err)
	}
	return err
}
