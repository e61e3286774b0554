package empty

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// noon is 2024-01-01 12:00 UTC. Most series are scraped each minute, from 10:00 to 14:00.
const noon = int64(1_704_110_400_000)

type world struct {
	*Explainer
	t *testing.T
}

func newWorld(t *testing.T) world {
	db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true, Now: func() time.Time { return time.UnixMilli(noon + 2*hour) }})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	settings := config.Default().Query
	settings.MaxSamples = 1_000_000
	return world{&Explainer{
		Store: db, Engine: query.NewEngine(settings, nil, new(fastpath.Counters)), Parser: query.NewParser(settings), Lookback: 5 * time.Minute,
		NotStored: map[string]string{"replica": "It is taken off."},
	}, t}
}

func (w world) add(series string, first, last, every int64, value func(i int64) float64) {
	ls, err := w.Parser.ParseMetric(series)
	require.NoError(w.t, err)
	app := w.Store.Appender(w.t.Context())
	for t := first; t <= last; t += every {
		if value == nil {
			_, err = app.AppendHistogram(0, ls, t, tsdbutil.GenerateTestHistogram((t-first)/every), nil)
		} else {
			_, err = app.Append(0, ls, t, value((t-first)/every))
		}
		require.NoError(w.t, err)
	}
	require.NoError(w.t, app.Commit())
}

func rising(i int64) float64 { return float64(i) }

func always(v float64) func(int64) float64 { return func(int64) float64 { return v } }

func filledWorld(t *testing.T) world {
	w := newWorld(t)
	const first, last = noon - 2*hour + 7*second, noon + 2*hour
	for _, series := range []string{
		`requests_total{job="api", instance="a", code="200"}`, `requests_total{job="api", instance="a", code="500"}`, `requests_total{job="web", instance="b", code="200"}`,
		`latency_bucket{le="1"}`, `latency_bucket{le="+Inf"}`, `{"dotted.name", "a.b"="c"}`,
	} {
		w.add(series, first, last, minute, rising)
	}
	w.add(`capacity{job="api", instance="a"}`, first, last, minute, always(10))
	w.add(`limit{job="other", instance="a"}`, first, last, minute, always(10))
	for _, series := range []string{`used{pod="a", image="x", job="1"}`, `used{pod="b", image="y", job="1"}`, `asked{pod="a", image="x"}`, `asked{pod="b", image="y:1"}`} {
		w.add(series, first, last, minute, always(1))
	}
	w.add(`zero`, first, last, minute, always(0))
	w.add(`quantiles`, first, last, minute, always(math.NaN()))
	w.add(`native`, first, last, minute, nil)
	w.add(`hourly`, noon-10*day+30*minute, last, hour, rising)
	w.add(`morning`, first, noon-90*minute, minute, rising)
	w.add(`paused`, first, noon-90*minute, minute, rising)
	w.add(`once`, noon-10*minute, noon-10*minute, 1, rising)
	require.NoError(t, w.Store.Flush(t.Context()))
	w.add(`paused`, noon+hour, last, minute, rising)
	w.add(`evening`, noon+hour, last, minute, rising)
	w.add(`ended`, noon-hour, noon-2*minute, minute, rising)
	w.add(`ended`, noon-minute, noon-minute, 1, always(math.Float64frombits(value.StaleNaN)))
	return w
}

var (
	lastHour = Question{Start: noon - hour, End: noon, Step: 15 * second}
	instant  = Question{End: noon}
	week     = Question{Start: noon - 7*day, End: noon, Step: 6 * hour}
)

func (q Question) of(query string) Question {
	q.Query = query
	return q
}

func (w world) ask(q Question) []Finding {
	findings, err := w.Explain(w.t.Context(), q)
	require.NoError(w.t, err, q.Query)
	return findings
}

