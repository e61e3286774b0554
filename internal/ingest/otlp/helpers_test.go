package otlp

import (
	"bytes"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/otlptranslator"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

var now = time.Now().Truncate(time.Second)

func at(offset time.Duration) pcommon.Timestamp { return pcommon.NewTimestampFromTime(now.Add(offset)) }

func openStore(tb testing.TB, fs *simfs.FS, policy retention.Lifecycle) *store.Store {
	db, err := store.Open(tb.Context(), "/data", store.Options{
		FS: fs, Manual: true, Annex: annex.Limits{Metadata: 100, Exemplars: 100}, Settings: store.Settings{Retention: policy},
	})
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = db.Close() })
	return db
}

// node is a handler on a store.
type node struct {
	tb        testing.TB
	fs        *simfs.FS
	db        *store.Store
	deltas    *delta.Adder
	policy    admission.Policy
	admission *admission.Admission
	options   Options
	rejected  map[string]int
}

func newNode(tb testing.TB) *node {
	n := &node{tb: tb, fs: simfs.New(), deltas: new(delta.Adder), admission: admission.New(log.NewNopLogger(), nil), rejected: map[string]int{}}
	n.db = openStore(tb, n.fs, retention.Lifecycle{})
	limits := remote.WriteOptions{}.WithDefaults()
	n.policy.Limits = validate.Rules{MaxLabels: limits.MaxLabels, MaxLabelBytes: limits.MaxLabelBytes, MaxFuture: limits.MaxFuture}
	n.options = Options{Translation: otlptranslator.UnderscoreEscapingWithSuffixes, Lookback: 5 * time.Minute}
	n.options.OnRejected = func(reason string, count int) { n.rejected[reason] += count }
	return n
}

func postTo(h http.Handler, contentType, encoding string, body []byte) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(http.MethodPost, Path, bytes.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("Content-Encoding", encoding)
	h.ServeHTTP(StatusWriter(answer, request), request)
	return answer
}

func (n *node) post(contentType, encoding string, body []byte) *httptest.ResponseRecorder {
	return postTo(n.handler(), contentType, encoding, body)
}

func (n *node) handler() http.Handler {
	return NewHandler(n.admission.Gate(n.db, n.policy), n.db, n.deltas, n.options)
}

func encode(tb testing.TB, contentType string, md pmetric.Metrics) []byte {
	marshal := new(pmetric.ProtoMarshaler).MarshalMetrics
	if contentType == jsonType {
		marshal = new(pmetric.JSONMarshaler).MarshalMetrics
	}
	body, err := marshal(md)
	require.NoError(tb, err)
	return body
}

// sendAs requires a 200, and returns its partial_success.
func (n *node) sendAs(contentType string, md pmetric.Metrics) pmetricotlp.ExportPartialSuccess {
	n.tb.Helper()
	answer, response := n.post(contentType, "", encode(n.tb, contentType, md)), pmetricotlp.NewExportResponse()
	require.Equal(n.tb, http.StatusOK, answer.Code, answer.Body.String())
	require.Equal(n.tb, contentType, answer.Header().Get("Content-Type"))
	unmarshal := response.UnmarshalProto
	if contentType == jsonType {
		unmarshal = response.UnmarshalJSON
	}
	require.NoError(n.tb, unmarshal(answer.Body.Bytes()))
	return response.PartialSuccess()
}

func (n *node) send(md pmetric.Metrics) pmetricotlp.ExportPartialSuccess {
	n.tb.Helper()
	return n.sendAs(protobufType, md)
}

func (n *node) sendWhole(md pmetric.Metrics) {
	n.tb.Helper()
	require.Empty(n.tb, n.send(md).ErrorMessage())
}

// storedSample has a histogram's count as its value.
type storedSample struct {
	start, time int64
	value       float64
	histogram   string
}

