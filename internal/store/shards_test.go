package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// fleet returns a scrape period of some targets, each with a few series that do not compress.
func fleet(rng *rand.Rand, targets int, from int64) (samples []sample) {
	for target := range targets {
		for _, name := range []string{"a", "b"} {
			samples = append(samples, noise(rng, metric(name, "job", "node", "instance", fmt.Sprint(target)), from, 8)...)
		}
	}
	return samples
}

// written adds up the blocks that are new since an earlier list.
func (n *node) written(before []manifest.Block) (bytes int64) {
	for _, b := range n.Stats().Blocks {
		if !slices.ContainsFunc(before, func(old manifest.Block) bool { return old.ID == b.ID }) {
			bytes += b.Size
		}
	}
	return bytes
}

const testShardBytes = 40_000

// shardedNode has two partitions, each about ten times the bound on a block.
func shardedNode(t *testing.T) *node {
	n, rng := newNode(t, Settings{MaxBlockBytes: testShardBytes}), rand.New(rand.NewPCG(1, 1))
	for _, partition := range []int64{epoch - 20*day, epoch} {
		for i := range int64(30) {
			n.flush(fleet(rng, 100, partition+i*hour/2)...)
			n.pass(1000)
			for _, b := range n.Stats().Blocks {
				require.LessOrEqual(t, b.Size, int64(testShardBytes))
			}
		}
	}
	n.pass(8 * day)
	return n
}

func TestLateSampleOrDeleteRewritesOneShard(t *testing.T) {
	t.Parallel()
	n := shardedNode(t)
	n.requireAll()
	before := n.Stats().Blocks
	require.InDelta(t, 30, len(before), 12)
	require.Greater(t, n.blockBytes(), int64(15*testShardBytes))

	n.flush(ramp(metric("a", "job", "node", "instance", "7"), epoch+500, 1, 1, 0)...)
	n.pass(8 * day)
	require.Len(t, n.Stats().Blocks, len(before))
	require.Positive(t, n.written(before))
	require.LessOrEqual(t, n.written(before), int64(testShardBytes))

	before = n.Stats().Blocks
	doomed := []*labels.Matcher{equal("__name__", "b"), equal("instance", "42")}
	require.NoError(t, n.Delete(t.Context(), math.MinInt64, math.MaxInt64, doomed...))
	n.model = n.model.without(selects(math.MinInt64, math.MaxInt64, doomed...))
	n.pass(1000)
	require.Zero(t, n.Stats().Tombstones)
	require.LessOrEqual(t, n.written(before), int64(2*testShardBytes), "one block in each partition")
	n.requireAll()

	n.wanted.MaxBlockBytes = 0
	n.restart()
	n.pass(1000)
	require.Len(t, n.Stats().Blocks, 2, "shards are joined again once the bound is raised")
	n.requireAll()
}

func TestBurstOfSeriesDoesNotSlowLaterMerges(t *testing.T) {
	t.Parallel()
	n := newNode(t, Settings{MergeBytes: 500_000})
	var most int
	var flushed, written int64
	for step := range 12 * 35 {
		before := n.Stats().Blocks
		samples := ramp(metric("steady"), n.clock.wall.Load(), 60_000, 120, 0)
		if step < 8 {
			samples = append(samples, pods(step)...)
		}
		n.flush(samples...)
		flushed += int64(len(samples))
		n.pass(2 * hour)
		most = max(most, len(n.Stats().Blocks))
		for _, b := range n.Stats().Blocks {
			if !slices.ContainsFunc(before, func(old manifest.Block) bool { return old.ID == b.ID }) {
				written += b.Samples
			}
		}
	}
	t.Logf("at most %d blocks; each sample was written %.1f times", most, float64(written)/float64(flushed))
	require.LessOrEqual(t, most, 20)
	require.Less(t, written, 8*flushed)
	n.requireAll()
}

func TestMergesGoOnBesideALongDelete(t *testing.T) {
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	n.flush(fleet(rng, 2, epoch-40*day)...)
	require.NoError(t, n.Delete(t.Context(), math.MinInt64, epoch-1, equal("instance", "0")))
	n.model = n.model.without(selects(math.MinInt64, epoch-1, equal("instance", "0")))
	for i := range int64(4) {
		n.flush(fleet(rng, 2, epoch+i*hour)...)
	}
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "rename" { // of the cleaned block, before it is committed
			n.fs.SetHook(nil)
			require.NoError(t, n.compactor.KeepUp(t.Context(), plan.Merging))
			require.Len(t, n.Stats().Blocks, 2)
			require.Equal(t, 1, n.Stats().Tombstones)
		}
		return simfs.Proceed
	})
	require.NoError(t, n.compactor.KeepUp(t.Context(), plan.Cleaning))
	require.Len(t, n.Stats().Blocks, 2)
	require.Zero(t, n.Stats().Tombstones)
	n.requireAll()
}

func TestRewriteNeitherFillsTheDiskNorStopsWrites(t *testing.T) {
	n, rng := newNode(t, Settings{MinFreeBytes: 1000}), rand.New(rand.NewPCG(1, 1))
	n.flush(fleet(rng, 500, epoch)...)
	require.NoError(t, n.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("instance", "0")))
	n.model = n.model.without(selects(math.MinInt64, math.MaxInt64, equal("instance", "0")))
	size := n.blockBytes()

	n.fs.SetCapacity(size * 3 / 2)
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict { t.Errorf("there is no room for %v", op); return simfs.Fail })
	require.ErrorContains(t, n.CleanTombstones(t.Context()), "free some space")

	n.fs.SetCapacity(2*size + 15_000)
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "rename" { // the new block is whole, and the old one still there
			n.fs.SetHook(nil)
			n.write(ramp(metric("meanwhile"), epoch, 1000, 5, 0)...)
		}
		return simfs.Proceed
	})
	require.NoError(t, n.CleanTombstones(t.Context()))
	require.Contains(t, n.model, metric("meanwhile").String())
	n.requireAll()
}

func TestSeriesWithOneKeyStayTogether(t *testing.T) {
	n, rng := newNode(t, Settings{MaxBlockBytes: 1000, MergeBytes: 1}), rand.New(rand.NewPCG(1, 1))
	for i := range int64(2) {
		n.flush(slices.Concat(noise(rng, metric("h", "le", "1"), epoch+i*hour, 500), noise(rng, metric("h", "le", "2"), epoch+i*hour, 500))...)
	}
	require.NoError(t, n.Delete(t.Context(), epoch, epoch, equal("le", "1")))
	n.model = n.model.without(selects(epoch, epoch, equal("le", "1")))
	require.NoError(t, n.Compact(t.Context()))
	require.Zero(t, n.Stats().Tombstones)
	n.requireAll()
}

func TestFlushGoesIntoTheShardsThatExist(t *testing.T) {
	n, rng := newNodeDueToSplit(t, inOneJob)
	require.NoError(t, n.Compact(t.Context()))
	shards := len(n.Stats().Blocks)
	for _, from := range []int64{epoch + hour, epoch + 28*day} {
		before := len(n.Stats().Blocks)
		n.flush(fleet(rng, 1000, from)...)
		require.Len(t, n.Stats().Blocks, before+shards)
	}
	n.flush(ramp(metric("few"), epoch, 1000, 2, 0)...)
	require.Equal(t, manifest.AllSeries, n.Stats().Blocks[3*shards].Shard, "too little to be worth a file for each")
	require.NoError(t, n.Close())
	require.NoError(t, n.fs.Remove(filepath.Join(testDir, manifest.FileName)))
	require.Zero(t, n.rebuild().Superseded)
	n.requireAll()
}
