package block

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

func TestSpillReadsBackAcrossItsFileAndItsBuffer(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	s := &spill{fs: vfs.Disk{}, path: filepath.Join(dir, "spill"), maxBuffer: 100}
	var all []byte
	for len(all) < contentSize-30 {
		more := bytes.Repeat([]byte{byte(len(all))}, 1+random.IntN(30))
		all = append(all, more...)
		s.append(more)
		require.NoError(t, s.writeIfFull())
		require.Less(t, len(s.buffer), s.maxBuffer)
		require.Equal(t, len(all) >= s.maxBuffer, s.file != nil)

		from := max(len(all)-random.IntN(200), 0)
		to := from + random.IntN(len(all)-from+1)
		read, err := s.read(int64(from), to-from)
		require.NoError(t, err)
		require.Equal(t, all[from:to], read)
		var copied bytes.Buffer
		out := newPageWriter(&copied)
		require.NoError(t, s.copyTo(out, int64(from), int64(to)))
		require.NoError(t, out.flush())
		require.Equal(t, string(all[from:to]), copied.String())
	}
	s.close()
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, left)
}
