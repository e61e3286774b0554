package ship

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// shipped returns a node with one block, which is on disk and in the bucket.
func shipped(t *testing.T) (w *world, n *node, name string, good []byte) {
	w = newWorld(t)
	n = w.start(simfs.New())
	name = n.add()
	return w, n.ship(), name, n.file(name)
}

func (n *node) requireWhole(name string, good []byte) {
	t := n.w.t
	t.Helper()
	require.Equal(t, good, n.file(name))
	require.Equal(t, good, n.w.Objects()[name])
	require.NoError(t, n.readAll())
	require.Empty(t, n.Catalog.Damage.All())
	require.Empty(t, n.Catalog.Damage.Kept())
}

func TestABlockOnDiskIsFetchedAgain(t *testing.T) {
	remove := func(n *node, name string) { require.NoError(t, n.fs.Remove(filepath.Join(dataDir, name))) }
	cut := func(n *node, name string) {
		n.fs.Edit(filepath.Join(dataDir, name), func(b []byte) []byte { return b[:len(b)/2] })
	}
	for fault, spoil := range map[string]func(*node, string){"flipped": (*node).flip, "cut": cut, "missing": remove} {
		t.Run(fault+", while running", func(t *testing.T) {
			w, n, name, good := shipped(t)
			spoil(n, name)
			if n.readAll() == nil { // the open file still reads
				w.pass(lookEvery)
			}
			require.NoError(t, n.healer.healIfDue(t.Context()))
			n.requireWhole(name, good)
			require.EqualValues(t, 1, valueOf(t, n.gauges.repairs))
		})
		t.Run(fault+", before a salvage", func(t *testing.T) {
			w, n, name, good := shipped(t)
			spoil(n, name)
			w.failing("", "")
			n = n.restart()
			require.Error(t, n.readAll())
			require.ErrorContains(t, n.PrepareSalvage(t.Context()), "nothing was salvaged")
			w.SetHook(nil)
			require.NoError(t, n.PrepareSalvage(t.Context()))
			n.requireWhole(name, good)
		})
		if fault != "flipped" { // which is found only when it is read
			t.Run(fault+", at start-up", func(t *testing.T) {
				_, n, name, good := shipped(t)
				spoil(n, name)
				n.restart().requireWhole(name, good)
			})
		}
	}
}

func TestAQueryThatOutlastsARepairLeavesNoAlarm(t *testing.T) {
	_, n, name, good := shipped(t)
	query, err := n.Catalog.Acquire()
	require.NoError(t, err)
	defer query.Release()
	n.flip(name)
	for range 2 {
		require.True(t, catalog.IsDamage(checkPages(t.Context(), query.Handles[0])))
		require.NoError(t, n.healer.healIfDue(t.Context()))
		n.requireWhole(name, good)
	}
}

func TestTwoDamagedCopiesBothStay(t *testing.T) {
	w, n, name, good := shipped(t)
	n.flip(name)
	other := append([]byte(nil), good...)
	other[5000] ^= 1
	w.Set(name, other)
	require.Error(t, n.readAll())
	w.pass(localAge)
	n.ship()
	require.Equal(t, flipped(good), n.file(name))
	require.Equal(t, other, w.Objects()[name])
	require.Equal(t, []string{name}, n.Catalog.Damage.Kept())

	w.failing("", "")
	w.pass(lookEvery)
	require.NoError(t, n.healer.healIfDue(t.Context()), "it is not fetched over and over")
	w.SetHook(nil)
	w.Set(name, good)
	w.pass(hopelessFor)
	require.NoError(t, n.healer.healIfDue(t.Context()))
	n.requireWhole(name, good)
}

func TestUnnoticedDamageNeverGoesOverTheGoodCopy(t *testing.T) {
	t.Run("when an upload is repeated", func(t *testing.T) {
		w := newWorld(t)
		n := w.start(simfs.New())
		name := n.add()
		good := n.file(name)
		w.failing("put", manifest.FileName)
		require.Error(t, n.Ship(t.Context()))
		w.SetHook(nil)
		n.flip(name)
		n.restart().ship().ship().requireWhole(name, good)
	})
	t.Run("at eviction", func(t *testing.T) {
		w, n, name, good := shipped(t)
		n.flip(name)
		w.pass(localAge)
		require.Empty(t, n.ship().ship().onDisk())
		require.Equal(t, good, w.Objects()[name])
	})
}

func TestABadObjectIsUploadedAgainBeforeEviction(t *testing.T) {
	for fault, spoil := range map[string]func(*world, string){
		"flipped": func(w *world, name string) { w.Set(name, flipped(w.Objects()[name])) },
		"missing": func(w *world, name string) { w.Drop(name) },
	} {
		w, n, name, good := shipped(t)
		spoil(w, name)
		w.pass(localAge)
		require.Empty(t, n.ship().onDisk(), fault)
		require.Equal(t, good, w.Objects()[name], fault)
	}
}

func TestADamagedMergeKeepsItsInputsInTheBucket(t *testing.T) {
	w, n, input, _ := shipped(t)
	merged := n.add(input)
	n.flip(merged)
	n.ship()
	w.pass(2 * delay)
	n.ship()
	require.Equal(t, []string{input, merged}, w.blocks())

	require.NoError(t, n.PrepareSalvage(t.Context()))
	require.NoError(t, n.Catalog.RecordLoss(manifest.Loss{File: merged}))
	remains := n.add(merged)
	n.ship()
	require.Contains(t, w.blocks(), input, "its delay starts again")
	w.pass(delay)
	n.ship()
	require.Equal(t, []string{merged, remains}, w.blocks(), "what was salvaged is the operator's to delete")
}

func TestALostMergeKeepsTheBucketsManifest(t *testing.T) {
	w, n, input, _ := shipped(t)
	require.NoError(t, n.fs.Remove(filepath.Join(dataDir, n.add(input))))
	require.ErrorContains(t, n.restart().Ship(t.Context()), "verify --salvage")
	require.Equal(t, []string{input}, manifest.Names(w.published().Blocks))
}

func TestAMissingEvictedBlockIsDamageUntilItIsBack(t *testing.T) {
	w, n, name, good := shipped(t)
	w.pass(localAge)
	n.ship()
	for way, notice := range map[string]func(){
		"by a query": func() { require.True(t, catalog.IsDamage(n.readAll())) },
		"by itself":  func() { w.pass(auditEvery); n.idle() },
	} {
		n = n.restart().ship()
		w.Drop(name)
		notice()
		require.True(t, n.Catalog.Damage.Has(name), way)
		w.Set(name, good)
		require.Empty(t, n.ship().Catalog.Damage.All(), way)
		require.NoError(t, n.readAll())
	}
	w.Set(name, good[:len(good)/2])
	require.True(t, catalog.IsDamage(n.restart().readAll()), "so is one that is cut short")
}
