package store

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestCostOfBlocksThatAreBeingSplit(t *testing.T) {
	t.Parallel()
	n, _ := newNodeDueToSplit(t, aBlockAJob)
	written := 0
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" && strings.Contains(op.Path, ".block") {
			written++
			if written > 2 {
				return simfs.Fail
			}
		}
		return simfs.Proceed
	})
	require.Error(t, n.Maintain(t.Context()))
	require.True(t, slices.ContainsFunc(n.Stats().Blocks, func(b manifest.Block) bool { return b.Moved > 0 }))

	report, err := n.Books().Cost(t.Context(), cost.AllTime("instance"), &cost.Progress{})
	require.NoError(t, err)
	require.Equal(t, int64(2000), report.Total.Series)
	require.Len(t, report.Rows, 1000)
	require.Positive(t, report.HiddenBytes)
	var onDisk int64
	for _, b := range n.Stats().Blocks {
		onDisk += b.Size
	}
	require.InDelta(t, onDisk, report.Total.Bytes+report.HiddenBytes, 1)
}
