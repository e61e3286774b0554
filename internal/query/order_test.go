package query

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// tiedStore has ten minutes of series whose ties and sums depend on their order.
func tiedStore(t *testing.T, series int) *store.Store {
	db, rng := openStore(t, store.Options{}), rand.New(rand.NewPCG(1, 2))
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	app := db.Appender(t.Context())
	add := func(at int64, v float64, ls ...string) {
		_, err := app.Append(0, labels.FromStrings(ls...), at, v)
		require.NoError(t, err)
	}
	for i := range series {
		id, zone := fmt.Sprint(i), fmt.Sprint(i*7%5)
		for at := int64(i%3) * minute; at <= 10*minute; at += minute {
			add(at, 1, "__name__", "info", "id", id, "zone", zone)
			add(at, rng.Float64()*1e6, "__name__", "a", "id", id, "zone", zone)
			add(at, rng.Float64(), "__name__", fmt.Sprint("renamed", at/(5*minute)), "id", id)
			add(at, 1, "__name__", "h_bucket", "id", id, "le", "1")
			add(at, 2, "__name__", "h_bucket", "id", id, "le", "+Inf")
		}
	}
	require.NoError(t, app.Commit())
	return db
}

func TestTiesAndSumsAreTheSameEveryTimeAndAtEveryStep(t *testing.T) {
	t.Parallel()
	db, e := tiedStore(t, 30), newEngines(1_000_000)
	for _, expr := range []string{
		`topk(1, info == 1)`, `bottomk by (zone) (2, abs(info))`, `limitk(3, a > 0)`, `avg(a / 3)`, `stddev(a * info)`,
		`stdvar(sum by (zone) (a))`, `topk(1, count by (zone) (info))`, `a / scalar(stddev(-a))`, `topk(scalar(stddev(a / 3)) % 3 + 1, info)`,
		`max_over_time(stddev(a / 3)[3m:1m])`, `max_over_time(stddev(a / 3)[3m:1m] @ 300)`, `stddev(max_over_time((a / 3)[3m:1m]))`,
		`topk(2, histogram_quantile(0.5, h_bucket))`, `sort(histogram_fraction(0, 1, h_bucket))`, `count_values("v", a)`,
		`topk(1, timestamp(a))`, `topk(1, topk(5, info))`, `limitk(2, max_over_time({__name__=~"renamed."}[30s]))`,
	} {
		whole := request{expr: expr, start: minute, end: 10 * minute, step: minute}
		for _, r := range []request{whole, {expr: expr, end: 4 * minute}} {
			first := r.run(t.Context(), e.fast, db)
			require.NoError(t, first.Err, expr)
			require.NotEmpty(t, asMatrix(first), expr)
			for range 4 {
				require.NoError(t, likeness{}.difference(expr, first, r.run(t.Context(), e.fast, db)), "%+v", r)
				require.NoError(t, likeness{}.difference(expr, first, r.run(t.Context(), e.plain, db)), "without the fast path: %+v", r)
			}
		}
		steps := asMatrix(whole.run(t.Context(), e.fast, db))
		for at := whole.start; at <= whole.end; at += whole.step {
			require.Equal(t, valuesAt(asMatrix(request{expr: expr, end: at}.run(t.Context(), e.fast, db)), at), valuesAt(steps, at), "%s at %d", expr, at)
		}
	}
}

func valuesAt(matrix promql.Matrix, at int64) map[string]float64 {
	values := map[string]float64{}
	for _, s := range matrix {
		for _, p := range s.Floats {
			if p.T == at {
				values[s.Metric.String()] = p.F
			}
		}
	}
	return values
}

func TestTopkHoldsOnlyItsWinners(t *testing.T) {
	t.Parallel()
	db, roomy, tight := tiedStore(t, 200), newEngines(1_000_000), newEngines(100)
	for _, expr := range []string{`topk(10, rate(a[5m]))`, `bottomk by (zone) (2, a)`, `topk(3, info)`} {
		r := request{expr: expr, start: minute, end: 10 * minute, step: minute}
		require.ErrorContains(t, r.run(t.Context(), tight.plain, db).Err, "query.max_samples")
		require.NoError(t, likeness{}.difference(expr, r.run(t.Context(), roomy.prometheus, db), r.run(t.Context(), tight.fast, db)))
	}
}

func TestStatisticsCountTheSeriesOfEachSelector(t *testing.T) {
	t.Parallel()
	db, e := tiedStore(t, 30), newEngines(1_000_000)
	for expr, want := range map[string]int64{`sum(rate(a[5m]))`: 30, `avg(a / info)`: 60, `max_over_time(sum(a)[3m:1m]) + sum(info @ 300)`: 60} {
		for _, engine := range []promql.QueryEngine{e.prometheus, e.fast, e.plain} {
			q, err := engine.NewInstantQuery(withStatistics(t.Context()), db, nil, expr, time.UnixMilli(9*minute))
			require.NoError(t, err)
			require.NoError(t, q.Exec(t.Context()).Err)
			require.Equal(t, want, q.Stats().Samples.TotalSeries, expr)
		}
	}
}
