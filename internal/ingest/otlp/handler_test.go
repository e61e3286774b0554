package otlp

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/otlptranslator"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func prometheusHandler(to storage.AppendableV2, options Options) http.Handler {
	config := promconfig.Config{OTLPConfig: promconfig.DefaultOTLPConfig}
	config.OTLPConfig.TranslationStrategy, config.OTLPConfig.PromoteResourceAttributes = options.Translation, options.PromotedAttributes
	return promremote.NewOTLPWriteHandler(slog.New(slog.DiscardHandler), nil, to, func() promconfig.Config { return config }, promremote.OTLPOptions{ConvertDelta: true})
}

// everyKind is one export of two services.
func everyKind(offset time.Duration, temporality pmetric.AggregationTemporality) pmetric.Metrics {
	request := pmetric.NewMetrics()
	for _, name := range []string{"shop", "bank"} {
		s := addService(request, name)
		_ = s.Resource().Attributes().FromRaw(map[string]any{
			"service.name": name, "service.namespace": "eu", "service.instance.id": 7, "host.name": "h", "k8s.pod.name": "p",
		})
		addNumber(s.gauge("queue.size"), offset, 4).Attributes().PutStr("_a.b", "größe")
		requests := s.counter("requests", temporality)
		for _, path := range []string{"/", "/cart"} {
			p := addNumber(requests, offset, 2)
			p.SetStartTimestamp(at(-time.Hour))
			p.Attributes().PutStr("http.route", path)
			e := p.Exemplars().AppendEmpty()
			e.SetTimestamp(at(offset))
			e.SetIntValue(1)
			e.SetTraceID([16]byte{1})
		}
		addBuckets(s.histogram("wait", temporality), offset, 3)
		s.exponential("size", temporality, offset, int32(10+offset/time.Minute))
		m := s.metric("pause")
		m.SetUnit("s")
		m.SetDescription("How long.")
		summary := m.SetEmptySummary().DataPoints().AppendEmpty()
		summary.SetTimestamp(at(offset))
		summary.QuantileValues().AppendEmpty().SetQuantile(0.5)
	}
	return request
}

// removeZeros takes out the sample that each of our totals starts with, and Prometheus's do not.
func removeZeros(t *testing.T, ours, theirs map[string][]storedSample) {
	for name, samples := range ours {
		if strings.Contains(name, "queue") || strings.Contains(name, "pause") || strings.Contains(name, "target_info") {
			continue
		}
		require.Zero(t, samples[0].value, name)
		ours[name] = samples[1:]
		for i := range theirs[name] {
			theirs[name][i].start = samples[0].time
		}
	}
}

func TestGoodRequestsStoreWhatPrometheusWould(t *testing.T) {
	for _, translation := range []otlptranslator.TranslationStrategyOption{otlptranslator.UnderscoreEscapingWithSuffixes, otlptranslator.NoTranslation} {
		for _, temporality := range []pmetric.AggregationTemporality{cumulative, asDelta} {
			for _, contentType := range []string{protobufType, jsonType} {
				n, reference := newNode(t), openStore(t, simfs.New(), retention.Lifecycle{})
				n.options.Translation, n.options.PromotedAttributes = translation, []string{"k8s.pod.name"}
				prometheus := prometheusHandler(reference, n.options)
				for minute := range 3 {
					request := everyKind(time.Duration(minute-5)*time.Minute, temporality)
					require.Empty(t, n.sendAs(contentType, request).ErrorMessage())
					require.Equal(t, http.StatusOK, postTo(prometheus, contentType, "", encode(t, contentType, request)).Code)
				}
				want := contentsOf(t, reference)
				require.Len(t, want, 28)
				got := contentsOf(t, n.db)
				if temporality == asDelta {
					removeZeros(t, got, want)
				}
				require.Equal(t, want, got)
				wantAnnex, _ := reference.Annex().Contents()
				gotAnnex, _ := n.db.Annex().Contents()
				require.Len(t, gotAnnex.Exemplars, 12)
				require.Subset(t, gotAnnex.Exemplars, wantAnnex.Exemplars, "of deltas, Prometheus keeps only the first one's")
				require.ElementsMatch(t, wantAnnex.Metadata, gotAnnex.Metadata)
			}
		}
	}
}

