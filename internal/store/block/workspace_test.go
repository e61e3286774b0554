package block

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// All the series are equal, so a chunk could take any other for its base, also one in another block.
func TestWritersOfOneWorkspaceWriteWhatEachWouldAlone(t *testing.T) {
	const blocks = 3
	all, random := fleetSeries(testFleet(24*time.Hour), 4*blocks, 1, whole), rand.New(rand.NewPCG(1, 1))
	for i := range all[0].Values {
		all[0].Values[i] = float64(random.IntN(1000))
	}
	write := func(create func(vfs.FS, string) (*Writer, error)) (sizes []int64) {
		var writers [blocks]*Writer
		var series [blocks][]realdata.Series
		for i := range writers {
			w, err := create(vfs.Disk{}, filepath.Join(t.TempDir(), fmt.Sprint(i)))
			require.NoError(t, err)
			t.Cleanup(w.Close)
			writers[i] = w
		}
		for i, s := range all {
			s.Values = all[0].Values
			series[i%blocks] = append(series[i%blocks], s)
			require.NoError(t, writers[i%blocks].Add(s.Labels, chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: s.Times, Floats: s.Values})))
		}
		for i, w := range writers {
			meta, err := w.Finish()
			require.NoError(t, err)
			require.NoError(t, realdata.Diff(series[i], readFloats(t, openBlock(t, w.path, meta))))
			sizes = append(sizes, meta.Size)
		}
		return sizes
	}
	require.Equal(t, write(Create), write(NewWorkspace(blocks).Create))
}