// fixed returns the question as the page asks it after a click on the fix.
func (q Question) fixed(fix *Fix) Question {
	if fix.End == nil {
		return q.of(fix.Query)
	}
	end := int64(math.Round(*fix.End * 1000))
	q.Start, q.End = q.Start+end-q.End, end
	if fix.Start != nil {
		q.Start = int64(math.Round(*fix.Start * 1000))
	}
	q.Step = min(q.Step, second)
	return q
}

func TestCauses(t *testing.T) {
	w := filledWorld(t)
	const whole, noFix, otherTime = "", "", "another time"
	for _, c := range []struct {
		at              Question
		query, part     string
		cause           Cause
		says, fixedWith string
	}{
		{lastHour, `sum(rate(requests_total[1m]))`, `rate(requests_total[1m])`, ShortWindow, "window is 1m and the samples are 1m apart", `sum(rate(requests_total[4m]))`},
		{instant, `irate(requests_total{code=~"[25]00"}[10s] offset 1m)`, whole, ShortWindow, "1m apart", `irate(requests_total{code=~"[25]00"}[4m] offset 1m)`},
		{instant, `avg_over_time(capacity[30s])`, `capacity[30s]`, ShortWindow, "window is only 30s", `avg_over_time(capacity[2m])`},
		{instant, `capacity[30s]`, whole, ShortWindow, "1m apart", `capacity[2m]`},
		{instant, `hourly`, whole, ShortWindow, "query.lookback_delta", `last_over_time(hourly[2h])`},
		{lastHour, `rate(sum(requests_total)[1m:])`, whole, ShortWindow, "subquery's steps are 1m apart", `rate(sum(requests_total)[4m:])`},
		{instant, `max_over_time(capacity[1m:7h])`, `capacity[1m:7h]`, ShortWindow, "shorter than its step", noFix},
		{lastHour, `rate(once[5m])`, whole, ShortWindow, "more than one", noFix},

		{week, `hourly`, whole, MissedBySteps, "steps are 6h apart", `last_over_time(hourly[6h])`},
		{week, `max_over_time(hourly[10m])`, `hourly[10m]`, MissedBySteps, "only the 10m before", `max_over_time(hourly[6h10m])`},
		{week, `rate(morning[5m])`, `morning[5m]`, MissedBySteps, "2024-01-01 10:29:07 UTC", `rate(morning[6h5m])`},
		{week, `max_over_time(morning[10m:1m])`, `morning[10m:1m]`, MissedBySteps, "subquery has values", `max_over_time(morning[6h10m:1m])`},
		{Question{Start: noon - day, End: noon + 2*hour, Step: day}, `evening`, whole, MissedBySteps, "the last is at 2024-01-01 12:00:00", otherTime},

		{lastHour, `requests_total / capacity`, whole, UnmatchedSides, "Only the left has code.", `requests_total / on (instance, job) group_left () capacity`},
		{lastHour, `2 * (capacity/limit)`, `capacity/limit`, UnmatchedSides, `job differ, as "api" on the left and "other" on the right`, `2 * (capacity / on (instance) limit)`},
		{instant, `capacity > bool requests_total`, whole, UnmatchedSides, "Only the right has code.", `capacity > bool on (instance, job) group_right () requests_total`},
		{lastHour, `used / asked`, whole, UnmatchedSides, "Only the left has job.", `used / on (pod) asked`},
		{lastHour, `capacity and on (job) limit`, whole, UnmatchedSides, "job differ", noFix},
		{lastHour, `sum by (job) (capacity) - sum(limit)`, whole, UnmatchedSides, "Only the left has job.", noFix},
		{Question{Start: noon - 2*hour, End: noon + 2*hour, Step: minute}, `morning + evening`, whole, UnmatchedSides, "never at the same step", noFix},

		{lastHour, "capacity / # é\n sum(rate(reqeusts_total[5m]))", `reqeusts_total[5m]`, UnknownMetric, `Did you mean "requests_total"?`, "capacity / # é\n sum(rate(requests_total[5m]))"},
		{lastHour, `latency @ end()`, whole, UnknownMetric, "No metric named latency", `latency_bucket @ end()`},
		{lastHour, `-xyz`, `xyz`, UnknownMetric, "No metric named xyz is stored.", noFix},
		{lastHour, `capacity{jbo="api"}`, whole, UnknownLabel, "Did you mean job?", `capacity{job="api"}`},
		{lastHour, `capacity{zone="a"}`, whole, UnknownLabel, "are instance and job", `capacity`},
		{lastHour, `capacity{replica="a"}`, whole, UnknownLabel, "It is taken off.", `capacity`},
		{lastHour, `capacity{job="API"} offset 1m`, whole, UnknownValue, `Did you mean "api"?`, `capacity{job="api"} offset 1m`},
		{lastHour, `requests_total{code="5.."}`, whole, UnknownValue, "needs =~", `requests_total{code=~"5.."}`},
		{lastHour, `requests_total{job=~"ap|we"}`, whole, UnknownValue, "whole value", `requests_total{job=~"(ap|we).*"}`},
		{lastHour, `requests_total{job="web",code="404"}`, whole, UnknownValue, `of requests_total{job="web"} has code="404". The values of code there are "200".`, noFix},
		{lastHour, `capacity{job!="api"}`, whole, UnknownValue, `are "api"`, noFix},
		{lastHour, `{"dotted.name", "a.b"="C"}`, whole, UnknownValue, `"a.b"`, `{"a.b"="c",__name__="dotted.name"}`},
		{lastHour, `max_over_time(sum(capacty)[1h:5m])`, `capacty`, UnknownMetric, "capacity", `max_over_time(sum(capacity)[1h:5m])`},

		{lastHour, `morning`, whole, OtherTime, "last is at 2024-01-01 10:29:07 UTC", otherTime},
		{lastHour, `rate(evening[5m])`, `evening[5m]`, OtherTime, "first is at 2024-01-01 13:00:00 UTC", otherTime},
		{instant, `rate(evening[5m])`, `evening[5m]`, OtherTime, "first is at", otherTime},
		{lastHour, `paused`, whole, OtherTime, "gap from 2024-01-01 10:29:07 UTC to 2024-01-01 13:00:00 UTC", otherTime},
		{instant, `ended`, whole, OtherTime, "stale", otherTime},
		{lastHour, `capacity offset 1w`, whole, OtherTime, "to 2023-12-25 12:00:00 UTC, where", otherTime},
		{lastHour, `max_over_time(capacity[5m:] offset 1d)`, `capacity`, OtherTime, "offset", otherTime},
		{lastHour, `capacity @ 100`, whole, OtherTime, "1970", noFix},

		{lastHour, `requests_total > 1000`, whole, Filtered, "left side ranges from 59 to 119.", noFix},
		{lastHour, `capacity < ignoring (job) limit`, whole, Filtered, "right side is always 10", noFix},
		{lastHour, `capacity unless on (instance) limit`, whole, Filtered, "has a match", noFix},
		{lastHour, `absent(capacity)`, whole, Filtered, "they are there", noFix},
		{lastHour, `topk(0, capacity)`, whole, Filtered, "other arguments", noFix},
		{lastHour, `clamp(capacity, 2, 1)`, whole, Filtered, "clamp is given series", noFix},

		{lastHour, `histogram_quantile(0.9, sum(rate(latency_bucket[5m])))`, whole, WrongType, "The sum takes it away", `histogram_quantile(0.9, sum by (le) (rate(latency_bucket[5m])))`},
		{lastHour, `histogram_quantile(0.9, capacity)`, whole, WrongType, "_bucket", noFix},
		{lastHour, `histogram_count(latency_bucket)`, whole, WrongType, "floats", noFix},
		{lastHour, `max(native)`, whole, WrongType, "native histograms", noFix},
		{lastHour, `native + 1`, whole, WrongType, "native histogram", noFix},

		{lastHour, `100 * sum(zero / zero)`, `zero / zero`, NotANumber, "division by zero", noFix},
		{lastHour, `capacity * Inf`, `Inf`, NotANumber, "infinite", noFix},
		{lastHour, `scalar(requests_total)`, whole, NotANumber, "exactly one", noFix},
		{lastHour, `avg_over_time(quantiles[5m])`, `quantiles[5m]`, NotANumber, "sent so", noFix},
	} {
		asked := c.at.of(c.query)
		findings := w.ask(asked)
		if !assert.Len(t, findings, 1, c.query) {
			continue
		}
		found := findings[0]
		if c.part == whole {
			c.part = c.query
		}
		assert.Equal(t, []string{string(c.cause), c.part}, []string{string(found.Cause), found.Part}, c.query)
		assert.Equal(t, strings.Index(c.query, c.part), found.Offset, c.query)
		assert.Contains(t, found.Message, c.says, c.query)
		if found.Fix == nil {
			assert.Equal(t, c.fixedWith, noFix, c.query)
			continue
		}
		if c.fixedWith != otherTime {
			assert.Equal(t, c.fixedWith, found.Fix.Query, c.query)
		}
		for _, left := range w.ask(asked.fixed(found.Fix)) {
			assert.Equal(t, UnmatchedSides, left.Cause, "after the fix of %s: %s", c.query, left.Message)
		}
	}
	for _, drawable := range []string{`capacity`, `native`, `1`, `time()`, `xyz or capacity`, `capacity unless xyz`, `absent(xyz)`} {
		assert.Empty(t, w.ask(lastHour.of(drawable)), drawable)
	}
	require.Len(t, w.ask(lastHour.of(`capacty / morning or capacty`)), 2, "each cause is named once")
}

