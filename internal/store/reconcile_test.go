package store

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestRebuildAfterAFlushAndAMergeWithinAnImport(t *testing.T) {
	for _, withManifest := range []bool{true, false} {
		n, imported := newNode(t, Settings{}), ramp(metric("a"), epoch, 1000, 50, 1)
		n.flush(ramp(metric("a"), epoch, 1000, 50, 0)...)
		require.NoError(t, importSamples(t.Context(), n.Store, ImportOptions{}, imported, func() {
			n.flush(ramp(metric("b"), epoch, 1000, 5, 0)...)
			require.NoError(t, n.Merge(t.Context()))
		}))
		n.model.add(imported...)
		require.NoError(t, n.Close())
		if !withManifest {
			require.NoError(t, n.fs.Remove(filepath.Join(testDir, manifest.FileName)))
		}
		require.Empty(t, n.rebuild().Conflicts)
		n.requireAll()
	}
}

func TestGoodBlockComesBackAfterItsSalvage(t *testing.T) {
	for name, meanwhile := range map[string]func(*node){
		"at once": func(*node) {},
		"after a merge and a delete": func(n *node) {
			n.flush(ramp(metric("m12"), epoch+503_000, 1000, 5, 7)...)
			require.NoError(t, n.Delete(t.Context(), epoch, epoch+50_000, equal("__name__", "m15")))
			n.model = n.model.without(selects(epoch, epoch+50_000, equal("__name__", "m15")))
			require.NoError(t, n.Compact(t.Context()))
		},
		"without a manifest": func(n *node) {
			require.NoError(t, n.Close())
			require.NoError(t, n.fs.Remove(filepath.Join(testDir, manifest.FileName)))
		},
	} {
		n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
		for offset := range 2 { // the second overwrites the first, whose values must not show through
			for i := range 20 {
				n.write(noise(rng, metric(fmt.Sprint("m", 10+i)), epoch+int64(offset)*10_000, 500)...)
			}
			n.flush()
		}
		require.NoError(t, n.Snapshot(t.Context(), olderDir, true))
		good := n.Stats().Blocks[1]
		require.NoError(t, n.Close())
		copyFiles(t, n.fs, testDir, testDir, good.Name())
		flip(n.fs, filepath.Join(testDir, good.Name()), int(good.Size)*4)
		n.start()
		require.NotEmpty(t, n.Verify(t.Context(), noProgress))
		require.NoError(t, n.Salvage(t.Context()))
		require.Error(t, n.model.diff(mustRead(t, n.Store)))
		meanwhile(n)

		copyFiles(t, n.fs, olderDir, testDir, good.Name())
		report := n.rebuild()
		require.Zero(t, report.Superseded, name)
		require.Empty(t, report.Conflicts, name)
		n.requireAll()
	}
}

// ranOnOlderSnapshot has merged the snapshot's block with some writes, while the later blocks were set aside.
func ranOnOlderSnapshot(t *testing.T, samples ...sample) *node {
	n := newNode(t, Settings{})
	n.flush(ramp(metric("a"), epoch, 1000, 50, 0)...)
	require.NoError(t, n.Snapshot(t.Context(), olderDir, true))
	n.flush(ramp(metric("a"), epoch+10_000, 1000, 10, 1)...)
	require.NoError(t, n.Compact(t.Context()))
	require.NoError(t, n.Close())
	names, _ := n.fs.List(olderDir)
	copyFiles(t, n.fs, olderDir, testDir, names...)
	n.clock.pass(hour)
	n.start()
	n.flush(samples...)
	require.NoError(t, n.Compact(t.Context()))
	return n
}

func TestRebuildAfterRunningOnAnOlderSnapshot(t *testing.T) {
	n := ranOnOlderSnapshot(t, ramp(metric("a"), epoch+hour, 1000, 10, 2)...)
	for range 2 {
		require.Empty(t, n.rebuild().Conflicts)
		n.requireAll()
	}
	require.NoError(t, n.Compact(t.Context()))
	n.requireAll()
}

func TestRebuildReportsWhatBothHistoriesMayHaveWritten(t *testing.T) {
	n := ranOnOlderSnapshot(t, ramp(metric("a"), epoch+17_000, 1000, 3, 2)...)
	report := n.rebuild()
	require.Len(t, report.Conflicts, 1)
	require.Contains(t, report.Conflicts[0], `3 samples from `+catalog.FormatTime(epoch+17_000))
	require.Contains(t, report.Conflicts[0], `{__name__="a"}`)
	n.requireAll()
}

func TestJoinRevivesNoDeletedSeries(t *testing.T) {
	for _, deletedBy := range []string{"the stand-in", "the first disk"} {
		clock, shared, model := newFakeTime(), newFaultyBucket(), contents{}
		open := func(fs *simfs.FS) *Store {
			clock.pass(hour)
			options := shared.node(clock, fs)
			options.LocalAge = 1000 * week
			return mustOpen(t, testDir, options)
		}
		// Each line merges the common block with a write of its own, and one of them deletes first.
		work := func(s *Store, name string, at int64) {
			if name == deletedBy {
				require.NoError(t, s.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("__name__", "doomed")))
				delete(model, metric("doomed").String())
			}
			mustWrite(t, s, model, ramp(metric("a"), at, 1000, 10, 0)...)
			require.NoError(t, s.Flush(t.Context()))
			require.NoError(t, s.compactor.Reach(t.Context(), plan.AllLanes, plan.AllLanes))
			require.Zero(t, s.Stats().Tombstones)
		}
		disk := simfs.New()
		first := open(disk)
		mustWrite(t, first, model, slices.Concat(ramp(metric("a"), epoch, 1000, 10, 0), ramp(metric("doomed"), epoch, 1000, 10, 0))...)
		require.NoError(t, first.Compact(t.Context()))
		work(first, "the first disk", epoch+hour)
		require.NoError(t, first.Close())

		standIn := open(simfs.New())
		work(standIn, "the stand-in", epoch+2*hour)
		require.NoError(t, errors.Join(standIn.Ship(t.Context()), standIn.Close()))

		first = open(disk)
		requireContents(t, model, first)
		require.NoError(t, first.Compact(t.Context()))
		requireContents(t, model, first)
	}
}

func TestStoreOneFolderDownIsNotTakenForAnEmptyOne(t *testing.T) {
	n := newNode(t, Settings{})
	n.flush(ramp(metric("a"), epoch, 1000, 50, 0)...)
	require.NoError(t, n.Snapshot(t.Context(), testDir+"/snapshots/own", true))
	require.Empty(t, n.Verify(t.Context(), noProgress))

	require.NoError(t, n.Snapshot(t.Context(), "/new/backup", true))
	for _, readOnly := range []bool{false, true} {
		options := n.clock.options(n.fs)
		options.ReadOnly = readOnly
		_, err := Open(t.Context(), "/new", options)
		require.ErrorContains(t, err, "/new/backup is a store of its own")
	}
	_, err := Rebuild(t.Context(), "/new", n.clock.options(n.fs))
	require.ErrorContains(t, err, "/new/backup is a store of its own")

	require.NoError(t, n.Snapshot(t.Context(), testDir+"/backups/monday", true))
	require.ErrorContains(t, errors.Join(n.Verify(t.Context(), noProgress)...), "backups/monday is a store of its own")
	require.Contains(t, n.Notices()[0], "backups/monday")
}
