package remote_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/prometheus/prometheus/util/teststorage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

const name = "__name__"

func TestWriteHeadersOfRealSenders(t *testing.T) {
	message := marshal(t, requestV1(seriesV1(name, "up")))
	encoder, err := zstd.NewWriter(nil)
	require.NoError(t, err)
	var streamed bytes.Buffer // a frame that does not declare its size
	encoder.Reset(&streamed)
	_, _ = encoder.Write(message[:4])
	_ = encoder.Flush()
	_, _ = encoder.Write(message[4:])
	require.NoError(t, encoder.Close())
	for _, c := range []struct {
		contentType, encoding string
		body                  []byte
		status                int
	}{
		{"", "", nil, 204},
		{"application/x-protobuf", "snappy", nil, 204},
		{"application/x-protobuf; proto=prometheus.WriteRequest", "Snappy", nil, 204},
		{"text/plain; charset=utf-8", "snappy", nil, 204},
		{"application/vnd.google.protobuf", "", nil, 204},
		{"application/x-protobuf", "zstd", encoder.EncodeAll(message, nil), 204},
		{"application/x-protobuf", "zstd", streamed.Bytes(), 204},
		{"application/json", "snappy", nil, 415},
		{"application/x-protobuf;proto=io.prometheus.write.v3.Request", "snappy", nil, 415},
		{"application/x-protobuf", "gzip", nil, 415},
		{"application/x-protobuf", "zstd", nil, 400},
		{"application/x-protobuf", "snappy", message, 400},
		{"application/x-protobuf", "snappy", snappy.Encode(nil, message[:len(message)-1]), 400},
		{typeV2, "snappy", nil, 400},
	} {
		if c.body == nil {
			c.body = snappy.Encode(nil, message)
		}
		s := newStore(t)
		requireStatus(t, post(remote.NewWriteHandler(s, remote.WriteOptions{}), c.body, "Content-Type", c.contentType, "Content-Encoding", c.encoding), c.status)
		require.Equal(t, c.status == 204, len(stored(t, s)) == 1, c)
	}
}

func TestWriteNormalisesLabels(t *testing.T) {
	s := newStore(t)
	h := remote.NewWriteHandler(s, remote.WriteOptions{})
	for range 2 { // as new series and as known ones
		requireStatus(t, post(h, pack(t, requestV1(
			seriesV1("job", "a", name, "up", "empty", ""), seriesV1(name, "up", "job", "a"), seriesV1(name, "größe.total", "service.name", "日本"),
		))), 204)
	}
	require.Equal(t, []string{`{__name__="größe.total", "service.name"="日本"} 1000 1`, `{__name__="up", job="a"} 1000 1`}, stored(t, s))
}

func TestBadSeriesDoesNotSinkItsRequest(t *testing.T) {
	future, broken := seriesV1(name, "ahead"), seriesV1(name, "h")
	future.Samples[0].Timestamp = time.Now().Add(61 * time.Minute).UnixMilli()
	broken.Samples, broken.Histograms = nil, []prompb.Histogram{{Count: &prompb.Histogram_CountInt{CountInt: 1}, PositiveDeltas: []int64{1}}}
	for _, c := range []struct {
		bad            prompb.TimeSeries
		reason, phrase string
	}{
		{seriesV1(name, "a", "job", "x", "job", "y"), "invalid_labels", `"job" twice`},
		{seriesV1(name, "a", "job", "\xff"), "invalid_labels", "invalid UTF-8"},
		{seriesV1("job", "x"), "invalid_labels", "no metric name"},
		{seriesV1(name, "a", "", "x"), "invalid_labels", "without a name"},
		{seriesV1(name, "a", "b", "1", "c", "1", "d", "1"), "label_limit", "limits.max_labels"},
		{seriesV1(name, "a", "b", strings.Repeat("x", 100)), "label_limit", "limits.max_label_bytes"},
		{future, "too_far_in_future", "limits.max_future"},
		{broken, "invalid_histogram", "spans"},
	} {
		s, counts := newStore(t), map[string]int{}
		h := remote.NewWriteHandler(s, remote.WriteOptions{MaxLabels: 3, MaxLabelBytes: 100, OnRejected: func(reason string, n int) { counts[reason] += n }})
		requireStatus(t, post(h, pack(t, requestV1(seriesV1(name, "first"), c.bad, seriesV1(name, "last")))), 400, "stored 2 samples and rejected 1", c.phrase)
		require.Equal(t, []string{`{__name__="first"} 1000 1`, `{__name__="last"} 1000 1`}, stored(t, s))
		require.Equal(t, map[string]int{c.reason: 1}, counts)
		require.EqualValues(t, 1000, s.Stats().Head.MaxTime)
	}
}