func TestBadPointsSinkNoOthers(t *testing.T) {
	for _, contentType := range []string{protobufType, jsonType} {
		n, s := newNode(t), newService()
		n.db = openStore(t, simfs.New(), retention.Lifecycle{Age: 24 * time.Hour})
		good := s.gauge("good")
		addNumber(good, -3*time.Minute, 1)
		addNumber(good, -2*time.Minute, 0).Attributes().PutStr("", "no key")
		addNumber(good, 2*time.Hour, 0)
		addNumber(good, -48*time.Hour, 0)
		good.AppendEmpty().SetTimestamp(at(0))
		addNumber(good, 0, 0).Attributes().PutStr("long", strings.Repeat("x", 200_000))
		addNumber(good, 0, 0).Attributes().PutStr("huge", strings.Repeat("x", maxPointBytes))
		addNumber(good, 20*time.Minute, 2) // within limits.max_future
		addNumber(s.gauge(""), 0, 0)
		addNumber(s.counter("unspecified", pmetric.AggregationTemporalityUnspecified), 0, 0)
		addNumber(s.counter("good", asDelta), 0, 3).Exemplars().AppendEmpty()
		s.exponential("coarse", cumulative, 0, -5)
		s.exponential("miscounted", cumulative, 0, 0).SetCount(1)
		addBuckets(s.histogram("expired", cumulative), -48*time.Hour, 10)
		s.metric("without.data")
		other := addService(s.request, "bank")
		other.Resource().Attributes().PutStr("", "no key")
		addNumber(other.gauge("good"), 0, 4)

		partial := n.sendAs(contentType, s.request)
		require.EqualValues(t, 11, partial.RejectedDataPoints())
		require.Contains(t, partial.ErrorMessage(), `took 4 data points and rejected 11; for example: a point of "good" has an invalid name or attribute`)
		require.Equal(t, map[string]int{
			"invalid_labels": 3, "too_far_in_future": 1, "past_retention": 2, "invalid_point": 2, "label_limit": 2, "invalid_histogram": 2, "invalid_exemplar": 1,
		}, n.rejected)
		require.Equal(t, map[string][]float64{
			`{__name__="good", job="shop"}`: {1, 2}, `{__name__="good_total", job="shop"}`: {0, 3}, `{__name__="good", job="bank"}`: {4},
		}, n.values(".+"))
	}
}

func TestOneBadPointAmongThousands(t *testing.T) {
	n, s := newNode(t), newService()
	n.db.Apply(store.Settings{MaxSeries: 4000})
	points := s.counter("g", cumulative)
	for i := range 5000 {
		addNumber(points, 0, int64(i)).Attributes().PutInt("n", int64(i))
	}
	points.At(1000).Attributes().PutStr("", "no key")
	points.At(2000).SetTimestamp(at(2 * time.Hour))
	points.At(3000).Exemplars().AppendEmpty()
	require.EqualValues(t, 1000, n.send(s.request).RejectedDataPoints())
	require.Equal(t, map[string]int{"invalid_labels": 1, "too_far_in_future": 1, "invalid_exemplar": 1, "series_limit": 998}, n.rejected)
	stored := n.values("g_total")
	require.Len(t, stored, 4000)
	for _, i := range []int{0, 999, 1001, 3000, 4001} {
		require.Equal(t, []float64{float64(i)}, stored[fmt.Sprintf(`{__name__="g_total", job="shop", n="%d"}`, i)])
	}
}

