package query

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

type meteredBucket struct {
	*objstore.InMemBucket
	requests, fetched atomic.Int64
	down              atomic.Bool
}

func (b *meteredBucket) GetRange(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	if b.down.Load() {
		return nil, errors.New("connection refused")
	}
	b.requests.Add(1)
	b.fetched.Add(max(length, 0))
	return b.InMemBucket.GetRange(ctx, name, offset, length)
}

func TestOverABucketSummariesAreFetchedAndNotChunks(t *testing.T) {
	t.Parallel()
	const span = 14 * day
	remote, disk := &meteredBucket{InMemBucket: objstore.NewInMemBucket()}, simfs.New()
	open := func(readOnly bool) *store.Store {
		return openStore(t, store.Options{
			FS: disk, ReadOnly: readOnly, Settings: store.Settings{LocalAge: time.Hour}, Now: func() time.Time { return time.UnixMilli(begin + 100*day) },
			Bucket: bucket.New(func() (objstore.Bucket, error) { return remote, nil }, bucket.Options{CacheBytes: 64 << 20, Timeout: time.Minute, Lease: 30 * time.Millisecond}),
		})
	}
	s := open(false)
	importCounters(t, s, 24, span, 15*second)
	require.NoError(t, s.Ship(t.Context()))
	require.True(t, s.Stats().Blocks[0].Evicted)
	size := s.Stats().Blocks[0].Size
	require.NoError(t, s.Close())

	e := newEngines(10_000_000)
	r := request{expr: `sum by (zone) (rate(requests_total[30m15s]))`, start: begin + day, end: begin + span, step: 30 * minute}
	cold := func(engine *Engine, r request) *promql.Result {
		s := open(true)
		defer s.Close()
		remote.requests.Store(0)
		remote.fetched.Store(0)
		var read readcount.Counter
		result := r.run(readcount.With(t.Context(), &read), engine, s)
		if counts := read.Counts(); result.Err == nil {
			require.Equal(t, []int64{remote.requests.Load(), remote.fetched.Load()}, []int64{counts.BucketRequests, counts.BucketBytes})
		}
		t.Logf("%d requests, %d of %d bytes", remote.requests.Load(), remote.fetched.Load(), size)
		return result
	}
	want := cold(e.plain, r)
	require.Greater(t, remote.fetched.Load(), size*3/4)
	require.NoError(t, likeness{}.difference(r.expr, want, cold(e.fast, r)))
	require.Zero(t, e.counters.Samples.Load())
	require.Less(t, remote.fetched.Load(), size/5)
	require.LessOrEqual(t, remote.requests.Load(), int64(10))

	r.start, r.end = r.start+minute, r.end+minute
	require.NoError(t, likeness{}.difference(r.expr, cold(e.plain, r), cold(e.fast, r)), "from chunks")

	remote.down.Store(true)
	require.ErrorAs(t, cold(e.fast, r).Err, new(promql.ErrStorage))
}
