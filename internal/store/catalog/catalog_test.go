package catalog

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const start = 700 * 28 * 24 * 3600_000

// openOn starts a catalog on a disk as a store does.
func openOn(t *testing.T, fs *simfs.FS) *Catalog {
	dir := &Dir{FS: fs, Root: "/data", Logger: log.NewNopLogger()}
	require.NoError(t, vfs.MakeDirs(fs, dir.Root))
	damage := NewDamageLog(dir)
	m, err := ReadManifest(dir, damage)
	require.NoError(t, err)
	now := func() time.Time { return time.UnixMilli(start) }
	c := New(Options{Dir: dir, Damage: damage, Cache: block.NewCache(1 << 20), Now: now}, cmp.Or(m, &manifest.Manifest{}))
	t.Cleanup(c.Close)
	_, err = c.Recover()
	require.NoError(t, err)
	return c
}

func stage(t *testing.T, c *Catalog, times ...int64) (all []*Staged) {
	for _, at := range times {
		staged, err := c.Stage(t.Context(), NewBlock{Mask: overlay.ShowAll(), Fill: func(add AddSeries) error {
			return add(labels.FromStrings("__name__", "up"), chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{at}, Floats: []float64{1}}))
		}})
		require.NoError(t, err)
		all = append(all, staged...)
	}
	return all
}

func filesIn(t *testing.T, c *Catalog, folder string) []string {
	names, err := c.Dir.FS.List(c.Dir.Path(folder))
	require.NoError(t, err)
	return names
}

func TestNumbersAreGivenAtTheCommitAndStoredInTheBlocks(t *testing.T) {
	c := openOn(t, simfs.New())
	slow, quick := stage(t, c, start, start+1, start-1), stage(t, c, start+5)
	require.NoError(t, c.Commit(Update{Written: quick, Kind: order.Flush}))
	require.NoError(t, c.Commit(Update{Written: slow, Kind: order.Import}))
	first, st := quick[0].Block.Numbers.Last, c.Current()
	for i, want := range []uint64{0, 1, 1, 2} { // the import's third block is in another partition
		r, err := st.Handles[i].Reader(t.Context())
		require.NoError(t, err)
		note, err := manifest.DecodeNote(r.Note())
		require.NoError(t, err)
		require.Equal(t, order.Writes{{First: first + want, Last: first + want}}, note.Writes)
		require.Equal(t, note.Block.Numbers, st.Manifest.Blocks[i].Numbers)
	}
	imported := order.Change{Numbers: order.Run{First: first + 1, Last: first + 2}, Kind: order.Import, Times: timespan.SetOf(timespan.Of(start-1, start+1))}
	require.Equal(t, order.Log{imported}, st.Manifest.Changes.Since(first))
}

func TestRefusedOrFailedUpdateLeavesNoFile(t *testing.T) {
	fs, refusal := simfs.New(), errors.New("no")
	c := openOn(t, fs)
	require.ErrorIs(t, c.Commit(Update{Written: stage(t, c, start), Check: func(*manifest.Manifest) error { return refusal }}), refusal)
	staged := stage(t, c, start, start+1)
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" && strings.Contains(op.Path, staged[1].Block.Name()) {
			return simfs.Fail
		}
		return simfs.Proceed
	})
	require.Error(t, c.Commit(Update{Written: staged}))
	require.Equal(t, []string{manifest.FileName}, filesIn(t, c, ""))
	require.Empty(t, c.Current().Manifest.Changes)
}

func TestAcquiredStateOutlivesTheRemovalOfItsBlocks(t *testing.T) {
	c := openOn(t, simfs.New())
	require.NoError(t, c.Commit(Update{Written: stage(t, c, start)}))
	st, err := c.Acquire()
	require.NoError(t, err)
	defer st.Release()
	require.NoError(t, c.Edit(func(m *manifest.Manifest) { m.Blocks = nil }))
	require.Equal(t, []string{manifest.FileName}, filesIn(t, c, ""))
	r, err := st.Handles[0].Reader(t.Context())
	require.NoError(t, err)
	require.NoError(t, r.CheckPages())
}

func TestStartRemovesOnlyWhatWasNeverCommitted(t *testing.T) {
	fs := simfs.New()
	c := openOn(t, fs)
	older := c.Current().Manifest
	committed := stage(t, c, start)
	require.NoError(t, c.Commit(Update{Written: committed}))
	_, err := stage(t, c, start, start)[0].Seal()
	require.NoError(t, err)
	require.NoError(t, writeManifest(fs, c.Dir.Root, older))

	c = openOn(t, fs.Kill())
	require.Equal(t, []string{manifest.FileName, SetAsideDir}, filesIn(t, c, ""))
	require.Equal(t, []string{committed[0].Block.Name()}, filesIn(t, c, SetAsideDir))
}

func TestFileIsNotObsoleteWhileItsSuccessorIsMissing(t *testing.T) {
	old, successor := manifest.Block{ID: manifest.FileID{Number: 1}}, manifest.Block{ID: manifest.FileID{Number: 2}}
	m, dir := &manifest.Manifest{Blocks: []manifest.Block{successor}, Obsolete: []string{old.Name()}}, &Dir{FS: simfs.New()}
	require.Equal(t, inventory{leftovers: []string{old.Name()}}, takeInventory(dir, m, []string{old.Name(), successor.Name()}))
	require.Equal(t, inventory{strays: []string{old.Name()}}, takeInventory(dir, m, []string{old.Name()}))
}
