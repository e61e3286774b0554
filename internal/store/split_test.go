package store

import (
	"cmp"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// Settings for a split: in one job, and in a row of them that can be interrupted.
var (
	inOneJob   = Settings{MaxBlockBytes: testShardBytes}
	aBlockAJob = Settings{MaxBlockBytes: testShardBytes, MaxSplitBytes: 1}
)

// newNodeDueToSplit has two blocks that are over the bound of its settings.
func newNodeDueToSplit(t *testing.T, settings Settings) (*node, *rand.Rand) {
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	n.flush(fleet(rng, 1000, epoch)...)
	n.flush(fleet(rng, 1000, epoch+4000)...)
	n.wanted = settings
	n.restart()
	return n, rng
}

func TestSplitKeepsItsProgressAcrossCrashes(t *testing.T) {
	t.Parallel()
	n, rng := newNodeDueToSplit(t, aBlockAJob)
	crashes := 0
	for ; len(n.Stats().Blocks) == 2 || slices.ContainsFunc(n.Stats().Blocks, func(b manifest.Block) bool { return b.Moved > 0 }); crashes++ {
		require.Less(t, crashes, 20)
		// The power goes when the second block is being written.
		var crashed *simfs.FS
		disk, created := n.fs, 0
		disk.SetHook(func(op simfs.Op) simfs.Verdict {
			if op.Kind == "create" && strings.HasSuffix(op.Path, ".block.new.tmp") {
				created++
			}
			if created < 2 {
				return simfs.Proceed
			}
			if crashed == nil {
				crashed = disk.Crash(rng, 0.5, 0.5)
			}
			return simfs.Fail
		})
		_ = n.Maintain(t.Context()) // it fails, unless this was the last part
		n.fs = cmp.Or(crashed, disk.Kill())
		n.start()
		require.Empty(t, n.Verify(t.Context(), noProgress))
		n.requireAll()
	}
	require.Greater(t, crashes, 5)
	require.Len(t, n.Stats().Blocks, crashes)
}

// mergeAll returns how many blocks each of its jobs has committed.
func (n *node) mergeAll() (outputs []int) {
	sealed := 0
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		switch name := filepath.Base(op.Path); {
		case op.Kind != "rename":
		case strings.HasSuffix(name, ".block.new"):
			sealed++
		case strings.HasPrefix(name, manifest.FileName) && sealed > 0:
			outputs, sealed = append(outputs, sealed), 0
		}
		return simfs.Proceed
	})
	defer n.fs.SetHook(nil)
	require.NoError(n.t, n.compactor.KeepUp(n.t.Context(), plan.Merging))
	n.requireAll()
	require.Empty(n.t, n.Verify(n.t.Context(), noProgress))
	return outputs
}

func TestSplitIsOnePass(t *testing.T) {
	t.Parallel()
	n, rng := newNodeDueToSplit(t, inOneJob)
	outputs, shards := n.mergeAll(), n.Stats().Blocks
	require.Equal(t, []int{len(shards)}, outputs)
	require.Greater(t, len(shards), 5)
	for _, b := range shards {
		require.InDelta(t, testShardBytes*3/4, b.Size, testShardBytes/4)
	}

	n.importAll(ImportOptions{}, fleet(rng, 200, epoch+2000)...)
	require.Equal(t, []int{len(shards)}, n.mergeAll(), "an import is cut to the shards that exist")
}

func TestSplitBeyondTheBoundsOfAJob(t *testing.T) {
	for name, c := range map[string]struct {
		settings    Settings
		mostOutputs int
	}{
		"files":  {Settings{MaxBlockBytes: 3000}, plan.MaxOutputs},
		"bytes":  {Settings{MaxBlockBytes: testShardBytes, MaxSplitBytes: 3 * testShardBytes}, 4},
		"memory": {Settings{MaxBlockBytes: testShardBytes, MergeBytes: 100_000}, 3},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, _ := newNodeDueToSplit(t, c.settings)
			outputs := n.mergeAll()
			require.Greater(t, len(outputs), 1)
			require.Greater(t, outputs[0], 1)
			require.LessOrEqual(t, slices.Max(outputs), c.mostOutputs)
			for _, b := range n.Stats().Blocks {
				require.Zero(t, b.Moved)
				require.LessOrEqual(t, b.Size, c.settings.MaxBlockBytes)
			}
		})
	}
}

func TestSplitThatFailsAnywhereLeavesNoFileAndLosesNothing(t *testing.T) {
	t.Parallel()
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	n.flush(fleet(rng, 40, epoch)...)
	n.wanted.MaxBlockBytes = n.blockBytes() / 2
	n.restart()
	before, err := n.fs.List(testDir)
	require.NoError(t, err)
	failAt := 0
	for ; len(n.Stats().Blocks) == 1; failAt++ {
		now, err := n.fs.List(testDir)
		require.NoError(t, err)
		require.Equal(t, before, now, "after a failure of operation %d", failAt)
		left := failAt
		n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
			if op.Kind != "remove" && strings.Contains(op.Path, ".block.new") {
				if left--; left == -1 {
					return simfs.Fail
				}
			}
			return simfs.Proceed
		})
		_ = n.compactor.KeepUp(t.Context(), plan.Merging)
		n.requireAll()
	}
	require.Greater(t, failAt, 15)
}