func TestRemovedSamples(t *testing.T) {
	w := newWorld(t)
	cause := func(q Question, want Cause, says string) *Fix {
		t.Helper()
		findings := w.ask(q)
		require.NotEmpty(t, findings)
		last := findings[len(findings)-1]
		require.Equal(t, want, last.Cause, last.Message)
		require.Contains(t, last.Message, says)
		return last.Fix
	}
	cause(lastHour.of("up"), NothingStored, "Nothing")

	w = filledWorld(t)
	named := func(name string) []*labels.Matcher {
		return []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "__name__", name)}
	}
	require.NoError(t, w.Store.Delete(t.Context(), noon-90*minute, noon+minute, named("capacity")...))
	require.NoError(t, w.Store.Delete(t.Context(), math.MinInt64, math.MaxInt64, named("zero")...))
	for range 2 {
		fix := cause(lastHour.of("capacity"), Deleted, "of capacity from 2024-01-01 10:30:00 UTC up to 2024-01-01 12:01:00 UTC.")
		require.Empty(t, w.ask(lastHour.of("capacity").fixed(fix)))
		require.Nil(t, cause(lastHour.of("zero"), Deleted, "the samples of zero."))
		require.NoError(t, w.Store.CleanTombstones(t.Context()))
	}

	w.Store.Apply(store.Settings{Retention: retention.Lifecycle{Age: 48 * time.Hour, Rules: []retention.Rule{{Matchers: named("morning"), Age: time.Hour}}}})
	past := Question{Query: "hourly", Start: noon - 5*day, End: noon - 4*day, Step: minute}
	fix := cause(past, Expired, "for 2d, so it hides all their samples before 2023-12-30 14:00:00 UTC")
	require.Empty(t, w.ask(past.fixed(fix)))
	require.Nil(t, cause(lastHour.of("morning"), Expired, "for 1h"), "there is no time to go to")
	cause(past.of("long_gone"), Expired, "for 2d")
	cause(lastHour.of("evening"), OtherTime, "first")
}

