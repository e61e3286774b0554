package remote_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/gogo/protobuf/proto"
	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const typeV2 = "application/x-protobuf;proto=io.prometheus.write.v2.Request"

func newStore(tb testing.TB) *store.Store {
	tb.Helper()
	return newStoreOn(tb, simfs.New(), store.Settings{})
}

func newStoreOn(tb testing.TB, fs *simfs.FS, settings store.Settings) *store.Store {
	tb.Helper()
	s, err := store.Open(context.Background(), "/data", store.Options{FS: fs, Manual: true, Annex: annex.Limits{Metadata: 10, Exemplars: 10}, Settings: settings})
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

func marshal(tb testing.TB, message proto.Message) []byte {
	tb.Helper()
	b, err := proto.Marshal(message)
	require.NoError(tb, err)
	return b
}

func pack(tb testing.TB, message proto.Message) []byte {
	return snappy.Encode(nil, marshal(tb, message))
}

// post sends a body with headers given as name, value, ...
func post(h http.Handler, body []byte, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, request)
	return answer
}

func requireStatus(tb testing.TB, answer *httptest.ResponseRecorder, status int, phrases ...string) {
	tb.Helper()
	require.Equal(tb, status, answer.Code, answer.Body.String())
	for _, phrase := range phrases {
		require.Contains(tb, answer.Body.String(), phrase)
	}
}

// seriesV1 has one sample of 1 at time 1000, and its labels in the given order.
func seriesV1(pairs ...string) prompb.TimeSeries {
	s := prompb.TimeSeries{Samples: []prompb.Sample{{Timestamp: 1000, Value: 1}}}
	for i := 0; i < len(pairs); i += 2 {
		s.Labels = append(s.Labels, prompb.Label{Name: pairs[i], Value: pairs[i+1]})
	}
	return s
}

func requestV1(series ...prompb.TimeSeries) *prompb.WriteRequest {
	return &prompb.WriteRequest{Timeseries: series}
}

func describe(ls labels.Labels, st, t int64, value string) string {
	if st != 0 {
		value += fmt.Sprint(" since ", st)
	}
	return fmt.Sprint(ls, " ", t, " ", value)
}

func floatText(v float64) string {
	if math.IsNaN(v) {
		return fmt.Sprintf("%x", math.Float64bits(v))
	}
	return fmt.Sprint(v)
}

// dump returns one line for each sample.
func dump(tb testing.TB, set storage.SeriesSet) (lines []string) {
	tb.Helper()
	for set.Next() {
		it := set.At().Iterator(nil)
		for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
			var value string
			if typ == chunkenc.ValFloat {
				_, v := it.At()
				value = floatText(v)
			} else {
				_, h := it.AtFloatHistogram(nil)
				value = fmt.Sprint(typ, h)
			}
			lines = append(lines, describe(set.At().Labels(), it.AtST(), it.AtT(), value))
		}
		require.NoError(tb, it.Err())
	}
	require.NoError(tb, set.Err())
	return lines
}

var anyName = labels.MustNewMatcher(labels.MatchRegexp, "__name__", ".+")

func stored(tb testing.TB, s storage.Queryable) []string {
	tb.Helper()
	q, err := s.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(tb, err)
	defer q.Close()
	return dump(tb, q.Select(context.Background(), true, nil, anyName))
}
