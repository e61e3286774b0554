package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// faultyBucket counts reads, and can fail, hang or garble.
type faultyBucket struct {
	*objstore.InMemBucket
	requests, fetched atomic.Int64
	// failAfter is how many more requests work.
	failAfter      atomic.Int64
	hang, garble   atomic.Bool
	lease, timeout time.Duration
	beforeRead     atomic.Pointer[func(context.Context)]
}

func newFaultyBucket() *faultyBucket {
	b := &faultyBucket{InMemBucket: objstore.NewInMemBucket(), lease: 30 * time.Millisecond, timeout: time.Minute}
	b.failAfter.Store(math.MaxInt64)
	return b
}

func (b *faultyBucket) admit(ctx context.Context) error {
	if b.requests.Add(1); b.hang.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	if b.failAfter.Add(-1) < 0 {
		return errors.New("connection refused")
	}
	return nil
}

func (b *faultyBucket) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	return b.GetRange(ctx, name, 0, -1)
}

func (b *faultyBucket) GetRange(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	if wait := b.beforeRead.Load(); wait != nil {
		(*wait)(ctx)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	if err := b.admit(ctx); err != nil {
		return nil, err
	}
	body, err := b.InMemBucket.GetRange(ctx, name, offset, length)
	if size, _ := objstore.TryToGetSize(body); err == nil {
		b.fetched.Add(size)
	}
	return body, err
}

func (b *faultyBucket) Upload(ctx context.Context, name string, body io.Reader, options ...objstore.ObjectUploadOption) error {
	contents, err := io.ReadAll(body)
	if err = errors.Join(err, b.admit(ctx)); err != nil {
		return err
	}
	if _, isData := manifest.ParseName(path.Base(name)); isData && b.garble.Load() {
		contents[len(contents)/2]++
	}
	// The answer can be lost too.
	return errors.Join(b.InMemBucket.Upload(ctx, name, bytes.NewReader(contents), options...), b.admit(ctx))
}

// node returns the options of a process that evicts blocks as soon as they are uploaded.
func (b *faultyBucket) node(clock *fakeTime, fs *simfs.FS) Options {
	options := clock.options(fs)
	options.Bucket = bucket.New(func() (objstore.Bucket, error) { return objstore.NewPrefixedBucket(b, "node"), nil },
		bucket.Options{CacheBytes: 64 << 20, Timeout: b.timeout, Lease: b.lease})
	return options
}

func TestBucketServesAnEmptyDisk(t *testing.T) {
	b, clock, fs, model, ctx := newFaultyBucket(), newFakeTime(), simfs.New(), contents{}, t.Context()
	options := b.node(clock, fs)
	options.LocalAge = week
	s := mustOpen(t, testDir, options)
	for _, from := range []int64{epoch - 40*day, epoch - 10*day, epoch} {
		mustWrite(t, s, model, append(ramp(metric("a"), from, 1000, 50, 0), ramp(metric("b"), from, 1000, 50, 1)...)...)
	}
	require.NoError(t, (&scenario{store: s}).run(writeStep("exemplars", epoch, 0)))
	model = writeStep("exemplars", epoch, 0).effect(model)
	require.NoError(t, s.Compact(ctx))
	require.Len(t, filesOf(t, fs, testDir, manifest.KindBlock), 1, "old blocks leave the disk")
	requireContents(t, model, s)

	// Late samples, a delete and retention, on blocks that are only in the bucket.
	mustWrite(t, s, model, ramp(metric("a"), epoch-10*day, 500, 10, 9)...)
	require.NoError(t, s.Delete(ctx, math.MinInt64, epoch-1, equal("__name__", "b")))
	options.Retention.Age = 5 * week
	s.Apply(options.Settings)
	model = model.without(selects(math.MinInt64, epoch-1, equal("__name__", "b"))).filter(selects(epoch-20*day, math.MaxInt64))
	requireContents(t, model, s)
	require.NoError(t, s.Compact(ctx))
	require.Len(t, b.Objects(), 5, "two blocks, the annex, the manifest and the lease")
	require.NoError(t, s.Close())

	b.fetched.Store(0)
	fresh := simfs.New()
	s = mustOpen(t, testDir, b.node(clock, fresh))
	require.Empty(t, filesOf(t, fresh, testDir, manifest.KindBlock))
	requireContents(t, model, s)
	exemplars, err := s.Annex().Select(0, math.MaxInt64, []*labels.Matcher{equal("__name__", "exemplars")})
	require.NoError(t, err)
	require.Len(t, exemplars, 1)
	mustWrite(t, s, model, ramp(metric("c"), epoch, 1000, 5, 0)...)
	require.NoError(t, errors.Join(s.Compact(ctx), s.Close()))

	requireContents(t, model, mustOpen(t, testDir, b.node(clock, fs))) // the first disk catches up
	_, err = Open(ctx, testDir, newFaultyBucket().node(clock, fresh))
	require.ErrorContains(t, err, "has no manifest")
	_, err = Open(ctx, testDir, clock.options(fresh))
	require.ErrorContains(t, err, "only in the bucket")
}

func TestBucketRefusesASecondWriter(t *testing.T) {
	t.Parallel()
	b, clock, fs := newFaultyBucket(), newFakeTime(), simfs.New()
	b.lease = time.Second
	first := mustOpen(t, testDir, b.node(clock, fs))
	ctx, stop := context.WithCancel(t.Context())
	var beating sync.WaitGroup
	beating.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			_ = first.options.Bucket.Answer(ctx)
		}
	})
	_, err := Open(t.Context(), testDir, b.node(clock, simfs.New()))
	require.ErrorIs(t, err, bucket.ErrOtherWriter)
	clone := mustOpen(t, testDir, b.node(clock, fs.Kill()))
	require.ErrorIs(t, clone.Ship(t.Context()), bucket.ErrOtherWriter, "a copy of the disk too")
	stop()
	beating.Wait()

	second := mustOpen(t, testDir, b.node(clock, simfs.New()))
	require.NoError(t, write(second, ramp(metric("b"), epoch, 1, 1, 0)...))
	require.NoError(t, second.Compact(t.Context()), "the lease of a silent node lapses")
	require.NoError(t, write(first, ramp(metric("a"), epoch, 1, 1, 0)...))
	require.ErrorContains(t, first.Compact(t.Context()), "another node has written")
}