func TestExtremeQueriesEnd(t *testing.T) {
	w := filledWorld(t)
	for _, extreme := range []string{
		`capacity @ 9e15`, `capacity @ -9e15`, `rate(morning[290y] offset 290y)`, `capacity offset -290y`, `rate(capacity[1ms])`,
		`max_over_time(xyz[290y:290y] @ -9e15)`, `{a=~"\\pL{100}"}`, `{"\n"}`, `capacity{job="("}`, `xyz{a="` + strings.Repeat("é", 5000) + `"}`,
	} {
		for _, at := range []Question{lastHour, instant} {
			findings := w.ask(at.of(extreme))
			require.NotEmpty(t, findings, extreme)
			assert.NotEqual(t, Undetermined, findings[0].Cause, "%.50s: %.200s", extreme, findings[0].Message)
		}
	}
}

// countingEngine counts the queries that are made.
type countingEngine struct {
	promql.QueryEngine
	queries int
}

func (e *countingEngine) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	e.queries++
	return e.QueryEngine.NewRangeQuery(ctx, from, options, expr, start, end, step)
}

func TestWorkIsBounded(t *testing.T) {
	w := filledWorld(t)
	engine := &countingEngine{QueryEngine: w.Engine}
	w.Engine = engine
	deep := strings.Repeat("abs(", 3*maxEvaluations) + "xyz" + strings.Repeat(")", 3*maxEvaluations)
	findings := w.ask(lastHour.of("capacity + " + deep))
	require.Equal(t, maxEvaluations, engine.queries)
	require.Len(t, findings, 1)
	require.Equal(t, Undetermined, findings[0].Cause)
	require.Less(t, len(findings[0].Part), len(deep))

	wide := "xyz"
	for i := range 100 {
		wide += fmt.Sprint(" or xyz", i)
	}
	require.Len(t, w.ask(lastHour.of(wide)), maxFindings)

	_, err := w.Explain(t.Context(), lastHour.of("sum("))
	require.ErrorIs(t, err, ErrBadQuery)
}

