package otlp

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const ordersTotal = `{__name__="orders_total", job="shop"}`

// orders returns deltas of one stream, a minute apart. Minute 30 ends now.
func orders(firstMinute int, counts ...int64) pmetric.Metrics {
	return ordersOf("", time.Duration(firstMinute-30)*time.Minute, counts...)
}

// ordersOf is like orders, for a pod whose name is no label.
func ordersOf(pod string, firstEnd time.Duration, counts ...int64) pmetric.Metrics {
	s := newService()
	if pod != "" {
		s.Resource().Attributes().PutStr("k8s.pod.name", pod)
	}
	points := s.counter("orders", asDelta)
	for i, count := range counts {
		end := firstEnd + time.Duration(i)*time.Minute
		addNumber(points, end, count).SetStartTimestamp(at(end - time.Minute))
	}
	return s.request
}

func (n *node) orders() []float64 { return n.values("orders.*")[ordersTotal] }

// kill is kill -9 and a new start.
func (n *node) kill() {
	n.fs, n.deltas = n.fs.Kill(), new(delta.Adder)
	n.db = openStore(n.tb, n.fs, retention.Lifecycle{})
}

// ask returns the one value of an expression now.
func (n *node) ask(expr string) float64 {
	n.tb.Helper()
	engine := promql.NewEngine(promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute})
	q, err := engine.NewInstantQuery(n.tb.Context(), n.db, nil, expr, now)
	require.NoError(n.tb, err)
	defer q.Close()
	vector, err := q.Exec(n.tb.Context()).Vector()
	require.NoError(n.tb, err)
	require.Len(n.tb, vector, 1, expr)
	return vector[0].F
}

func TestFirstDeltaCountsInIncrease(t *testing.T) {
	n := newNode(t)
	n.sendWhole(orders(21, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0))
	require.Equal(t, 5.0, n.ask("increase(orders_total[15m])"))
}

func TestDeltaAfterAPauseCountsInIncrease(t *testing.T) {
	for pause, want := range map[time.Duration][]float64{2 * time.Hour: {0, 5, 5, 12, 12}, 30 * time.Hour: {0, 5, 0, 7, 7}} {
		n := newNode(t)
		n.sendWhole(ordersOf("", -pause, 5))
		require.NoError(t, n.db.Flush(t.Context()))
		n.sendWhole(orders(29, 7, 0))
		require.Equal(t, want, n.orders())
		require.InDelta(t, 7, n.ask("increase(orders_total[2m1ms])"), 0.001)
	}
}

func TestDeltaThatFillsAPauseJoinsTwoTotals(t *testing.T) {
	n, s := newNode(t), newService()
	n.sendWhole(ordersOf("", -40*time.Hour, 1))
	n.sendWhole(ordersOf("", 0, 10))
	points := s.counter("orders", asDelta)
	addNumber(points, -20*time.Hour, 0).SetStartTimestamp(at(-40 * time.Hour))
	addNumber(points, -time.Minute-time.Millisecond, 0).SetStartTimestamp(at(-20 * time.Hour))
	addNumber(points, -time.Minute, 5)
	n.sendWhole(s.request)
	require.Equal(t, []float64{0, 1, 1, 1, 6, 16}, n.orders())
}

func TestDeltaWithoutAStartCounts(t *testing.T) {
	n, s := newNode(t), newService()
	points := s.counter("orders", asDelta)
	addNumber(points, -2*time.Minute, 5)
	addNumber(points, -time.Minute, 1).SetStartTimestamp(1e9) // in 1970
	n.sendWhole(s.request)
	require.Equal(t, []float64{0, 5, 6}, n.orders())
}

func TestWritersOfOneSeriesAddUp(t *testing.T) {
	for _, apart := range []time.Duration{0, 20 * time.Second} {
		n := newNode(t)
		for minute := time.Duration(-9); minute <= 0; minute++ {
			n.sendWhole(ordersOf("one", minute*time.Minute, 100))
			n.kill()
			n.sendWhole(ordersOf("two", minute*time.Minute-apart, 100))
			n.sendWhole(ordersOf("one", minute*time.Minute, 100))
		}
		require.InDelta(t, 1000, n.ask("increase(orders_total[5m1ms])"), 0.01)
	}
}