func contentsOf(tb testing.TB, db storage.Queryable, matchers ...*labels.Matcher) map[string][]storedSample {
	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(tb, err)
	defer q.Close()
	all, set := map[string][]storedSample{}, q.Select(tb.Context(), true, nil, matchers...)
	for set.Next() {
		name, it := set.At().Labels().String(), set.At().Iterator(nil)
		for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
			s := storedSample{start: it.AtST(), time: it.AtT()}
			if typ == chunkenc.ValFloat {
				_, s.value = it.At()
			} else {
				_, h := it.AtFloatHistogram(nil)
				s.value, s.histogram = h.Count, h.String()
			}
			all[name] = append(all[name], s)
		}
		require.NoError(tb, it.Err())
	}
	require.NoError(tb, set.Err())
	return all
}

// values returns those of each series whose name matches.
func (n *node) values(pattern string) map[string][]float64 {
	all := map[string][]float64{}
	for name, samples := range contentsOf(n.tb, n.db, labels.MustNewMatcher(labels.MatchRegexp, "__name__", pattern)) {
		for _, s := range samples {
			all[name] = append(all[name], s.value)
		}
	}
	return all
}

// service is one resource of a request that is being built.
type service struct {
	request pmetric.Metrics
	pmetric.ResourceMetrics
}

func addService(request pmetric.Metrics, name string) service {
	s := service{request, request.ResourceMetrics().AppendEmpty()}
	s.Resource().Attributes().PutStr("service.name", name)
	s.ScopeMetrics().AppendEmpty()
	return s
}

func newService() service { return addService(pmetric.NewMetrics(), "shop") }

func (s service) metric(name string) pmetric.Metric {
	m := s.ScopeMetrics().At(0).Metrics().AppendEmpty()
	m.SetName(name)
	return m
}

func addNumber(to pmetric.NumberDataPointSlice, offset time.Duration, v int64) pmetric.NumberDataPoint {
	p := to.AppendEmpty()
	p.SetTimestamp(at(offset))
	p.SetIntValue(v)
	return p
}

func (s service) gauge(name string) pmetric.NumberDataPointSlice {
	return s.metric(name).SetEmptyGauge().DataPoints()
}

func (s service) counter(name string, temporality pmetric.AggregationTemporality) pmetric.NumberDataPointSlice {
	sum := s.metric(name).SetEmptySum()
	sum.SetIsMonotonic(true)
	sum.SetAggregationTemporality(temporality)
	return sum.DataPoints()
}

func (s service) histogram(name string, temporality pmetric.AggregationTemporality) pmetric.HistogramDataPointSlice {
	h := s.metric(name).SetEmptyHistogram()
	h.SetAggregationTemporality(temporality)
	return h.DataPoints()
}

// addBuckets adds a point with one observation in each bucket.
func addBuckets(to pmetric.HistogramDataPointSlice, offset time.Duration, bounds int) pmetric.HistogramDataPoint {
	p := to.AppendEmpty()
	p.SetTimestamp(at(offset))
	p.SetCount(uint64(bounds + 1))
	p.SetSum(0.5)
	p.BucketCounts().Append(1)
	for i := range bounds {
		p.ExplicitBounds().Append(float64(i))
		p.BucketCounts().Append(1)
	}
	return p
}

func (s service) exponential(name string, temporality pmetric.AggregationTemporality, offset time.Duration, scale int32) pmetric.ExponentialHistogramDataPoint {
	h := s.metric(name).SetEmptyExponentialHistogram()
	h.SetAggregationTemporality(temporality)
	p := h.DataPoints().AppendEmpty()
	p.SetTimestamp(at(offset))
	p.SetScale(scale)
	p.SetCount(3)
	p.SetSum(7)
	p.Positive().SetOffset(5)
	p.Positive().BucketCounts().Append(1, 2)
	return p
}

const (
	cumulative = pmetric.AggregationTemporalityCumulative
	asDelta    = pmetric.AggregationTemporalityDelta
)
