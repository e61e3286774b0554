package query

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// comparing answers with the suite's own engine, whose experimental options the
// suite's expectations need. On the way it runs each query on the product's
// engine, with and without the fast path, and on Prometheus's, and compares those.
type comparing struct {
	promql.QueryEngine
	*engines
	t       *testing.T
	queries int
}

func (c *comparing) compare(ctx context.Context, from storage.Queryable, r request) {
	c.queries++
	got, counted := r.runCounted(withStatistics(ctx), c.fast, from)
	assert.NoError(c.t, likeness{}.difference(r.expr, r.run(ctx, c.plain, from), got), "without the fast path: %+v", r)
	want, wantCounted := r.runCounted(ctx, c.prometheus, from)
	if want.Err == nil {
		assert.Equal(c.t, wantCounted, counted, "the statistics of %+v", r)
	}
	like := likeness{anyOrder: !strings.HasPrefix(r.expr, "sort")}
	err := like.difference(r.expr, want, got)
	// Where the engine goes by the order of a map, its own answers vary.
	for tries := 0; err != nil && tries < 200; tries++ {
		err = like.difference(r.expr, r.run(ctx, c.prometheus, from), got)
	}
	assert.NoError(c.t, err, "%+v", r)
}

func (c *comparing) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	c.compare(ctx, from, request{expr: expr, end: at.UnixMilli(), options: options})
	return c.QueryEngine.NewInstantQuery(ctx, from, options, expr, at)
}

func (c *comparing) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	c.compare(ctx, from, request{expr, start.UnixMilli(), end.UnixMilli(), step.Milliseconds(), options})
	return c.QueryEngine.NewRangeQuery(ctx, from, options, expr, start, end, step)
}

func TestFastPathAgreesOnThePromQLSuite(t *testing.T) {
	t.Parallel()
	c := &comparing{
		QueryEngine: promqltest.NewTestEngine(t, false, 0, promqltest.DefaultMaxSamplesPerQuery),
		engines:     newEngines(promqltest.DefaultMaxSamplesPerQuery), t: t,
	}
	promqltest.RunBuiltinTestsWithStorage(t, c, func(tb testing.TB) storage.Storage { return openStore(tb, store.Options{}) })
	t.Logf("%d queries; the fast path computed %d selectors and declined %d", c.queries, c.counters.Computed.Load(), c.counters.Declined.Load())
	require.Greater(t, c.counters.Computed.Load(), int64(c.queries/3))
}