func TestWritersAtTheSameMomentLoseNothing(t *testing.T) {
	n := newNode(t)
	var all sync.WaitGroup
	for pod := range 8 {
		all.Go(func() {
			for minute := range 10 {
				body := encode(t, protobufType, ordersOf(fmt.Sprint(pod), time.Duration(minute-9)*time.Minute, 1))
				assert.Equal(t, http.StatusOK, n.post(protobufType, "", body).Code)
			}
		})
	}
	all.Wait()
	require.Equal(t, []float64{0, 8, 16, 24, 32, 40, 48, 56, 64, 72, 80}, n.orders())
}

func TestDeltasThatComeAgainCountOnce(t *testing.T) {
	n := newNode(t)
	n.sendWhole(orders(0, 5))
	n.fs.SetCapacity(0)
	require.Equal(t, http.StatusServiceUnavailable, n.post(protobufType, "", encode(t, protobufType, orders(1, 3, 2))).Code)
	n.fs.SetCapacity(1 << 30)
	n.sendWhole(orders(3, 1))
	n.sendWhole(orders(1, 3, 2)) // after the failure
	n.sendWhole(orders(1, 3, 2)) // after an answer that was lost
	require.Equal(t, []float64{0, 5, 8, 10, 11}, n.orders())
}

func TestFailedWriteThatComesBackAtARestartMakesNoReset(t *testing.T) {
	n := newNode(t)
	n.sendWhole(orders(0, 5))
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "write" {
			return simfs.Proceed
		}
		return simfs.Fail
	})
	require.Equal(t, http.StatusServiceUnavailable, n.post(protobufType, "", encode(t, protobufType, orders(1, 3))).Code)
	n.fs.SetHook(nil)
	n.sendWhole(orders(2, 1))
	n.kill()
	n.sendWhole(orders(1, 3))
	require.Equal(t, []float64{0, 5, 8, 9}, n.orders())
}

func TestDeletedDeltasCanBeSentAgain(t *testing.T) {
	n := newNode(t)
	for range 3 {
		require.NoError(t, n.db.Delete(t.Context(), math.MinInt64, math.MaxInt64, labels.MustNewMatcher(labels.MatchEqual, "job", "shop")))
		for _, pod := range []string{"one", "two", "one"} {
			n.sendWhole(ordersOf(pod, 0, 1))
		}
		require.Equal(t, []float64{0, 2}, n.orders())
	}
}

// Earlier releases began a total without a zero, and again at each restart.
func TestDeltasGoOnFromTotalsThatHaveNoReceipts(t *testing.T) {
	n := newNode(t)
	appender := n.db.AppenderV2(t.Context())
	for minute, total := range []float64{5, 8, 2, 9} {
		since, end := []time.Duration{-31, -31, -29, -28}[minute]*time.Minute, time.Duration(minute-30)*time.Minute
		_, err := appender.Append(0, labels.FromStrings("__name__", "orders_total", "job", "shop"),
			millisecondsOf(at(since)), millisecondsOf(at(end)), total, nil, nil, storage.AppendV2Options{})
		require.NoError(t, err)
	}
	require.NoError(t, appender.Commit())
	n.sendWhole(orders(0, 5, 3, 2, 7, 1))
	require.Equal(t, []float64{5, 8, 2, 9, 10}, n.orders())
	n.sendWhole(ordersOf("late", -30*time.Minute+time.Second, 100, 0, 1000))
	require.Equal(t, []float64{5, 105, 108, 108, 2, 1002, 1009, 1010}, n.orders())
}

func TestLargeBatchOfDeltasNeedsLittleMemory(t *testing.T) {
	n, request := newNode(t), collectorBatch(2048)
	n.options.MaxMemoryBytes = 32 << 20
	pointOf(request).temporal.SetAggregationTemporality(asDelta)
	n.sendWhole(request)
	n.sendWhole(request)
	require.EqualValues(t, 2048*16, n.ask("sum(http_server_request_duration_count)"))
}