func TestSeriesLimitKeepsKnownSeriesFlowing(t *testing.T) {
	s := newStoreOn(t, simfs.New(), store.Settings{MaxSeries: 1})
	h, later := remote.NewWriteHandler(s, remote.WriteOptions{}), seriesV1(name, "a")
	later.Samples[0].Timestamp++
	requireStatus(t, post(h, pack(t, requestV1(seriesV1(name, "a")))), 204)
	requireStatus(t, post(h, pack(t, requestV1(seriesV1(name, "b"), later))), 400, "limits.max_series")
	require.Len(t, stored(t, s), 2)
}

func TestWriteKeepsEveryBit(t *testing.T) {
	s := newStore(t)
	var request client.Request
	request.Add(serieskey.Append(nil, labels.FromStrings(name, "a")), []int64{math.MinInt64, -1, 0},
		[]float64{math.Copysign(0, -1), math.Float64frombits(value.StaleNaN), math.Float64frombits(0xfff8000000000abc)})
	requireStatus(t, post(remote.NewWriteHandler(s, remote.WriteOptions{}), request.Take()), 204)
	require.Equal(t, []string{`{__name__="a"} -9223372036854775808 -0`, `{__name__="a"} -1 7ff0000000000002`, `{__name__="a"} 0 fff8000000000abc`}, stored(t, s))
}

func writtenHeaders(answer *httptest.ResponseRecorder) (counts []string) {
	for _, kind := range []string{"Samples", "Histograms", "Exemplars"} {
		counts = append(counts, answer.Header().Get("X-Prometheus-Remote-Write-"+kind+"-Written"))
	}
	return counts
}

func fullRequestV2() *writev2.Request {
	return &writev2.Request{
		Symbols: []string{"", name, "latency_bucket", "native", "trace_id", "abc", "Time taken.", "seconds"},
		Timeseries: []writev2.TimeSeries{{
			LabelsRefs: []uint32{1, 2}, Samples: []writev2.Sample{{Timestamp: 1000, Value: 1, StartTimestamp: 500}, {Timestamp: 2000, Value: 2}},
			Exemplars: []writev2.Exemplar{{LabelsRefs: []uint32{4, 5}, Value: 0.25, Timestamp: 1500}},
			Metadata:  writev2.Metadata{Type: writev2.Metadata_METRIC_TYPE_HISTOGRAM, HelpRef: 6, UnitRef: 7},
		}, {
			LabelsRefs: []uint32{1, 3},
			Histograms: []writev2.Histogram{
				writev2.FromIntHistogram(400, 1000, tsdbutil.GenerateTestHistogram(1)),
				writev2.FromFloatHistogram(0, 2000, tsdbutil.GenerateTestCustomBucketsFloatHistogram(1)),
			},
		}},
	}
}

