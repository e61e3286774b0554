package store

import (
	"bytes"
	"math"
	"path"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// bucketNode returns the options of a process that keeps a week on disk, and deletes objects after two days.
func bucketNode(objects *simbucket.Bucket, clock *fakeTime, fs *simfs.FS) Options {
	options := clock.options(fs)
	options.LocalAge = 7 * 24 * time.Hour
	options.Bucket = bucket.New(objects.Connect, bucket.Options{CacheBytes: 1 << 20, Timeout: time.Minute, Lease: time.Millisecond, DeleteDelay: 48 * time.Hour})
	return options
}

func TestBucketTakesBackADiskAfterAnEmptyVolume(t *testing.T) {
	objects, clock, fs, model, ctx := simbucket.New(), newFakeTime(), simfs.New(), contents{}, t.Context()
	s := mustOpen(t, testDir, bucketNode(objects, clock, fs))
	mustWrite(t, s, model, slices.Concat(ramp(metric("a"), epoch-30*day, 1000, 50, 0), ramp(metric("a"), epoch, 1000, 50, 0), ramp(metric("b"), epoch, 1000, 50, 0))...)
	require.NoError(t, s.Compact(ctx))
	mustWrite(t, s, model, ramp(metric("flushed"), epoch, 1000, 50, 0)...)
	require.NoError(t, s.Flush(ctx))
	mustWrite(t, s, model, ramp(metric("logged"), epoch, 1000, 50, 0)...)
	fs = fs.Kill()

	clock.pass(hour)
	volume := simfs.New()
	standIn := mustOpen(t, testDir, bucketNode(objects, clock, volume))
	mustWrite(t, standIn, model, slices.Concat(ramp(metric("a"), epoch+25_000, 1000, 50, 1), ramp(metric("flushed"), epoch, 1000, 5, 1))...)
	require.NoError(t, standIn.Delete(ctx, math.MinInt64, math.MaxInt64, equal("__name__", "b")))
	model = model.without(selects(math.MinInt64, math.MaxInt64, equal("__name__", "b")))
	require.NoError(t, standIn.Compact(ctx))
	late := ramp(metric("late"), epoch, 1000, 5, 0)
	require.NoError(t, write(standIn, late...))
	require.NoError(t, standIn.Close())

	clock.pass(hour)
	s = mustOpen(t, testDir, bucketNode(objects, clock, fs))
	requireContents(t, model, s)
	require.NoError(t, s.Compact(ctx))
	require.NoError(t, s.Close())

	// The volume's log gets in by the same way.
	model.add(late...)
	for _, disk := range []*simfs.FS{volume, fs, simfs.New()} {
		clock.pass(hour)
		s = mustOpen(t, testDir, bucketNode(objects, clock, disk))
		require.NoError(t, s.Compact(ctx))
		requireContents(t, model, s)
		require.Empty(t, s.catalog.SetAside())
		require.NoError(t, s.Close())
	}
}

func TestBucketLosesADeletedSeriesAfterTheDelay(t *testing.T) {
	objects, clock, fs, ctx := simbucket.New(), newFakeTime(), simfs.New(), t.Context()
	s := mustOpen(t, testDir, bucketNode(objects, clock, fs))
	require.NoError(t, write(s, slices.Concat(ramp(metric("secret"), epoch-30*day, 1000, 50, 0), ramp(metric("other"), epoch-30*day, 1000, 50, 0))...))
	require.NoError(t, s.Compact(ctx))
	original := s.Stats().Blocks[0].Name()
	require.NoError(t, s.Delete(ctx, math.MinInt64, math.MaxInt64, equal("__name__", "secret")))
	require.NoError(t, s.Compact(ctx))
	require.NoError(t, s.Close())
	require.Contains(t, objects.Names(), original)

	clock.pass(2 * day)
	s = mustOpen(t, testDir, bucketNode(objects, clock, fs))
	require.NoError(t, s.Maintain(ctx))
	require.Equal(t, []string{s.Stats().Blocks[0].Name(), bucket.LeaseName, manifest.FileName}, objects.Names())
	require.EqualValues(t, 1, s.Stats().Blocks[0].Series)
}

func TestBucketAndSalvage(t *testing.T) {
	objects, clock, fs, model, ctx := simbucket.New(), newFakeTime(), simfs.New(), contents{}, t.Context()
	s := mustOpen(t, testDir, bucketNode(objects, clock, fs))
	for _, from := range []int64{epoch - 30*day, epoch} {
		mustWrite(t, s, model, ramp(metric("a"), from, 1000, 50, 0)...)
	}
	require.NoError(t, s.Compact(ctx))
	blocks := s.Stats().Blocks
	require.NoError(t, s.Close())
	evicted, local := blocks[0].Name(), blocks[1].Name()
	good := objects.Objects()[local]
	objects.Drop(evicted)
	fs.Edit(path.Join(testDir, local), func(b []byte) []byte { return append(bytes.Clone(b[:len(b)-1]), b[len(b)-1]^1) })

	objects.SetHook(func(simbucket.Op) error { return syscall.ECONNREFUSED })
	s = mustOpen(t, testDir, bucketNode(objects, clock, fs))
	require.NotEmpty(t, s.Verify(ctx, func(_, _ int64) {}))
	require.ErrorIs(t, s.Salvage(ctx), syscall.ECONNREFUSED)
	require.Equal(t, blocks, s.Stats().Blocks)

	objects.SetHook(nil)
	require.Len(t, s.Verify(ctx, func(_, _ int64) {}), 2)
	require.NoError(t, s.Salvage(ctx))
	require.NoError(t, s.Ship(ctx))
	got, warnings, err := readAll(s)
	require.NoError(t, err)
	require.NoError(t, model.filter(selects(epoch, math.MaxInt64)).diff(got))
	require.Len(t, warnings, 1)
	require.ErrorContains(t, warnings[0], evicted)
	require.Equal(t, local, s.Stats().Blocks[0].Name())
	require.Equal(t, good, objects.Objects()[local])
}
