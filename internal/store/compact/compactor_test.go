package compact

import (
	"context"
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
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const testTime = 700 * 28 * 24 * 3600_000

// newCompactor returns one on a catalog of its own, with no store around it.
func newCompactor(t *testing.T, limits plan.Settings) *Compactor {
	dir := &catalog.Dir{FS: simfs.New(), Root: "/data", Logger: log.NewNopLogger()}
	require.NoError(t, vfs.MakeDirs(dir.FS, dir.Root))
	now := func() time.Time { return time.UnixMilli(testTime) }
	c := catalog.New(catalog.Options{Dir: dir, Damage: catalog.NewDamageLog(dir), Cache: block.NewCache(1 << 20), Now: now}, &manifest.Manifest{})
	t.Cleanup(c.Close)
	keeper := retention.NewKeeper(retention.NewClock(retention.Reading{Time: testTime}), now)
	none := func() int64 { return 0 }
	disk := &room.Account{Catalog: c, MinFree: none, LogBytes: none}
	return New(Options{Catalog: c, Keeper: keeper, Metrics: task.NewMetrics(), Room: disk, Settings: func() plan.Settings { return limits }})
}

func addBlock(t *testing.T, c *Compactor, series int, at int64) {
	blocks, err := c.Catalog.Stage(t.Context(), catalog.NewBlock{Mask: overlay.ShowAll(), Fill: func(add catalog.AddSeries) (err error) {
		for i := 0; i < series && err == nil; i++ {
			one := chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{at}, Floats: []float64{math.Sqrt(float64(i))}}
			err = add(labels.FromStrings("instance", fmt.Sprintf("%07d", i)), chunk.List(one))
		}
		return err
	}})
	require.NoError(t, err)
	require.NoError(t, c.Catalog.Commit(catalog.Update{Written: blocks}))
}

func TestFourLikeBlocksAreMerged(t *testing.T) {
	c := newCompactor(t, plan.Settings{ShardBytes: plan.DefaultShardBytes})
	for i, want := range []int{1, 2, 3, 1, 2} {
		addBlock(t, c, 10, testTime+int64(i))
		require.NoError(t, c.KeepUp(t.Context(), plan.Merging))
		require.Len(t, c.Catalog.Current().Manifest.Blocks, want)
	}
}

func TestSplitIsEvenBeyondTheKeysThatAreWeighed(t *testing.T) {
	const series = maxWeighed + 20_000
	c := newCompactor(t, plan.Settings{ShardBytes: plan.DefaultShardBytes})
	addBlock(t, c, series, testTime)
	whole := c.Catalog.Current().Manifest.Blocks[0].Size
	c.Settings = func() plan.Settings { return plan.Settings{ShardBytes: whole * 9 / 10} }
	require.NoError(t, c.KeepUp(t.Context(), plan.Merging))
	blocks := c.Catalog.Current().Manifest.Blocks
	require.Len(t, blocks, 2)
	require.InEpsilon(t, series/2, blocks[0].Series, 0.02)
	require.EqualValues(t, series, blocks[0].Series+blocks[1].Series)
}

func TestJobsShareOneBoundOfMemory(t *testing.T) {
	var b board
	take := func(ctx context.Context, number uint64, memory int64) (*plan.Job, error) {
		return b.take(ctx, request{maxMemory: 100, jobs: func(func(*manifest.Block) bool) ([]plan.Job, error) {
			return []plan.Job{{Inputs: []manifest.Block{{ID: manifest.FileID{Number: number}, IndexMemory: memory}}}}, nil
		}})
	}
	first, err := take(t.Context(), 1, 60)
	require.NoError(t, err)
	_, err = take(t.Context(), 2, 30)
	require.NoError(t, err)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = take(gone, 3, 50)
	require.ErrorIs(t, err, context.Canceled, "it has to wait")
	b.finish(first)
	_, err = take(gone, 3, 50)
	require.NoError(t, err)
}