func TestWriteVersion2(t *testing.T) {
	s := newStore(t)
	h := remote.NewWriteHandler(s, remote.WriteOptions{})
	answer := post(h, pack(t, fullRequestV2()), "Content-Type", typeV2)
	requireStatus(t, answer, 204)
	require.Equal(t, []string{"2", "2", "1"}, writtenHeaders(answer))
	require.Equal(t, []string{
		`{__name__="latency_bucket"} 1000 1 since 500`, `{__name__="latency_bucket"} 2000 2`,
		fmt.Sprint(`{__name__="native"} 1000 histogram `, tsdbutil.GenerateTestHistogram(1).ToFloat(nil), " since 400"),
		fmt.Sprint(`{__name__="native"} 2000 floathistogram `, tsdbutil.GenerateTestCustomBucketsFloatHistogram(1)),
	}, stored(t, s))
	extras, _ := s.Annex().Contents()
	require.Equal(t, "[{latency {histogram seconds Time taken.}}]", fmt.Sprint(extras.Metadata))
	require.Len(t, extras.Exemplars, 1)

	for _, refs := range [][]uint32{{1, 99}, {1}, nil} {
		partly := fullRequestV2()
		partly.Timeseries[1].LabelsRefs = refs
		answer = post(h, pack(t, partly), "Content-Type", typeV2)
		requireStatus(t, answer, 400, "rejected 2")
		require.Equal(t, []string{"2", "0", "1"}, writtenHeaders(answer), "on errors too")
	}
	answer = post(h, []byte("not snappy"), "Content-Type", typeV2)
	require.Equal(t, []string{"0", "0", "0"}, writtenHeaders(answer))
	requireStatus(t, post(h, pack(t, fullRequestV2())), 400, "version")
}

func TestOlderVersion2SendersPutTheStartOnTheSeries(t *testing.T) {
	series := marshal(t, &writev2.TimeSeries{LabelsRefs: []uint32{1, 2}, Samples: []writev2.Sample{{Timestamp: 1000, Value: 1}, {Timestamp: 2000, Value: 1, StartTimestamp: 900}}})
	message := wire.AppendBytes(append(marshal(t, &writev2.Request{Symbols: []string{"", name, "a"}}), 5<<3|2), append(series, 6<<3, 77))
	s := newStore(t)
	requireStatus(t, post(remote.NewWriteHandler(s, remote.WriteOptions{}), snappy.Encode(nil, message), "Content-Type", typeV2), 204)
	require.Equal(t, []string{`{__name__="a"} 1000 1 since 77`, `{__name__="a"} 2000 1 since 900`}, stored(t, s))
}

func TestStorageTroubleIsRetriable(t *testing.T) {
	fs := simfs.New()
	h := remote.NewWriteHandler(newStoreOn(t, fs, store.Settings{}), remote.WriteOptions{})
	retriable := func(phrase string) {
		answer := post(h, pack(t, fullRequestV2()), "Content-Type", typeV2)
		requireStatus(t, answer, 503, phrase)
		require.NotEmpty(t, answer.Header().Get("Retry-After"))
		require.Equal(t, []string{"0", "0", "0"}, writtenHeaders(answer))
	}
	fs.SetHook(func(simfs.Op) simfs.Verdict { return simfs.Fail })
	retriable("input/output error")
	fs.SetHook(nil)
	fs.SetCapacity(0)
	retriable("nearly full")
}

func TestOverloadIsRetriable(t *testing.T) {
	fs, entered, release := simfs.New(), make(chan struct{}), make(chan struct{})
	h := remote.NewWriteHandler(newStoreOn(t, fs, store.Settings{}), remote.WriteOptions{MaxConcurrent: 1})
	fs.SetHook(func(simfs.Op) simfs.Verdict {
		fs.SetHook(nil)
		close(entered)
		<-release
		return simfs.Proceed
	})
	body, first := pack(t, requestV1(seriesV1(name, "a"))), make(chan int)
	go func() { first <- post(h, body).Code }()
	<-entered
	requireStatus(t, post(h, body), 503, "limits.max_concurrent_writes")
	close(release)
	require.Equal(t, 204, <-first)
	requireStatus(t, post(h, body), 204)
}