func TestLimitsOfRemoteWriteHold(t *testing.T) {
	n, s := newNode(t), newService()
	n.policy.Limits.MaxFuture = time.Minute
	n.db.Apply(store.Settings{MaxSeries: 3})
	addNumber(s.gauge("ahead"), 5*time.Minute, 1)
	addNumber(s.gauge("fits"), 0, 1)
	addBuckets(s.histogram("wide", cumulative), 0, 10)
	partial := n.send(s.request)
	require.EqualValues(t, 2, partial.RejectedDataPoints())
	require.Contains(t, partial.ErrorMessage(), "limits.max_future")
	require.Equal(t, map[string]int{"too_far_in_future": 1, "series_limit": 1}, n.rejected)
}

func TestPointWithoutARecordedValueIsAStalenessMarker(t *testing.T) {
	n, s := newNode(t), newService()
	none := pmetric.DefaultDataPointFlags.WithNoRecordedValue(true)
	addNumber(s.counter("a", asDelta), 0, 0).SetFlags(none)
	s.exponential("b", cumulative, 0, 0).SetFlags(none)
	n.sendWhole(s.request)
	require.Len(t, n.values(".+"), 2)
	for name, values := range n.values(".+") {
		require.True(t, value.IsStaleNaN(values[0]), name)
	}
}

func TestTargetInfoStandsOnlyBesidePoints(t *testing.T) {
	n, s := newNode(t), newService()
	s.Resource().Attributes().PutStr("host.name", "h")
	points := s.gauge("g")
	addNumber(points, -300*24*time.Hour, 1)
	for minute := range 6 {
		addNumber(points, time.Duration(minute-5)*time.Minute, 1)
	}
	addNumber(points, 300*24*time.Hour, 1)
	require.EqualValues(t, 1, n.send(s.request).RejectedDataPoints())
	var minutes []int64
	for _, info := range contentsOf(t, n.db)[`{__name__="target_info", host_name="h", job="shop"}`] {
		minutes = append(minutes, (info.time-now.UnixMilli())/60_000)
	}
	require.Equal(t, []int64{-300 * 24 * 60, -5, -3, -1, 0}, minutes)
}

func TestErrorsAreStatusMessages(t *testing.T) {
	n, s := newNode(t), newService()
	addNumber(s.gauge("g"), 0, 1)
	requireStatus := func(contentType, encoding string, body []byte, code int, text string) {
		t.Helper()
		answer, unmarshal, answerType := n.post(contentType, encoding, body), proto.Unmarshal, protobufType
		if strings.HasPrefix(contentType, jsonType) {
			unmarshal, answerType = protojson.Unmarshal, jsonType
		}
		var got status.Status
		require.NoError(t, unmarshal(answer.Body.Bytes(), &got))
		require.Equal(t, code, answer.Code, got.GetMessage())
		require.Equal(t, answerType, answer.Header().Get("Content-Type"))
		require.Contains(t, got.GetMessage(), text)
	}
	good := encode(t, protobufType, s.request)
	requireStatus(protobufType, "", append(bytes.Clone(good), good[:len(good)-1]...), 400, "in protobuf")
	requireStatus(jsonType+"; charset=utf-8", "", []byte("{\"\xff"), 400, "in JSON")
	requireStatus(jsonType, "gzip", []byte("{}"), 400, "gzip")
	requireStatus(protobufType, "br", good, 415, "gzip")
	requireStatus("text/plain", "", good, 415, jsonType)
	requireStatus(protobufType, "", make([]byte, maxBodyBytes+1), 413, "smaller requests")
	require.Empty(t, n.values(".+"))
	n.fs.SetCapacity(0)
	requireStatus(protobufType, "", good, 503, "disk")
}

// collectorBatch has histogram points with the default bounds, as HTTP instrumentation makes them.
func collectorBatch(points int) pmetric.Metrics {
	s := newService()
	histograms := s.histogram("http.server.request.duration", cumulative)
	for i := range points {
		attributes := addBuckets(histograms, 0, 15).Attributes()
		attributes.PutStr("http.route", fmt.Sprint("/api/v1/orders/", i))
		attributes.PutStr("http.request.method", "GET")
		attributes.PutInt("http.response.status_code", 200)
		attributes.PutStr("url.scheme", "https")
	}
	return s.request
}

