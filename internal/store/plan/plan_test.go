package plan

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

const (
	day = int64(24 * time.Hour / time.Millisecond)
	now = 700 * 28 * day
)

// blockOf returns the block of one write, with a day's samples from some days ago.
func blockOf(number uint64, daysAgo, bytes int64) manifest.Block {
	return manifest.Block{
		ID: manifest.FileID{Number: number}, Version: 3, Numbers: order.Run{First: number, Last: number}, Cleaned: number, Shard: manifest.AllSeries,
		Meta: block.Meta{MinTime: now - daysAgo*day, MaxTime: now - daysAgo*day + day - 1, Samples: bytes, Size: bytes}, Written: now,
	}
}

func stateOf(policy retention.Lifecycle, blocks ...manifest.Block) State {
	never := func(*manifest.Block) bool { return false }
	return State{
		Manifest: &manifest.Manifest{Blocks: blocks, Retention: retention.Standing{Lifecycle: policy}},
		Settings: Settings{ShardBytes: DefaultShardBytes}, MergeRoom: math.MaxInt64, Damaged: never, Avoid: never,
	}
}

func goalOf(lanes, ahead Lanes) Goal {
	return Goal{Lanes: lanes, Ahead: ahead, Wall: now, Now: now, LastWrite: 100, LastRemoval: 100}
}

// printed has each job's kind and the numbers of its inputs.
func printed(jobs []Job) (lines []string) {
	for _, j := range jobs {
		line := string(j.Kind)
		for _, b := range j.Inputs {
			line += fmt.Sprint(" ", b.ID.Number)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestSizeLimitComesAfterAllOtherWork(t *testing.T) {
	draft := blockOf(3, 10, 600)
	draft.Draft = true
	limit, month := retention.Lifecycle{Size: 1000}, 30*24*time.Hour
	for _, c := range []struct {
		policy retention.Lifecycle
		more   []manifest.Block
		want   []string
	}{
		{limit, []manifest.Block{blockOf(2, 10, 300)}, nil},
		{limit, []manifest.Block{blockOf(2, 10, 600)}, []string{"size 1 2"}},
		{limit, []manifest.Block{blockOf(2, 10, 300), blockOf(3, 10, 300)}, []string{"merge 2 3"}},
		{limit, []manifest.Block{draft}, []string{"renew 3"}},
		{retention.Lifecycle{Size: 1000, Age: month}, []manifest.Block{blockOf(2, 10, 600)}, []string{"drop 1", "retention 1"}},
		{retention.Lifecycle{Size: 1000, Ageing: []retention.AgeingRule{{After: month, Precision: 0.01}}}, []manifest.Block{blockOf(2, 10, 600)}, []string{"ageing 1"}},
	} {
		state := stateOf(c.policy, append([]manifest.Block{blockOf(1, 50, 600)}, c.more...)...)
		require.Equal(t, c.want, printed(Jobs(state, goalOf(Fitting, 0))))
	}
}

func TestGoalLeavesLaterWritesAndDeletesAlone(t *testing.T) {
	state := stateOf(retention.Lifecycle{}, blockOf(1, 10, 100), blockOf(101, 10, 100))
	state.Manifest.Tombstones = []manifest.Tombstone{{Number: 102, Times: timespan.All}}
	require.Empty(t, Jobs(state, goalOf(AllLanes, AllLanes)))
	later := goalOf(Merging, Merging)
	later.LastWrite = 101
	require.Equal(t, []string{"merge 1 101"}, printed(Jobs(state, later)))
}

func TestOldFormatIsRenewedOnlyWhereThatPays(t *testing.T) {
	var blocks []manifest.Block
	for i, version := range []uint32{1, 1, 2, 2} {
		b := blockOf(uint64(i+1), int64(i+1)*30, 100)
		b.Version, b.Evicted = version, i%2 == 0
		blocks = append(blocks, b)
	}
	require.Equal(t, []string{"renew 2"}, printed(Jobs(stateOf(retention.Lifecycle{}, blocks...), goalOf(AllLanes, AllLanes))))
}

func TestWhatIsAnnouncedIsWhatThePlanDoesAfterTheGrace(t *testing.T) {
	state := stateOf(retention.Lifecycle{}, blockOf(1, 50, 600), blockOf(2, 10, 600))
	state.Grace = time.Hour
	state.Manifest.Retention = state.Manifest.Retention.With(retention.Lifecycle{Age: 30 * 24 * time.Hour}, 0)
	require.Empty(t, Jobs(state, goalOf(AllLanes, AllLanes)))
	require.Equal(t, []Notice{{At: now + day/24, Samples: 600, Bytes: 600, OnDisk: true}}, Announce(state, goalOf(0, 0)))

	state.Manifest.Retention.Holds = nil
	require.Equal(t, "drop 1", printed(Jobs(state, goalOf(AllLanes, AllLanes)))[0])
	require.Empty(t, Announce(state, goalOf(0, 0)))
}

func TestNothingIsMergedAcrossABlockThatSharesSeries(t *testing.T) {
	low, high := manifest.Shard{To: 9}, manifest.Shard{From: 10, To: math.MaxUint64}
	var blocks []manifest.Block
	for i, shard := range []manifest.Shard{low, high, low, manifest.AllSeries, low, high, high} {
		blocks = append(blocks, manifest.Block{ID: manifest.FileID{Number: uint64(i)}, Shard: shard})
	}
	state := stateOf(retention.Lifecycle{}, blocks...)
	state.Damaged = func(b *manifest.Block) bool { return b.ID.Number == 5 }
	var stacks []Job
	for _, stack := range newPlanner(state, goalOf(0, 0)).stacksOf(blocks) {
		stacks = append(stacks, Job{Inputs: stack})
	}
	require.Equal(t, []string{" 0 2", " 1", " 3", " 4", " 6"}, printed(stacks))
}
