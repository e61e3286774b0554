package ha

import (
	"bytes"
	"context"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

const (
	second = int64(1000)
	minute = 60 * second
	start  = 1_700_000_000 * second
)

// node is a store behind the filter and the handler of remote write.
type node struct {
	*Deduplicator
	tb       testing.TB
	fs       *simfs.FS
	db       *store.Store
	filtered storage.AppendableV2
	handler  http.Handler
	clock    time.Time
}

func newNode(tb testing.TB) *node {
	n := &node{tb: tb, fs: simfs.New(), clock: time.Now()}
	n.open()
	tb.Cleanup(func() { _ = n.db.Close() })
	return n
}

func (n *node) open() {
	var err error
	dir, options := "/data", store.Options{FS: n.fs, Manual: true}
	if _, timed := n.tb.(*testing.B); timed { // the simulated disk copies a file at each sync
		dir, options.FS = n.tb.TempDir(), nil
	}
	n.db, err = store.Open(n.tb.Context(), dir, options)
	require.NoError(n.tb, err)
	n.Deduplicator = New(log.NewNopLogger(), nil, func() time.Time { return n.clock })
	n.filtered = filter{n.Deduplicator, n.db}
	n.handler = remote.NewWriteHandler(n.filtered, remote.WriteOptions{})
}

// filter stands in for admission, which takes the replica label off.
type filter struct {
	*Deduplicator
	db *store.Store
}

func (f filter) AppenderV2(ctx context.Context) storage.AppenderV2 {
	return filterAppender{f.Appender(ctx, f.db.AppenderV2(ctx).(Target), &Options{"cluster", "replica", 30 * time.Second})}
}

type filterAppender struct{ *Appender }

func (a filterAppender) withoutReplica(ls labels.Labels) labels.Labels {
	a.From(ls.Get("replica"))
	return labels.NewBuilder(ls).Del("replica").Labels()
}

func (a filterAppender) RefByKey(key []byte) storage.SeriesRef {
	ls := serieskey.Labels(key, new(labels.ScratchBuilder))
	if !bytes.Equal(serieskey.Append(nil, ls), key) {
		return 0 // the handler's guess at where the labels end was wrong
	}
	return a.Appender.RefByKey(serieskey.Append(nil, a.withoutReplica(ls)))
}

func (a filterAppender) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (storage.SeriesRef, error) {
	if !ls.IsEmpty() {
		ls = a.withoutReplica(ls)
	}
	return a.Appender.Append(ref, ls, st, t, v, h, fh, options)
}

func (a filterAppender) AppendExemplars(ref storage.SeriesRef, ls labels.Labels, exemplars []exemplar.Exemplar) (storage.SeriesRef, error) {
	return a.Appender.AppendExemplars(ref, a.withoutReplica(ls), exemplars)
}

func (n *node) restart() {
	require.NoError(n.tb, n.db.Close())
	n.open()
}

func (n *node) flush() { require.NoError(n.tb, n.db.Flush(n.tb.Context())) }

func (n *node) post(body []byte) int {
	answer := httptest.NewRecorder()
	n.handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body)))
	return answer.Code
}

func up(replica string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", "up", "replica", replica}, more...)...)
}

// scrapes returns n times, the first at start+offset.
func scrapes(offset, interval int64, n int) (times []int64) {
	for i := range int64(n) {
		times = append(times, start+offset+i*interval)
	}
	return times
}

// try sends samples whose value tells the replica: the first byte of its name.
func (n *node) try(ls labels.Labels, times ...int64) int {
	values := make([]float64, len(times))
	for i := range values {
		values[i] = float64((ls.Get("replica") + "-")[0])
	}
	return n.tryValues(ls, times, values)
}

func (n *node) tryValues(ls labels.Labels, times []int64, values []float64) int {
	var request client.Request
	request.Add(serieskey.Append(nil, ls), times, values)
	return n.post(request.Take())
}

func (n *node) send(ls labels.Labels, times ...int64) {
	n.tb.Helper()
	require.Equal(n.tb, http.StatusNoContent, n.try(ls, times...))
}

func (n *node) stored() []realdata.Series {
	q, err := n.db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(n.tb, err)
	defer q.Close()
	all, err := realdata.Collect(q.Select(n.tb.Context(), true, nil))
	require.NoError(n.tb, err)
	return all
}

func (n *node) only() realdata.Series {
	n.tb.Helper()
	all := n.stored()
	require.Len(n.tb, all, 1)
	return all[0]
}

// writers spells out which replica wrote each sample of the only series.
func (n *node) writers() string {
	var text []byte
	for _, v := range n.only().Values {
		text = append(text, byte(v))
	}
	return string(text)
}