func TestDeltasThatWouldSpoilATotalAreRefused(t *testing.T) {
	n := newNode(t)
	n.sendWhole(orders(5, 5))
	for _, bad := range []float64{math.NaN(), math.Inf(1), -1} {
		request := orders(6, 0)
		pointOf(request).dataPoint.(pmetric.NumberDataPoint).SetDoubleValue(bad)
		require.EqualValues(t, 1, n.send(request).RejectedDataPoints())
	}
	require.EqualValues(t, 1, n.send(orders(600, 100)).RejectedDataPoints())
	marker := orders(5, 0)
	pointOf(marker).dataPoint.(pmetric.NumberDataPoint).SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(true))
	n.sendWhole(marker)
	asDouble := orders(6, 0)
	pointOf(asDouble).dataPoint.(pmetric.NumberDataPoint).SetDoubleValue(0.5)
	n.sendWhole(asDouble)
	require.Equal(t, []float64{0, 5, 5.5}, n.orders())
	require.Equal(t, map[string]int{"invalid_point": 3, "too_far_in_future": 1}, n.rejected)
}

func TestDeltaOverTheSeriesLimitCountsWhenItIsTaken(t *testing.T) {
	n, s := newNode(t), newService()
	n.db.Apply(store.Settings{MaxSeries: 1})
	addNumber(s.gauge("first"), 0, 1)
	n.sendWhole(s.request)
	require.EqualValues(t, 2, n.send(orders(0, 5, 1)).RejectedDataPoints())
	n.db.Apply(store.Settings{})
	n.sendWhole(orders(1, 1))
	require.Equal(t, []float64{0, 1}, n.orders())
}

func TestOrderOfAttributesMakesNoOtherDelta(t *testing.T) {
	n := newNode(t)
	for _, names := range [][]string{{"a", "b"}, {"b", "a"}} {
		request := orders(0, 1)
		for _, name := range names {
			pointOf(request).Attributes().PutStr(name, "x")
			request.ResourceMetrics().At(0).Resource().Attributes().PutStr(name, "y")
		}
		n.sendWhole(request)
	}
	require.Equal(t, map[string][]float64{`{__name__="orders_total", a="x", b="x", job="shop"}`: {0, 1}}, n.values("orders.*"))
}

func labelled(request pmetric.Metrics, name, value string) pmetric.Metrics {
	for _, p := range pointOf(request).metric.Sum().DataPoints().All() {
		p.Attributes().PutStr(name, value)
	}
	return request
}

func TestDeltasAreAddedUpAfterRelabelling(t *testing.T) {
	n := newNode(t)
	n.policy.Relabel = []*relabel.Config{
		{Action: relabel.Drop, SourceLabels: []model.LabelName{"user"}, Regex: relabel.MustNewRegexp("robot")},
		{Action: relabel.LabelDrop, Regex: relabel.MustNewRegexp("user")},
	}
	for _, user := range []string{"ann", "robot", "bob"} {
		n.sendWhole(labelled(orders(0, 1, 2), "user", user))
	}
	require.Equal(t, map[string][]float64{ordersTotal: {0, 2, 6}}, n.values(".+"))
	require.EqualValues(t, 2, n.admission.Dropped())
}

func TestPairOfSendersCountsOnce(t *testing.T) {
	for _, apart := range []time.Duration{0, time.Second, -20 * time.Second} {
		n := newNode(t)
		n.policy.HA.ReplicaLabel = "__replica__"
		from := func(replica string, end time.Duration, counts ...int64) pmetric.Metrics {
			return labelled(ordersOf("", end-time.Hour, counts...), "__replica__", replica)
		}
		n.sendWhole(from("a", 0, 1, 2))
		n.kill()
		n.sendWhole(from("b", apart, 1, 2, 4, 8)) // a is away
		both := from("a", 2*time.Minute, 4, 8, 16)
		from("b", 4*time.Minute+apart, 16).ResourceMetrics().MoveAndAppendTo(both.ResourceMetrics())
		n.sendWhole(both)
		n.sendWhole(both)
		require.Equal(t, map[string][]float64{ordersTotal: {0, 1, 3, 7, 15, 31}}, n.values(".+"), apart)
	}
}

