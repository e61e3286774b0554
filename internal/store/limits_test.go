package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestFullDisk(t *testing.T) {
	fs, model, rng, ctx := simfs.New(), contents{}, rand.New(rand.NewPCG(1, 1)), t.Context()
	fs.SetCapacity(600_000)
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	// fill writes until even a flush does not help.
	next := int64(0)
	fill := func() {
		for refused := 0; refused < 2; next++ {
			samples := noise(rng, metric("m", "half", fmt.Sprint(next%2)), epoch+next*hour, 200)
			if err := write(s, samples...); err != nil {
				require.ErrorContains(t, err, "the disk is nearly full")
				require.NoError(t, s.Maintain(ctx), "there is room to flush and merge")
				refused++
			} else {
				model.add(samples...)
				refused = 0
			}
		}
	}
	fill()
	disk, _ := fs.Space(testDir)
	require.Positive(t, disk.Free)
	require.Less(t, disk.Free, disk.Total/2, "most of the disk is usable")
	require.LessOrEqual(t, disk.Free, disk.Total/20+s.Stats().Blocks[0].Size, "only the room to rewrite the largest block is kept")
	requireContents(t, model, s)

	require.NoError(t, s.Compact(ctx))
	require.NoError(t, s.Delete(ctx, math.MinInt64, math.MaxInt64, equal("half", "0")))
	require.NoError(t, s.CleanTombstones(ctx))
	model = model.without(selects(math.MinInt64, math.MaxInt64, equal("half", "0")))
	mustWrite(t, s, model, ramp(metric("resumed"), epoch, 1000, 10, 0)...)

	// Something else takes all that is left, and gives it back.
	fs.SetCapacity(0)
	require.Error(t, write(s, ramp(metric("refused"), epoch, 1000, 10, 0)...))
	require.Error(t, s.Flush(ctx))
	requireContents(t, model, s)
	requireContents(t, model, mustOpen(t, testDir, newFakeTime().options(fs.Crash(rng, 1, 1))))
	fs.SetCapacity(1 << 30)
	mustWrite(t, s, model, ramp(metric("resumed"), epoch+hour, 1000, 10, 0)...)
	require.NoError(t, s.Compact(ctx))
	requireContents(t, model, s)
}

func pods(generation int) (samples []sample) {
	for i := range 1000 {
		samples = append(samples, ramp(metric("m", "pod", fmt.Sprint(generation, "-", i)), epoch, 1000, 1, 0)...)
	}
	return samples
}

func TestNewSeriesWaitForMemory(t *testing.T) {
	clock, model := newFakeTime(), contents{}
	options := clock.options(simfs.New())
	options.SeriesBytes = 100_000
	s := mustOpen(t, testDir, options)
	mustWrite(t, s, model, pods(0)...)
	require.ErrorContains(t, write(s, pods(1)...), "storage.series_memory")
	mustWrite(t, s, model, pods(0)...)
	clock.pass(minShortAge.Milliseconds())
	require.NoError(t, s.Maintain(t.Context()))
	mustWrite(t, s, model, pods(1)...)
	requireContents(t, model, s)
}

func TestMergesStayWithinTheirMemory(t *testing.T) {
	blocksAfterMerging := func(generations int) int {
		options, model := newFakeTime().options(simfs.New()), contents{}
		options.MergeBytes = 500_000
		s := mustOpen(t, testDir, options)
		for i := range 8 {
			mustWrite(t, s, model, pods(i%generations)...)
			require.NoError(t, s.Flush(t.Context()))
		}
		require.NoError(t, s.Compact(t.Context()))
		requireContents(t, model, s)
		return len(s.Stats().Blocks)
	}
	require.Equal(t, 1, blocksAfterMerging(2), "the same series again and again")
	require.Equal(t, 4, blocksAfterMerging(8))
}

func TestSeriesLimit(t *testing.T) {
	clock := newFakeTime()
	options := clock.options(simfs.New())
	options.MaxSeries = 3
	s := mustOpen(t, testDir, options)
	send := func(name string) error { return write(s, ramp(metric(name), clock.wall.Load(), 1, 2, 0)...) }
	for _, name := range []string{"a", "b", "c"} {
		require.NoError(t, send(name))
	}
	for range 3 { // flushes in quick succession must not unseat series that were not heard in between
		err := send("d")
		require.Equal(t, validate.SeriesLimit, validate.ReasonOf(err))
		require.ErrorContains(t, err, "limits.max_series")
		require.NoError(t, send("a"))
		require.NoError(t, s.Flush(t.Context()))
	}
	require.NoError(t, send("b"))
	require.NoError(t, send("c"))

	clock.pass(3 * hour)
	require.NoError(t, s.Maintain(t.Context()))
	require.NoError(t, send("d"), "a has gone quiet and makes room")
	require.NoError(t, send("b"))
	require.Error(t, send("a"))
}

func TestBackgroundWorkReachesTheFormOfCompact(t *testing.T) {
	var blocks [2]manifest.Block
	for i := range blocks {
		clock, model := newFakeTime(), contents{}
		s := mustOpen(t, testDir, clock.options(simfs.New()))
		most := 0
		for range 100 {
			for _, name := range []string{"a", "b"} {
				mustWrite(t, s, model, ramp(metric(name), clock.wall.Load(), 60_000, 120, 0)...)
			}
			if clock.pass(2 * hour); i == 0 {
				require.NoError(t, s.Maintain(t.Context()))
				require.Zero(t, s.Stats().Head.Samples, "the head is flushed by age")
			}
			most = max(most, len(s.Stats().Blocks))
		}
		if clock.pass(8 * day); i == 0 {
			require.NoError(t, s.Maintain(t.Context()))
			require.LessOrEqual(t, most, 10)
		} else {
			require.NoError(t, s.Compact(t.Context()))
		}
		require.Len(t, s.Stats().Blocks, 1)
		requireContents(t, model, s)
		blocks[i] = s.Stats().Blocks[0]
	}
	require.Equal(t, blocks[0].ChunkBytes, blocks[1].ChunkBytes)
	require.InDelta(t, blocks[0].Size, blocks[1].Size, 2, "their notes have other numbers")
}

func TestWildTimestampsMakeFewFiles(t *testing.T) {
	s, model := mustOpen(t, testDir, newFakeTime().options(simfs.New())), contents{}
	mustWrite(t, s, model, ramp(labels.FromStrings("__name__", "a"), math.MinInt64, int64(1000*24*time.Hour/time.Millisecond)*50_000, 2000, 0)...)
	require.NoError(t, s.Flush(t.Context()))
	require.Len(t, s.Stats().Blocks, 1)
	requireContents(t, model, s)
}
