package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// yearInBucket leaves a year of a fleet in some shards a partition, and no disk.
func yearInBucket(tb testing.TB, b *faultyBucket, clock *fakeTime, targets int, step int64, shardBytes int64) contents {
	options, rng, model := b.node(clock, simfs.New()), rand.New(rand.NewPCG(1, 1)), contents{}
	options.MaxBlockBytes = shardBytes
	s := mustOpen(tb, testDir, options)
	for target := range targets {
		for _, name := range []string{"a", "b"} {
			samples := ramp(metric(name, "job", "node", "instance", fmt.Sprint(target)), epoch-364*day, step, int(364*day/step), 0)
			for i := range samples {
				samples[i].v = rng.Float64()
			}
			require.NoError(tb, write(s, samples...))
			if target == 7 && name == "a" {
				model.add(samples...)
			}
		}
	}
	require.NoError(tb, errors.Join(s.Compact(tb.Context()), s.Close()))
	return model
}

// oneSeries names no job, so that any shard may have it.
var oneSeries = []*labels.Matcher{equal("__name__", "a"), equal("instance", "7")}

func TestBlocksInTheBucketAreReadSideBySide(t *testing.T) {
	t.Parallel()
	b, clock := newFaultyBucket(), newFakeTime()
	model := yearInBucket(t, b, clock, 12, 20*60_000, 200_000)
	s := mustOpen(t, testDir, b.node(clock, simfs.New()))
	q, err := s.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	// Requests are answered only once so many are under way.
	needAbreast := func(n int) {
		var arrived atomic.Int64
		all := make(chan struct{})
		b.beforeRead.Store(new(func(ctx context.Context) {
			if arrived.Add(1) == int64(n) {
				close(all)
			}
			select {
			case <-all:
			case <-ctx.Done():
			}
		}))
	}
	needAbreast(len(s.Stats().Blocks))
	set := q.Select(t.Context(), true, nil, oneSeries...)
	require.True(t, set.Next(), set.Err())
	needAbreast(13)
	it := set.At().Iterator(nil)
	require.Equal(t, chunkenc.ValFloat, it.Next(), it.Err())
	b.beforeRead.Store(nil)
	got, _, err := read(s, math.MinInt64, math.MaxInt64, oneSeries...)
	require.NoError(t, errors.Join(err, model.diff(got)))
}

func TestIndexesAreKeptOnDiskWithinTheirLimit(t *testing.T) {
	t.Parallel()
	b, clock, fs := newFaultyBucket(), newFakeTime(), simfs.New()
	model := yearInBucket(t, b, clock, 12, hour, 0)
	var s *Store
	indexes := filepath.Join(testDir, catalog.IndexesDir)
	// restart empties the caches, and returns the requests that look-ups then make, and the size of the kept indexes.
	restart := func(limit, from int64) (requests, bytes int64) {
		options := b.node(clock, fs)
		options.KeptIndexBytes = limit
		s = mustOpen(t, testDir, options)
		require.NoError(t, errors.Join(s.Ship(t.Context()), s.Close()))
		s = mustOpen(t, testDir, options)
		defer s.Close()
		b.requests.Store(0)
		q, err := s.Querier(from, math.MaxInt64)
		require.NoError(t, err)
		defer q.Close()
		values, _, err := q.LabelValues(t.Context(), "instance", nil, equal("__name__", "a"))
		require.NoError(t, err)
		require.Len(t, values, 12)
		require.True(t, q.Select(t.Context(), true, nil, oneSeries...).Next())
		requests = b.requests.Load()
		got, _, err := read(s, math.MinInt64, math.MaxInt64, oneSeries...)
		require.NoError(t, errors.Join(err, model.diff(got)))
		require.Empty(t, s.Damage())
		for _, path := range filesOf(t, fs, indexes, "") {
			contents, err := vfs.ReadFile(fs, path)
			require.NoError(t, err)
			bytes += int64(len(contents))
		}
		return requests, bytes
	}
	requests, all := restart(1<<30, math.MinInt64)
	require.Zero(t, requests)

	fs.Edit(filesOf(t, fs, indexes, "")[0], func(b []byte) []byte { b[len(b)-9]++; return b })
	requests, _ = restart(1<<30, math.MinInt64)
	require.Positive(t, requests, "a damaged copy is passed over")
	requests, _ = restart(1<<30, math.MinInt64)
	require.Zero(t, requests, "and fetched again")

	for range 2 { // from the copies, and from none
		requests, bytes := restart(all/2, epoch-100*day)
		require.Zero(t, requests, "the newest are kept")
		require.InDelta(t, all*4/10, bytes, float64(all/10))
		_, bytes = restart(0, math.MinInt64)
		require.Zero(t, bytes)
	}
}

// BenchmarkYearFromTheBucket reads a year of one series on a node with an empty disk, at 30 ms a request.
func BenchmarkYearFromTheBucket(b *testing.B) {
	const roundTrip = 30 * time.Millisecond
	remote, clock := newFaultyBucket(), newFakeTime()
	model := yearInBucket(b, remote, clock, 160, 10*60_000, 600_000)
	for name, limit := range map[string]int64{"empty disk": 0, "indexes kept": 1 << 30} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				options := remote.node(clock, simfs.New())
				options.KeptIndexBytes = limit
				s := mustOpen(b, testDir, options)
				require.NoError(b, errors.Join(s.Ship(b.Context()), s.Close()))
				options.Bucket = remote.node(clock, nil).Bucket
				s = mustOpen(b, testDir, options)
				remote.beforeRead.Store(new(func(context.Context) { time.Sleep(roundTrip) }))
				remote.requests.Store(0)
				began := time.Now()
				got, _, err := read(s, math.MinInt64, math.MaxInt64, oneSeries...)
				b.ReportMetric(float64(time.Since(began))/float64(roundTrip), "round-trips")
				b.ReportMetric(float64(remote.requests.Load()), "requests")
				b.ReportMetric(float64(len(s.Stats().Blocks)), "blocks")
				remote.beforeRead.Store(nil)
				require.NoError(b, errors.Join(err, model.diff(got), s.Close()))
			}
		})
	}
}
