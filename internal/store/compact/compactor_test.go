package compact

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const testTime = 700 * partitionSpan

// newCompactor returns one on a catalog of its own, with no store around it.
func newCompactor(t *testing.T, limits Limits) *Compactor {
	dir := &catalog.Dir{FS: simfs.New(), Root: "/data", Logger: log.NewNopLogger()}
	require.NoError(t, vfs.MakeDirs(dir.FS, dir.Root))
	now := func() time.Time { return time.UnixMilli(testTime) }
	c := catalog.New(catalog.Options{Dir: dir, Damage: catalog.NewDamageLog(dir), Cache: block.NewCache(1 << 20), Now: now}, &manifest.Manifest{})
	t.Cleanup(c.Close)
	keeper := retention.NewKeeper(retention.NewClock(retention.Reading{Time: testTime}), now)
	return New(Options{Catalog: c, Keeper: keeper, Metrics: task.NewMetrics(), Limits: func() Limits { return limits }})
}

func addBlock(t *testing.T, c *Compactor, series int, at int64) {
	blocks, err := c.Catalog.WriteBlock(t.Context(), catalog.NewBlock{Mask: overlay.ShowAll(), Fill: func(add catalog.AddSeries) (err error) {
		for i := 0; i < series && err == nil; i++ {
			one := chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{at}, Floats: []float64{math.Sqrt(float64(i))}}
			err = add(labels.FromStrings("instance", fmt.Sprintf("%07d", i)), chunk.List(one))
		}
		return err
	}})
	require.NoError(t, err)
	require.NoError(t, c.Catalog.Commit(catalog.Change{Created: manifest.Names(blocks), Edit: func(m *manifest.Manifest) { m.Append(blocks...) }}))
}

func TestFourLikeBlocksAreMerged(t *testing.T) {
	c := newCompactor(t, Limits{ShardBytes: DefaultShardBytes})
	for i, want := range []int{1, 2, 3, 1, 2} {
		addBlock(t, c, 10, testTime+int64(i))
		require.NoError(t, c.Merge(t.Context(), false))
		require.Len(t, c.Catalog.Current().Manifest.Blocks, want)
	}
}

func TestSplitIsEvenBeyondTheKeysThatAreWeighed(t *testing.T) {
	const series = maxWeighed + 20_000
	c := newCompactor(t, Limits{ShardBytes: DefaultShardBytes})
	addBlock(t, c, series, testTime)
	whole := c.Catalog.Current().Manifest.Blocks[0].Size
	c.Limits = func() Limits { return Limits{ShardBytes: whole * 9 / 10} }
	require.NoError(t, c.Merge(t.Context(), false))
	blocks := c.Catalog.Current().Manifest.Blocks
	require.Len(t, blocks, 2)
	require.InEpsilon(t, series/2, blocks[0].Series, 0.02)
	require.EqualValues(t, series, blocks[0].Series+blocks[1].Series)
}

func TestNothingIsMergedAcrossABlockThatSharesSeries(t *testing.T) {
	low, high := manifest.Shard{To: 9}, manifest.Shard{From: 10, To: math.MaxUint64}
	var blocks []manifest.Block
	for i, shard := range []manifest.Shard{low, high, low, manifest.AllSeries, low, high, high} {
		blocks = append(blocks, manifest.Block{ID: manifest.FileID{Number: uint64(i)}, Shard: shard})
	}
	p := planner{barred: func(b *manifest.Block) bool { return b.ID.Number == 5 }}
	var got [][]uint64
	for _, stack := range p.stacksOf(blocks) {
		var numbers []uint64
		for _, b := range stack {
			numbers = append(numbers, b.ID.Number)
		}
		got = append(got, numbers)
	}
	require.Equal(t, [][]uint64{{0, 2}, {1}, {3}, {4}, {6}}, got)
}

func TestJobsShareOneBoundOfMemory(t *testing.T) {
	var b board
	needing := func(memory int64) func(func(*manifest.Block) bool) (*job, error) {
		return func(func(*manifest.Block) bool) (*job, error) {
			return &job{inputs: []manifest.Block{{IndexMemory: memory}}}, nil
		}
	}
	first, err := b.take(t.Context(), 100, false, needing(60))
	require.NoError(t, err)
	_, err = b.take(t.Context(), 100, false, needing(30))
	require.NoError(t, err)
	_, wait, err := b.tryTake(100, needing(50))
	require.NoError(t, err)
	require.Len(t, b.running, 2)
	b.finish(first)
	<-wait
	_, err = b.take(t.Context(), 100, false, needing(50))
	require.NoError(t, err)
}