func TestSizesAreCheckedBeforeAllocating(t *testing.T) {
	s := newStore(t)
	write := remote.NewWriteHandler(s, remote.WriteOptions{MaxBodyBytes: 1 << 20, MaxSeries: 1000})
	encoder, err := zstd.NewWriter(nil)
	require.NoError(t, err)
	for _, h := range []http.Handler{write, remote.NewReadHandler(s, remote.ReadOptions{})} {
		requireStatus(t, post(h, binary.AppendUvarint(nil, 1<<31)), 413, "unpacks to more than")
		requireStatus(t, post(h, make([]byte, 2<<20+1)), 413)
		requireStatus(t, post(h, encoder.EncodeAll(make([]byte, 8<<20), nil), "Content-Encoding", "zstd"), 413)
		requireStatus(t, post(h, bytes.Repeat(encoder.EncodeAll(make([]byte, 1<<19), nil), 100), "Content-Encoding", "zstd"), 413)
	}
	requireStatus(t, post(write, snappy.Encode(nil, bytes.Repeat([]byte{0x0a, 0}, 1001))), 413, "limits.max_request_series")

	wide := &writev2.Request{Symbols: []string{"", name, strings.Repeat("x", 100_000)}}
	for range 100 {
		wide.Timeseries = append(wide.Timeseries, writev2.TimeSeries{LabelsRefs: []uint32{1, 2}, Samples: []writev2.Sample{{}}})
	}
	requireStatus(t, post(write, pack(t, wide), "Content-Type", typeV2), 413, "label references")
	requireStatus(t, post(remote.NewWriteHandler(s, remote.WriteOptions{MaxMemoryBytes: 1 << 20}), pack(t, wide), "Content-Type", typeV2), 413, "limits.write_memory")
	require.Empty(t, stored(t, s))
}

func TestZstdThatDeclaresNoSize(t *testing.T) {
	streamOf := func(message []byte) []byte {
		var out bytes.Buffer
		w, err := zstd.NewWriter(&out)
		require.NoError(t, err)
		require.NoError(t, w.Flush())
		for part := range slices.Chunk(message, 100_000) {
			_, err = w.Write(part)
			require.NoError(t, errors.Join(err, w.Flush()))
		}
		require.NoError(t, w.Close())
		return out.Bytes()
	}
	one, err := requestV1(seriesV1(name, "up", "job", "api")).Marshal()
	require.NoError(t, err)
	h := remote.NewWriteHandler(newStore(t), remote.WriteOptions{MaxBodyBytes: 4 << 20})
	for size := 1; size < 4<<20; size *= 3 {
		requireStatus(t, post(h, streamOf(bytes.Repeat(one, size/len(one)+1)), "Content-Encoding", "zstd"), 204)
	}
	requireStatus(t, post(h, streamOf(bytes.Repeat(one, 5<<20/len(one))), "Content-Encoding", "zstd"), 413, "limits.max_body_size")
	requireStatus(t, post(h, streamOf(one)[:20], "Content-Encoding", "zstd"), 400, "not valid zstd")
}

func TestWriteToPrometheusStorage(t *testing.T) {
	peer := teststorage.New(t)
	h, late := remote.NewWriteHandler(peer, remote.WriteOptions{}), seriesV1(name, "latency_bucket")
	requireStatus(t, post(h, pack(t, fullRequestV2()), "Content-Type", typeV2), 204)
	require.Len(t, stored(t, peer), 4)
	requireStatus(t, post(h, pack(t, requestV1(late))), 400, "out of order")
}

func TestKnownSeriesAllocateNothing(t *testing.T) {
	allocations := func(n int) float64 {
		h, request := remote.NewWriteHandler(newStore(t), remote.WriteOptions{}), requestV1()
		for i := range n {
			request.Timeseries = append(request.Timeseries, seriesV1(name, "up", "instance", fmt.Sprint(i)))
		}
		body := pack(t, request)
		requireStatus(t, post(h, body), 204)
		return testing.AllocsPerRun(20, func() { post(h, body) })
	}
	require.Less(t, allocations(2000)-allocations(1), 2000*0.2, "only chunks that grow may allocate")
}