func randomQuery(random *rand.Rand, depth int) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	selector := pick("requests_total", "capacity", "limit", "hourly", "morning", "evening", "paused", "ended", "native", "once", "capacty") + pick("", "", "", `{job="ap"}`, `{code!="200"}`)
	window, modifier := pick("10s", "1m", "5m", "2h"), pick("", "", "", " offset 90m", " offset -1h", " @ start()")
	if depth == 0 {
		return pick(selector+modifier, pick("rate", "max_over_time")+"("+selector+"["+window+"]"+modifier+")")
	}
	inner := randomQuery(random, depth-1)
	return pick(
		pick("sum", "max by (job) ", "abs", "-")+"("+inner+")", "("+inner+") > 50",
		pick("deriv", "last_over_time")+"(("+inner+")["+window+":"+pick("", "7m")+"]"+modifier+")",
		"("+inner+") "+pick("/", "and", "or", "unless", "and on (job)", "<")+" ("+randomQuery(random, depth-1)+")",
	)
}

func TestEveryEmptyQueryGetsACause(t *testing.T) {
	w, random, explained := filledWorld(t), rand.New(rand.NewPCG(3, 4)), 0
	for range 400 {
		asked := []Question{lastHour, instant, week}[random.IntN(3)].of(randomQuery(random, random.IntN(3)))
		at := grid{start: asked.Start, end: asked.End, step: asked.Step}
		direct, err := (&inquiry{Explainer: w.Explainer, ctx: t.Context()}).evaluate(asked.Query, at)
		if err != nil {
			continue
		}
		findings := w.ask(asked)
		if len(direct.series) > 0 {
			for _, found := range findings {
				assert.Equal(t, NotANumber, found.Cause, asked)
			}
			continue
		}
		explained++
		assert.NotEmpty(t, findings, asked)
		for _, found := range findings {
			assert.NotEqual(t, Undetermined, found.Cause, "%v: %s", asked, found.Message)
			assert.True(t, strings.HasPrefix(asked.Query[found.Offset:], found.Part))
			_, err := w.Parser.ParseExpr(found.Part)
			assert.NoError(t, err, "%s of %s", found.Part, asked.Query)
		}
	}
	require.Greater(t, explained, 200)
}
