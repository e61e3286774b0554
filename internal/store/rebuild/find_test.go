package rebuild

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// pieceOf returns the file of some number, with the writes from first to last.
func pieceOf(file, first, last uint64, shard manifest.Shard) piece {
	numbers := order.Run{First: first, Last: last}
	b := manifest.Block{ID: manifest.FileID{Number: file}, Version: 3, Numbers: numbers, Shard: shard}
	return piece{Note: manifest.Note{StoreID: 1, Block: b, Writes: order.Writes{numbers}}}
}

func TestWhichBlocksAreSuperseded(t *testing.T) {
	low, high := manifest.Shard{To: 9}, manifest.Shard{From: 10, To: math.MaxUint64}
	merged := pieceOf(5, 1, 3, manifest.AllSeries)
	but := func(change func(*piece)) []piece {
		p := merged
		change(&p)
		return []piece{p}
	}
	for name, c := range map[string]struct {
		others []piece
		// left is the shard that is still needed of the write 2, or nil.
		left *manifest.Shard
	}{
		"by a merge":                   {[]piece{merged}, nil},
		"by both parts of a split":     {[]piece{pieceOf(5, 2, 2, low), pieceOf(6, 1, 3, high)}, nil},
		"by the first part of a split": {[]piece{pieceOf(5, 2, 2, low)}, &high},
		"by a salvage of another":      {but(func(p *piece) { p.Salvaged = order.Writes{{First: 1, Last: 1}} }), nil},
		"not by its salvage":           {but(func(p *piece) { p.Salvaged = order.Writes{{First: 2, Last: 2}} }), &manifest.AllSeries},
		"not by other writes":          {[]piece{pieceOf(5, 3, 4, manifest.AllSeries)}, &manifest.AllSeries},
		"not by a missing block":       {but(func(p *piece) { p.missing = true }), &manifest.AllSeries},
		"not by another store":         {but(func(p *piece) { p.StoreID = 2 }), &manifest.AllSeries},
		"not by another partition":     {but(func(p *piece) { p.Block.MinTime = 1 << 41 }), &manifest.AllSeries},
	} {
		old := pieceOf(2, 2, 2, manifest.AllSeries)
		r := &rebuilder{base: &manifest.Manifest{}, hasBase: true}
		found, unused := r.chooseBlocks(&manifest.Manifest{}, append(c.others, old))
		if c.left == nil {
			require.Equal(t, []string{old.Block.Name()}, unused, name)
			continue
		}
		require.Empty(t, unused, name)
		require.Equal(t, old.Block.ID, found[0].ID, name)
		require.Equal(t, *c.left, found[0].Shard, name)
	}
}

func TestGatherTakesBackAllWholeFilesAndDeletesNone(t *testing.T) {
	dir := &catalog.Dir{FS: simfs.New(), Root: "/data"}
	require.NoError(t, vfs.MakeDirs(dir.FS, dir.Path(catalog.SetAsideDir)))
	name := func(number uint64) string { return manifest.FileID{Number: number}.Name(manifest.KindBlock) }
	for _, path := range []string{name(1), name(2) + ".new", name(3) + ".new.tmp", "set-aside/" + name(4), "set-aside/notes.txt"} {
		require.NoError(t, vfs.WriteFile(dir.FS, dir.Path(path), strings.NewReader("x")))
	}
	names, takenBack, err := gather(dir)
	require.NoError(t, err)
	require.Equal(t, []string{name(1), name(2), name(4)}, names)
	require.Equal(t, 1, takenBack)
	for _, path := range []string{name(2), name(3) + ".new.tmp", "set-aside/notes.txt"} {
		_, err := dir.ReadFile(path)
		require.NoError(t, err)
	}
}