// TestBucketFailsAtEveryRequest cuts the bucket off at each request of an
// upload. It must hold the old data or the new, whole, and catch up afterwards.
func TestBucketFailsAtEveryRequest(t *testing.T) {
	t.Parallel()
	for working := int64(0); ; working++ {
		b, clock, fs, old := newFaultyBucket(), newFakeTime(), simfs.New(), contents{}
		s := mustOpen(t, testDir, b.node(clock, fs))
		mustWrite(t, s, old, ramp(metric("a"), epoch, 1000, 50, 0)...)
		require.NoError(t, s.Compact(t.Context()))
		b.failAfter.Store(working)
		current := old.clone()
		mustWrite(t, s, current, ramp(metric("a"), epoch+20_000, 1000, 50, 1)...)
		if s.Compact(t.Context()) == nil {
			require.Greater(t, working, int64(10))
			return
		}
		b.failAfter.Store(math.MaxInt64)
		mirror := newFaultyBucket()
		for name, object := range b.Objects() {
			if name != "node/lease" {
				require.NoError(t, mirror.Upload(t.Context(), name, bytes.NewReader(object)))
			}
		}
		require.NoError(t, (&scenario{allowed: []contents{old, current}}).compare(mustOpen(t, testDir, mirror.node(clock, simfs.New()))), working)

		s = mustOpen(t, testDir, b.node(clock, fs.Kill()))
		require.NoError(t, errors.Join(s.Compact(t.Context()), s.Close()))
		requireContents(t, current, mustOpen(t, testDir, b.node(clock, simfs.New())))
	}
}

