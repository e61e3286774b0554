package store

import (
	"bytes"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/rebuild"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func copyFiles(t testing.TB, fs vfs.FS, from, to string, names ...string) {
	for _, name := range names {
		stored, err := vfs.ReadFile(fs, filepath.Join(from, name))
		require.NoError(t, err)
		require.NoError(t, vfs.WriteFile(fs, filepath.Join(to, name), bytes.NewReader(stored)))
	}
}

func (n *node) rebuild() rebuild.Report {
	require.NoError(n.t, n.Close())
	report, err := Rebuild(n.t.Context(), testDir, n.clock.options(n.fs))
	require.NoError(n.t, err)
	n.start()
	require.Empty(n.t, n.Verify(n.t.Context(), noProgress))
	return report
}

const olderDir = "/older"

// movedOn has overwritten, deleted and merged since its snapshot in olderDir.
func movedOn(t *testing.T) *node {
	n := newNode(t, Settings{Grace: grace})
	n.flush(ramp(metric("untouched"), epoch-40*day, 1000, 50, 0)...)
	n.flush(slices.Concat(ramp(metric("a"), epoch, 1000, 50, 0), ramp(metric("deleted"), epoch, 1000, 50, 0))...)
	require.NoError(t, n.Snapshot(t.Context(), olderDir, true))
	n.flush(ramp(metric("a"), epoch+25_000, 1000, 50, 1)...)
	require.NoError(t, n.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("__name__", "deleted")))
	delete(n.model, metric("deleted").String())
	require.NoError(t, n.Compact(t.Context()))
	n.flush(ramp(metric("a"), epoch+40_000, 1000, 50, 2)...)
	n.write(ramp(metric("a"), epoch+60_000, 1000, 50, 3)...)
	require.NoError(t, n.Close())
	return n
}

func TestOlderFilesCopiedOverAStoreDestroyNothing(t *testing.T) {
	for _, wholeSnapshot := range []bool{false, true} {
		for _, startFirst := range []bool{false, true} {
			n, names := movedOn(t), []string{manifest.FileName}
			newer := filesOf(t, n.fs, testDir, manifest.KindBlock)[1:]
			if wholeSnapshot {
				names, _ = n.fs.List(olderDir)
			}
			copyFiles(t, n.fs, olderDir, testDir, names...)

			options := n.clock.options(n.fs)
			options.ReadOnly = true
			verifier := mustOpen(t, testDir, options)
			problems := errors.Join(verifier.Verify(t.Context(), noProgress)...)
			for _, path := range newer {
				require.ErrorContains(t, problems, path)
			}
			require.NoError(t, verifier.Close())

			if startFirst {
				n.clock.pass(60_000)
				n.start()
				n.pass(hour)
				require.Len(t, filesOf(t, n.fs, filepath.Join(testDir, catalog.SetAsideDir), manifest.KindBlock), len(newer))
				require.Contains(t, n.log.String(), "verify --rebuild")
				require.Contains(t, n.Notices()[0], "verify --rebuild")
				require.EqualValues(t, len(newer), n.gauge("dexor_set_aside_files"))
				n.flush(ramp(metric("a"), epoch+45_000, 1000, 2, 4)...)
			}
			report := n.rebuild()
			require.Equal(t, len(newer), report.Added)
			require.Len(t, report.Doubts, 1, "only that blocks do not record deletes")
			require.Empty(t, n.Notices())
			n.requireAll()
		}
	}
}

func TestNewerManifestCopiedOverAStoreDestroysNothing(t *testing.T) {
	n := newNode(t, Settings{})
	for i := range int64(2) {
		n.flush(ramp(metric("a"), epoch+i*hour, 1000, 50, 0)...)
	}
	require.NoError(t, n.Snapshot(t.Context(), olderDir, true))
	require.NoError(t, n.compactor.Reach(t.Context(), plan.Merging, plan.Merging))
	// It calls the snapshot's blocks superseded, by one that the snapshot lacks.
	require.Len(t, n.catalog.Current().Manifest.Obsolete, 2)
	copyFiles(t, n.fs, testDir, olderDir, manifest.FileName)
	require.NoError(t, mustOpen(t, olderDir, n.clock.options(n.fs)).Close())
	report, err := Rebuild(t.Context(), olderDir, n.clock.options(n.fs))
	require.NoError(t, err)
	require.Contains(t, report.Doubts[0], "nowhere to be found")
	requireContents(t, n.model, mustOpen(t, olderDir, n.clock.options(n.fs)))
}