func TestHistogramMayChangeItsZeroThresholdAndScale(t *testing.T) {
	n := newNode(t)
	for i, scale := range []int32{52, 52, -4, 3} {
		s := newService()
		p := s.exponential("wait", asDelta, time.Duration(i-3)*time.Minute, scale)
		p.SetStartTimestamp(at(time.Duration(i-4) * time.Minute))
		p.SetZeroThreshold(float64(2 * i))
		p.SetZeroCount(1)
		p.SetCount(4)
		n.sendWhole(s.request)
	}
	require.InDelta(t, 16, n.ask("histogram_count(increase(wait[4m1ms]))"), 0.001)
	require.InDelta(t, 28, n.ask("histogram_sum(increase(wait[4m1ms]))"), 0.001)
}

func TestTotalOfHistogramsGetsCoarserInsteadOfLarger(t *testing.T) {
	n, s := newNode(t), newService()
	for i := range 1000 {
		p := s.exponential("wait", asDelta, time.Duration(i-999)*time.Second, 8)
		p.SetStartTimestamp(at(time.Duration(i-1000) * time.Second))
		p.Positive().SetOffset(int32(2 * i))
	}
	n.sendWhole(s.request)
	require.InDelta(t, 3000, n.ask("histogram_count(increase(wait[1000s1ms]))"), 0.01)
	totals := contentsOf(t, n.db)[`{__name__="wait", job="shop"}`]
	require.LessOrEqual(t, strings.Count(totals[len(totals)-1].histogram, "]:"), 640)
}

// forgetReceipts stands for a flood of other deltas.
func (n *node) forgetReceipts() {
	flood := make([]uint64, annex.MaxReceipts)
	for i := range flood {
		flood[i] = uint64(i)
	}
	n.db.Annex().Apply(&annex.Updates{Receipts: flood})
}

func TestDeltasBeyondTheReceipts(t *testing.T) {
	n := newNode(t)
	n.sendWhole(ordersOf("one", -2*time.Minute, 5, 3))
	n.forgetReceipts()
	n.sendWhole(ordersOf("one", -2*time.Minute, 5, 3, 1))
	require.Contains(t, n.send(ordersOf("two", -time.Minute, 2, 2)).ErrorMessage(), "service.instance.id")
	require.Equal(t, map[string]int{"delta_limit": 1}, n.rejected)
	require.Equal(t, []float64{0, 5, 8, 11}, n.orders())
}

func TestDeltaTooLateToRaiseItsSeriesIsRefusedAlone(t *testing.T) {
	n, s := newNode(t), newService()
	n.options.MaxMemoryBytes = 24 << 20
	const many = 15_000
	points := s.counter("orders", asDelta)
	for i := range many {
		addNumber(points, time.Duration(i-many)*time.Second, 1)
	}
	n.sendWhole(s.request)
	n.sendWhole(s.request)

	s = newService()
	points = s.counter("orders", asDelta)
	addNumber(points, -many*time.Second+time.Millisecond, 100)
	addNumber(points, -time.Minute+time.Millisecond, 7)
	require.Contains(t, n.send(s.request).ErrorMessage(), "it is late")
	require.Equal(t, map[string]int{"out_of_order": 1}, n.rejected)
	require.EqualValues(t, many+7, n.ask("orders_total"))
	require.Zero(t, n.ask("resets(orders_total[1d])"))
}

func BenchmarkDeltas(b *testing.B) {
	for _, name := range []string{"ours", "prometheus"} {
		b.Run(name, func(b *testing.B) {
			n, s := newNode(b), newService()
			db, err := store.Open(b.Context(), b.TempDir(), store.Options{Manual: true})
			require.NoError(b, err)
			defer db.Close()
			n.db = db
			handler := map[string]http.Handler{"ours": n.handler(), "prometheus": prometheusHandler(db, n.options)}[name]
			points := s.counter("orders", asDelta)
			for i := range 8192 {
				addNumber(points, -1000*time.Hour, 1).Attributes().PutInt("n", int64(i))
			}
			for b.Loop() {
				b.StopTimer()
				for _, p := range points.All() {
					p.SetStartTimestamp(p.Timestamp())
					p.SetTimestamp(p.Timestamp() + 60e9)
				}
				body := encode(b, protobufType, s.request)
				b.StartTimer()
				require.Equal(b, http.StatusOK, postTo(handler, protobufType, "", body).Code)
			}
		})
	}
}
