package block

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestSummariesAddLittleToTheRealSets(t *testing.T) {
	for _, set := range realdata.Sets {
		t.Run(set.Name, func(t *testing.T) {
			path, meta := writeFloats(t, realdata.MustLoad(t, set.Name))
			added := openBlock(t, path, meta).SummaryBytes()
			share := float64(added) / float64(meta.Size-added)
			t.Logf("summaries add %.2f %%", 100*share)
			require.LessOrEqual(t, share, 0.05)
		})
	}
}

// The section has more than one page of its table, more items than the writer
// remembers, and more bytes than it buffers.
func TestSummariesBeyondTheWritersBounds(t *testing.T) {
	dir := t.TempDir()
	w := NewWorkspace(1).newSummaryWriter(vfs.Disk{}, filepath.Join(dir, "block"))
	const count, size = maxKnownItems + 1000, 2 * spillBuffer / maxKnownItems
	contents := func(i int) []byte { return fmt.Appendf(nil, "%0*d", size, i) }
	for i := range count {
		w.addEntry(int64(10*i), w.addItem(sha256.Sum256(contents(i)), contents(i)))
		require.NoError(t, w.items.writeIfFull())
	}
	require.Less(t, len(w.known), maxKnownItems)
	var file bytes.Buffer
	out := newPageWriter(&file)
	written, err := w.writeTo(out)
	require.NoError(t, err)
	fileSize, err := out.Finish()
	require.NoError(t, err)
	w.items.close()
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, left)

	r := &Reader{block: New("block", fileSize, NewCache(1<<20), nil), footer: &footer{summaryBytes: written}, file: newPageReader("block", bytes.NewReader(file.Bytes()), fileSize)}
	r.starts[sectionIndex] = written
	for i := range count {
		at, found, err := summaryReader{r}.findSummary(int64(10 * i))
		require.True(t, found, err)
		stored, err := summaryReader{r}.viewItem(at)
		require.NoError(t, err)
		require.Equal(t, contents(i), stored)
		_, found, err = summaryReader{r}.findSummary(int64(10*i - 1))
		require.NoError(t, err)
		require.False(t, found)
	}
}

func TestScratchForgetsPlansBeyondItsBound(t *testing.T) {
	var b summary.Builder
	s := chunk.Samples{Type: chunkenc.ValFloat}
	for at := int64(0); at < 1000*summary.Interval; at += 60_000 {
		s.Times, s.Floats = append(s.Times, at), append(s.Floats, 1)
	}
	b.Add(&s)
	require.True(t, b.Finish())
	_, encode := b.Frame()
	frame, err := summary.DecodeFrame(encode())
	require.NoError(t, err)
	var scratch Scratch
	for i := range 3 * maxPlanBytes / frame.Size() {
		key := planKey{frame: int64(i), windows: summary.Windows{Step: 1, Length: 1, Count: 1}}
		_, err := scratch.plan(key, func() (*summary.Frame, error) { return frame, nil })
		require.NoError(t, err)
		require.LessOrEqual(t, (len(scratch.plans)-2)*frame.Size(), maxPlanBytes)
	}
}
