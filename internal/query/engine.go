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
	plain    metered
	config   config.Query
	counters *fastpath.Counters
}

// NewEngine returns the Engine of a configuration.
func NewEngine(query config.Query, logger *slog.Logger, counters *fastpath.Counters) *Engine {
	return &Engine{config: query, counters: counters, plain: metered{maxSamples: query.MaxSamples, next: promql.NewEngine(promql.EngineOpts{
		Logger: logger, MaxSamples: query.MaxSamples, Timeout: time.Duration(query.Timeout), LookbackDelta: time.Duration(query.LookbackDelta),
		NoStepSubqueryIntervalFn: func(int64) int64 { return fastpath.DefaultSubqueryStep },
		EnableAtModifier:         true, EnableNegativeOffset: true, Parser: NewParser(query),
	})}}
}

// NewParser returns the parser of a configuration.
func NewParser(query config.Query) parser.Parser {
	return parser.NewParser(parser.Options{EnableExperimentalFunctions: query.ExperimentalFunctions})
}

// NewInstantQuery implements promql.QueryEngine.
func (e *Engine) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return e.newQuery(ctx, from, options, func(from storage.Queryable) (promql.Query, error) {
		return e.plain.NewInstantQuery(ctx, from, options, expr, at)
	})
}

// NewRangeQuery implements promql.QueryEngine.
func (e *Engine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.newQuery(ctx, from, options, func(from storage.Queryable) (promql.Query, error) {
		return e.plain.NewRangeQuery(ctx, from, options, expr, start, end, step)
	})
}

type (
	reproducibleKey struct{}
	statisticsKey   struct{}
)

// Reproducible returns a context whose queries give the same bits wherever the
// samples are the same, however they are stored. Long sums then read no summaries.
func Reproducible(ctx context.Context) context.Context {
	return context.WithValue(ctx, reproducibleKey{}, true)
}

// withStatistics returns a context whose queries count their samples, which takes a pass of its own.
func withStatistics(ctx context.Context) context.Context {
	return context.WithValue(ctx, statisticsKey{}, true)
}

func (e *Engine) newQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, prepare func(storage.Queryable) (promql.Query, error)) (promql.Query, error) {
	q := &preparedQuery{timeout: time.Duration(e.config.Timeout)}
	// The fast path knows nothing of start timestamps, which a request can turn on.
	usesStarts := options != nil && options.UseStartTimestamps() != nil && *options.UseStartTimestamps()
	q.fast = fastpath.New(from, fastpath.Options{
		Engine: e.plain, QueryOpts: options, OnlyOrder: !e.config.FastPath || usesStarts,
		Reproducible: ctx.Value(reproducibleKey{}) != nil, MaxSamples: e.config.MaxSamples, Counters: e.counters,
	})
	if ctx.Value(statisticsKey{}) != nil || options != nil && options.EnablePerStepStats() {
		q.unchanged = func() (promql.Query, error) { return prepare(from) }
	}
	var err error
	q.Query, err = prepare(q.fast)
	if err != nil {
		return nil, err
	}
	q.canceled, q.cancel = context.WithCancel(context.Background())
	return q, nil
}

type preparedQuery struct {
	promql.Query
	fast *fastpath.Evaluation
	// unchanged prepares the query for the engine alone. It is nil unless statistics are asked for.
	unchanged func() (promql.Query, error)
	timeout   time.Duration
	canceled  context.Context
	cancel    context.CancelFunc
}

func (q *preparedQuery) Cancel() { q.cancel() }

func (q *preparedQuery) Exec(ctx context.Context) *promql.Result {
	ctx, cancel := context.WithTimeout(ctx, q.timeout)
	defer cancel()
	defer context.AfterFunc(q.canceled, cancel)()
	defer q.fast.Close()
	counted := q.countSamples(ctx)
	result := q.runFast(ctx)
	if result == nil {
		result = q.Query.Exec(ctx)
	}
	samples := q.Stats().Samples
	samples.UpdatePeak(q.fast.Peak())
	if counted != nil {
		samples.TotalSamples, samples.SamplesRead, samples.TotalSeries = counted.TotalSamples, counted.SamplesRead, counted.TotalSeries
	}
	result.Err = explain(ctx, result.Err)
	return result
}

// countSamples returns what Prometheus would count, if that is asked for. The
// engine's own count is of the answers that it is handed.
func (q *preparedQuery) countSamples(ctx context.Context) *stats.QuerySamples {
	if q.unchanged == nil {
		return nil
	}
	if counted := q.fast.CountSamples(ctx, q.Statement().(*parser.EvalStmt)); counted != nil {
		return counted
	}
	plain, err := q.unchanged()
	if err != nil {
		return nil
	}
	defer plain.Close()
	plain.Exec(ctx)
	return plain.Stats().Samples
}

func (q *preparedQuery) runFast(ctx context.Context) *promql.Result {
	for _, timing := range []stats.QueryTiming{stats.ExecTotalTime, stats.EvalTotalTime, stats.InnerEvalTime} {
		defer q.Stats().Timers.GetTimer(timing).Start().Stop()
	}
	return q.fast.Run(ctx, q.Statement().(*parser.EvalStmt))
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
