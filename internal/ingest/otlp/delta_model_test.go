package otlp

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// event is what one pod saw in one interval. It is sent as a delta of each kind.
type event struct {
	pod        int
	start, end time.Duration
	count      uint64
	scale      int32
}

func drawEvents(rng *rand.Rand) (events []event) {
	pauses := []time.Duration{0, 0, 0, 0, 0, time.Millisecond, time.Minute, 3 * time.Hour, 20 * time.Hour, 30 * time.Hour}
	for pod := range 1 + rng.IntN(3) {
		end := -1000*time.Hour + time.Duration(rng.IntN(2))*20*time.Second
		interval, usualPauses := []time.Duration{time.Minute, time.Minute, 24 * time.Hour}[rng.IntN(3)], pauses[:1+rng.IntN(len(pauses))]
		for range 1 + rng.IntN(12) {
			start := end + usualPauses[rng.IntN(len(usualPauses))]
			end = start + interval
			events = append(events, event{pod, start, end, rng.Uint64N(4), rng.Int32N(12) - 2})
		}
	}
	slices.SortStableFunc(events, func(a, b event) int { return int(a.end - b.end) })
	if rng.IntN(4) > 0 {
		rng.Shuffle(len(events), func(i, j int) { events[i], events[j] = events[j], events[i] })
	}
	return events
}

func requestOf(events []event) pmetric.Metrics {
	request := pmetric.NewMetrics()
	for _, e := range events {
		s := addService(request, "shop")
		s.Resource().Attributes().PutInt("process.pid", int64(e.pod))
		addNumber(s.counter("orders", asDelta), e.end, int64(e.count)).SetStartTimestamp(at(e.start))

		classic := addBuckets(s.histogram("wait", asDelta), e.end, 1)
		classic.SetStartTimestamp(at(e.start))
		classic.SetCount(e.count)
		classic.SetSum(float64(e.count))
		classic.BucketCounts().FromRaw([]uint64{e.count, 0})

		native := s.exponential("size", asDelta, e.end, e.scale)
		native.SetStartTimestamp(at(e.start))
		native.SetCount(e.count)
		native.SetSum(float64(e.count))
		native.Positive().BucketCounts().FromRaw([]uint64{e.count / 2, e.count - e.count/2})
	}
	return request
}

// requireGrowth checks that up to each sample a series has grown, as PromQL counts it, by the events that have ended.
func requireGrowth(t *testing.T, samples chunkenc.Iterator, events []event, name string) {
	var grown, last float64
	var lastHistogram *histogram.FloatHistogram
	times := []int64{}
	for typ := samples.Next(); typ != chunkenc.ValNone; typ = samples.Next() {
		var size float64
		var isReset bool
		if typ == chunkenc.ValFloat {
			_, size = samples.At()
			isReset = size < last
		} else {
			_, h := samples.AtFloatHistogram(nil)
			size, isReset, lastHistogram = h.Count, lastHistogram != nil && h.DetectReset(lastHistogram), h
			require.Equal(t, h.Count, h.Sum)
		}
		if isReset {
			last = 0
		}
		if len(times) > 0 {
			grown += size - last
		}
		last, times = size, append(times, samples.AtT())
		var want uint64
		for _, e := range events {
			if millisecondsOf(at(e.end)) <= samples.AtT() {
				want += e.count
			}
		}
		require.EqualValues(t, want, grown, "%s, sample %d", name, len(times))
	}
	require.NoError(t, samples.Err())
	for _, e := range events {
		require.Contains(t, times, millisecondsOf(at(e.end)), name)
	}
}

func TestEachDeltaCountsOnceWhateverHappens(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng, n := rand.New(rand.NewPCG(seed, 0)), newNode(t)
			events := drawEvents(rng)
			queue := slices.Collect(slices.Chunk(events, 1+rng.IntN(8)))
			for len(queue) > 0 {
				batch := queue[0]
				queue = queue[1:]
				failing := rng.IntN(5) == 0
				n.fs.SetHook(func(simfs.Op) simfs.Verdict {
					if failing && rng.IntN(2) == 0 {
						return simfs.Fail
					}
					return simfs.Proceed
				})
				answer := n.post(protobufType, "", encode(t, protobufType, requestOf(batch)))
				n.fs.SetHook(nil)
				if answer.Code != http.StatusOK || rng.IntN(4) == 0 { // or the answer is lost
					queue = slices.Insert(queue, rng.IntN(len(queue)+1), batch)
				}
				switch rng.IntN(8) {
				case 0, 1:
					n.kill()
				case 2:
					require.NoError(t, n.db.Flush(t.Context()))
				}
			}
			require.Empty(t, n.rejected)

			q, err := n.db.Querier(math.MinInt64, math.MaxInt64)
			require.NoError(t, err)
			defer q.Close()
			found, set := 0, q.Select(t.Context(), true, nil, labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "target_info"))
			for ; set.Next(); found++ {
				requireGrowth(t, set.At().Iterator(nil), events, set.At().Labels().String())
			}
			require.Equal(t, 6, found)
		})
	}
}

func TestHistogramsAtTheEndsOfTheRangeAreCountedOrRefused(t *testing.T) {
	offsets := []int32{math.MinInt32, math.MinInt32 + 1, -1 << 30, -1074, -500, -67, -1, 0, 63, 1023, 1 << 30, math.MaxInt32 - 2, math.MaxInt32}
	for seed := range uint64(100) {
		rng, n, counted := rand.New(rand.NewPCG(seed, 1)), newNode(t), 0.0
		for i := range 5 {
			s := newService()
			p := s.exponential("size", asDelta, time.Duration(i-5)*time.Second, []int32{-4, 0, 8, 20, 52}[rng.IntN(5)])
			p.Positive().SetOffset(offsets[rng.IntN(len(offsets))])
			if n.send(s.request).RejectedDataPoints() == 0 {
				counted += float64(p.Count())
			}
		}
		if counted > 0 {
			require.Equal(t, counted, n.ask("histogram_count(size)"), seed)
			require.Zero(t, n.ask("resets(size[1m])"), seed)
		}
	}
}