func TestRebuildWithoutAManifest(t *testing.T) {
	for name, lose := range map[string]func(*simfs.FS, string){
		"missing": func(fs *simfs.FS, path string) { require.NoError(t, fs.Remove(path)) },
		"damaged": func(fs *simfs.FS, path string) { fs.Edit(path, func(b []byte) []byte { clear(b); return b }) },
	} {
		n := movedOn(t)
		lose(n.fs, filepath.Join(testDir, manifest.FileName))
		_, err := Open(t.Context(), testDir, n.clock.options(n.fs))
		require.ErrorContains(t, err, "verify --rebuild", name)
		junk := manifest.FileID{Number: 3}.Name(manifest.KindBlock)
		require.NoError(t, vfs.WriteFile(n.fs, filepath.Join(testDir, junk), strings.NewReader("not a block at all")))

		report, err := Rebuild(t.Context(), testDir, n.clock.options(n.fs))
		require.NoError(t, err)
		require.Equal(t, 3, report.Blocks)
		doubts := strings.Join(report.Doubts, "\n")
		for _, want := range []string{junk + " is left out", "do not record deletes", "cannot be noticed", "No bucket"} {
			require.Contains(t, doubts, want)
		}
		n.wanted.Retention.Age = time.Minute
		n.start()
		n.pass(hour)
		n.retain(retention.Lifecycle{})
		n.requireAll()
	}
	_, err := Rebuild(t.Context(), "/mistyped", newFakeTime().options(simfs.New()))
	require.Error(t, err)
}

func TestRebuildInTheMiddleOfASplit(t *testing.T) {
	n, _ := newNodeDueToSplit(t, aBlockAJob)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	n.fs.SetHook(func(simfs.Op) simfs.Verdict {
		if len(n.Stats().Blocks) == 5 {
			stop()
		}
		return simfs.Proceed
	})
	require.ErrorIs(t, n.compactor.KeepUp(ctx, plan.Merging), context.Canceled)
	n.fs.SetHook(nil)
	shards := func() (all []manifest.Shard) {
		for _, b := range n.Stats().Blocks {
			all = append(all, b.Shard)
		}
		return all
	}
	before := shards()
	require.NoError(t, n.Close())
	require.NoError(t, n.fs.Remove(filepath.Join(testDir, manifest.FileName)))
	n.rebuild()
	require.ElementsMatch(t, before, shards())
	n.requireAll()
	require.NoError(t, n.Compact(t.Context()))
	require.EqualValues(t, 2000*12, storedSamples(n.Store))
	n.requireAll()
}

func TestRebuildOfTheFirstFormat(t *testing.T) {
	dirs := [2]string{t.TempDir(), t.TempDir()}
	for _, dir := range dirs {
		require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/store-v1")))
	}
	options := newFakeTime().options(vfs.Disk{})
	want, _, err := readAll(mustOpen(t, dirs[0], options))
	require.NoError(t, err)
	require.NoError(t, os.Remove(filepath.Join(dirs[1], manifest.FileName)))
	report, err := Rebuild(t.Context(), dirs[1], options)
	require.NoError(t, err)
	require.Contains(t, strings.Join(report.Doubts, "\n"), "format version 1")
	s := mustOpen(t, dirs[1], options)
	require.Empty(t, s.Verify(t.Context(), noProgress))
	require.NoError(t, s.Maintain(t.Context()))
	for _, b := range s.Stats().Blocks {
		require.Equal(t, block.Format.Version, b.Version, "rewritten in the background")
	}
	got, _, err := readAll(s)
	require.NoError(t, err)
	deleted := func(s sample) bool {
		_, kept := want[s.series.String()][s.t]
		return !kept && s.series.Get("job") == "debug"
	}
	require.NoError(t, want.diff(got.without(deleted)), "all is as it was, but for the delete")
}