func TestBucketOutage(t *testing.T) {
	t.Parallel()
	b, clock, fs, model := newFaultyBucket(), newFakeTime(), simfs.New(), contents{}
	b.timeout = time.Second
	s := mustOpen(t, testDir, b.node(clock, fs))
	mustWrite(t, s, model, ramp(metric("a"), epoch-30*day, 1000, 50, 0)...)
	b.garble.Store(true)
	require.ErrorContains(t, s.Compact(t.Context()), "differs from the file")
	require.Len(t, filesOf(t, fs, testDir, manifest.KindBlock), 1)
	b.garble.Store(false)
	require.NoError(t, errors.Join(s.Compact(t.Context()), s.Close()))

	b.failAfter.Store(0)
	s = mustOpen(t, testDir, b.node(clock, fs))
	mustWrite(t, s, model, ramp(metric("a"), epoch, 1000, 50, 0)...)
	require.ErrorContains(t, s.Compact(t.Context()), "connection refused")
	_, _, err := readAll(s)
	require.ErrorContains(t, err, "connection refused")
	recent, _, err := read(s, epoch, math.MaxInt64)
	require.NoError(t, errors.Join(err, model.filter(selects(epoch, math.MaxInt64)).diff(recent)))
	b.hang.Store(true)
	_, _, err = readAll(s)
	require.ErrorContains(t, err, "bucket.timeout")
	require.Empty(t, s.Damage(), "an outage is no damage")

	b.hang.Store(false)
	b.failAfter.Store(math.MaxInt64)
	require.NoError(t, s.Maintain(t.Context()))
	require.Empty(t, filesOf(t, fs, testDir, manifest.KindBlock))
	requireContents(t, model, s)
}

func TestBucketReadsOneSeriesInFewRequests(t *testing.T) {
	t.Parallel()
	loaders := map[string]func(*testing.T) []realdata.Series{
		"containers":     func(*testing.T) []realdata.Series { return realdata.Containers(1, 800) },
		"few containers": func(*testing.T) []realdata.Series { return realdata.Containers(1, 40) },
	}
	for _, set := range realdata.Sets {
		loaders[set.Name] = func(t *testing.T) []realdata.Series { return realdata.MustLoad(t, set.Name) }
	}
	for name, load := range loaders {
		t.Run(name, func(t *testing.T) {
			series, b, clock, fs := load(t), newFaultyBucket(), newFakeTime(), simfs.New()
			clock.wall.Store(2 * epoch)
			s := mustOpen(t, testDir, b.node(clock, fs))
			begin := series[0].Times[0]
			require.NoError(t, s.Import(t.Context(), begin-100*day, begin+100*day, func(mint, maxt int64, add AddSeries) (err error) {
				for i := 0; i < len(series) && err == nil; i++ {
					all := chunk.Samples{Type: chunkenc.ValFloat, Times: series[i].Times, Floats: series[i].Values}
					err = add(series[i].Labels, chunk.List(all.Between(mint, maxt)))
				}
				return err
			}))
			require.NoError(t, s.Ship(t.Context()))
			largest := slices.MaxFunc(s.Stats().Blocks, func(a, b manifest.Block) int { return cmp.Compare(a.Size, b.Size) })
			require.NoError(t, s.Close())
			var most, mostBytes int64
			for rng, tries := rand.New(rand.NewPCG(1, 1)), 0; tries < 150; tries++ {
				options := b.node(clock, fs)
				options.ReadOnly = true
				b.requests.Store(0)
				b.fetched.Store(0)
				cold := mustOpen(t, testDir, options)
				require.Zero(t, b.requests.Load(), "start-up reads no block")
				var matchers []*labels.Matcher
				series[rng.IntN(len(series))].Labels.Range(func(l labels.Label) {
					if tries%2 == 0 || l.Name == "__name__" || l.Name != "id" && l.Name != "name" && len(l.Name) < 15 {
						matchers = append(matchers, equal(l.Name, l.Value))
					}
				})
				got, _, err := read(cold, largest.MinTime, largest.MaxTime, matchers...)
				require.NoError(t, errors.Join(err, cold.Close()))
				if len(got) == 1 {
					most, mostBytes = max(most, b.requests.Load()), max(mostBytes, b.fetched.Load())
				}
			}
			t.Logf("at most %d requests and %d of %d bytes", most, mostBytes, largest.Size)
			require.Positive(t, most)
			require.LessOrEqual(t, most, int64(10))
			allowed := largest.Size / 2
			if largest.Size < 256<<10 {
				allowed = largest.Size * 2 / 3 // its index and one record are much of it
			}
			require.Less(t, mostBytes, allowed)
		})
	}
}
