package otlp

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"
)

const ordersTotal = `{__name__="orders_total", job="shop"}`

// orders returns deltas of one stream, a minute apart.
func orders(firstMinute int, counts ...int64) pmetric.Metrics {
	s := newService()
	points := s.counter("orders", delta)
	for i, count := range counts {
		end := time.Duration(firstMinute+i-30) * time.Minute
		addNumber(points, end, count).SetStartTimestamp(at(end - time.Minute))
	}
	return s.request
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
	require.Equal(t, []float64{5, 8, 10, 11}, n.values(".+")[ordersTotal])
}

func TestRefusedDeltasLeaveTheTotalAlone(t *testing.T) {
	n := newNode(t)
	n.sendWhole(orders(5, 5))
	require.Contains(t, n.send(orders(4, 100)).ErrorMessage(), "it is late")
	require.EqualValues(t, 1, n.send(orders(600, 100)).RejectedDataPoints())
	asDouble := orders(6, 0)
	pointOf(asDouble).dataPoint.(pmetric.NumberDataPoint).SetDoubleValue(0.5)
	n.sendWhole(asDouble)
	require.Equal(t, []float64{5, 5.5}, n.values(".+")[ordersTotal])
	require.Equal(t, map[string]int{"out_of_order": 1, "too_far_in_future": 1}, n.rejected)
}

func TestOrderOfAttributesMakesNoStream(t *testing.T) {
	n := newNode(t)
	for minute, names := range [][]string{{"a", "b"}, {"b", "a"}} {
		request := orders(minute, 1)
		for _, name := range names {
			pointOf(request).Attributes().PutStr(name, "x")
			request.ResourceMetrics().At(0).Resource().Attributes().PutStr(name, "y")
		}
		n.sendWhole(request)
	}
	require.Equal(t, map[string][]float64{`{__name__="orders_total", a="x", b="x", job="shop"}`: {1, 2}}, n.values("orders.*"))
}

func TestMemoryOfDeltasIsBounded(t *testing.T) {
	n, s := newNode(t), newService()
	n.deltas.Limit(100 * streamCost)
	n.sendWhole(orders(0, 1))
	points := s.counter("flood", delta)
	for i := range 300 {
		addNumber(points, 0, 1).Attributes().PutInt("n", int64(i))
	}
	require.Contains(t, n.send(s.request).ErrorMessage(), "limits.write_memory")
	s = newService()
	addBuckets(s.histogram("wide", delta), 0, maxDeltaBuckets)
	n.send(s.request)
	require.Equal(t, map[string]int{"delta_limit": 201, "invalid_histogram": 1}, n.rejected)
	n.sendWhole(orders(1, 1))
	require.Equal(t, []float64{1, 2}, n.values(".+")[ordersTotal])

	// Once a delta is forgotten, it is refused if it comes again, and still counts once.
	megabyte := make([]byte, 1<<20)
	for i := range uint64(100) {
		n.deltas.recent.add(digest{i}, megabyte)
	}
	require.LessOrEqual(t, len(n.deltas.recent.current)+len(n.deltas.recent.previous), 2*recentBytes>>20)
	require.EqualValues(t, 1, n.send(orders(1, 1)).RejectedDataPoints())
	n.sendWhole(orders(2, 1))
	require.Equal(t, []float64{1, 2, 3}, n.values(".+")[ordersTotal])
}