func gzipped(tb testing.TB, body []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(body)
	require.NoError(tb, err)
	require.NoError(tb, w.Close())
	return packed.Bytes()
}

func TestLargeBatchNeedsLittleMemory(t *testing.T) {
	n := newNode(t)
	n.options.MaxMemoryBytes = 32 << 20 // an eighth of what a container of 1 GiB has
	body := encode(t, protobufType, collectorBatch(8192))
	require.Greater(t, len(body), 3_300_000)
	answer := n.post(protobufType, "gzip", gzipped(t, body))
	require.Equal(t, http.StatusOK, answer.Code)
	require.Empty(t, answer.Body.String())
	require.EqualValues(t, 8192*18, n.db.Stats().Head.Samples)
}

func TestRequestOutlastsAShortageOfSeriesMemory(t *testing.T) {
	n := newNode(t)
	n.db.Apply(store.Settings{SeriesBytes: 100_000})
	body, answered := encode(t, protobufType, collectorBatch(1500)), make(chan int)
	go func() { answered <- n.post(protobufType, "", body).Code }()
	for {
		select {
		case code := <-answered:
			require.Equal(t, http.StatusOK, code)
			require.EqualValues(t, 1500*18, n.db.Stats().Appended)
			require.NotEmpty(t, n.db.Stats().Blocks)
			return
		case <-time.After(flushPoll):
			require.NoError(t, n.db.Flush(t.Context()))
		}
	}
}

func TestSmallBodyCannotStandForEndlessWork(t *testing.T) {
	n, s := newNode(t), newService()
	wide := addBuckets(s.histogram("wide", cumulative), 0, 10_000)
	wide.Attributes().PutStr("long", strings.Repeat("x", 100_000))
	require.Contains(t, n.send(s.request).ErrorMessage(), "the series of one point")

	s = newService()
	points := s.gauge(strings.Repeat("x", 900_000))
	for range 2500 {
		addNumber(points, 2*time.Hour, 1)
	}
	require.Equal(t, http.StatusRequestEntityTooLarge, n.post(protobufType, "", encode(t, protobufType, s.request)).Code)
}

func FuzzBody(f *testing.F) {
	f.Add(encode(f, protobufType, everyKind(0, asDelta)))
	f.Add(encode(f, protobufType, everyKind(0, cumulative)))
	f.Fuzz(func(t *testing.T, body []byte) {
		n := newNode(t)
		code := n.post(protobufType, "", body).Code
		require.Contains(t, []int{200, 400}, code)
		for name := range contentsOf(t, n.db, labels.MustNewMatcher(labels.MatchEqual, "__name__", "")) {
			t.Errorf("stored %s", name)
		}
	})
}

func BenchmarkBatch(b *testing.B) {
	gauges := newService()
	points := gauges.gauge("queue.size")
	for i := range 8192 {
		addNumber(points, 0, 1).Attributes().PutInt("queue", int64(i))
	}
	for shape, request := range map[string]pmetric.Metrics{"histograms": collectorBatch(8192), "gauges": gauges.request} {
		body, n := encode(b, protobufType, request), newNode(b)
		db, err := store.Open(b.Context(), b.TempDir(), store.Options{Manual: true})
		require.NoError(b, err)
		b.Cleanup(func() { _ = db.Close() })
		n.db = db
		for name, h := range map[string]http.Handler{"ours": n.handler(), "prometheus": prometheusHandler(db, n.options)} {
			b.Run(shape+"/"+name, func(b *testing.B) {
				for b.Loop() {
					require.Equal(b, http.StatusOK, postTo(h, protobufType, "", body).Code)
				}
			})
		}
	}
}
