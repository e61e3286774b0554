package ha

import (
	"bytes"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/golang/snappy"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

func TestOneReplicaForEachCluster(t *testing.T) {
	db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true})
	require.NoError(t, err)
	defer db.Close()
	var now time.Time
	elector := NewElector(log.NewNopLogger(), nil, func() time.Time { return now })
	h := remote.NewWriteHandler(elector.Filter(db, Options{"cluster", "replica", 30 * time.Second}), remote.WriteOptions{})
	send := func(second int64, cluster, replica string, v float64) {
		now = time.Unix(second, 0)
		message, err := (&writev2.Request{
			Symbols:    []string{"", "__name__", "up", "cluster", cluster, "replica", replica},
			Timeseries: []writev2.TimeSeries{{LabelsRefs: []uint32{1, 2, 3, 4, 5, 6}, Samples: []writev2.Sample{{Timestamp: second, Value: v}}}},
		}).Marshal()
		require.NoError(t, err)
		request, answer := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(snappy.Encode(nil, message))), httptest.NewRecorder()
		request.Header.Set("Content-Type", "application/x-protobuf;proto=io.prometheus.write.v2.Request")
		h.ServeHTTP(answer, request)
		require.Equal(t, 204, answer.Code)
		require.Equal(t, "1", answer.Header().Get("X-Prometheus-Remote-Write-Samples-Written"), "dropped samples count as written")
	}
	send(1, "eu", "a", 1)
	send(2, "eu", "b", 2)
	send(3, "us", "b", 2)
	send(15, "eu", "a", 1)
	send(40, "eu", "b", 2) // a has been silent for 25 s
	send(50, "eu", "b", 2) // and now for 35
	send(55, "eu", "a", 1)
	send(56, "eu", "", 3) // not one of a pair

	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	got, err := realdata.Collect(q.Select(t.Context(), true, nil))
	require.NoError(t, err)
	require.NoError(t, realdata.Diff([]realdata.Series{
		{Labels: labels.FromStrings("__name__", "up", "cluster", "eu"), Times: []int64{1, 15, 50, 56}, Values: []float64{1, 1, 2, 3}},
		{Labels: labels.FromStrings("__name__", "up", "cluster", "us"), Times: []int64{3}, Values: []float64{2}},
	}, got))
	require.InDelta(t, 3, testutil.ToFloat64(elector.dropped), 0)
	require.InDelta(t, 1, testutil.ToFloat64(elector.failovers), 0)
}
