package ship

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// copyTo copies a data directory into a bucket.
func (n *node) copyTo(w *world, folder string) {
	for _, name := range append(n.onDisk(), manifest.FileName) {
		w.Set(folder+name, n.file(name))
	}
}

func TestACopyOfADataDirectoryIsRefused(t *testing.T) {
	fromNode := func(prepare func(*node) *node) func(*world, string) {
		return func(w *world, folder string) {
			n := newWorld(t).start(simfs.New())
			n.add()
			prepare(n).copyTo(w, folder)
		}
	}
	for name, fill := range map[string]func(*world, string){
		"that never had a bucket": fromNode(func(n *node) *node { return n }),
		"that has one":            fromNode((*node).ship),
		"with all blocks evicted": fromNode(func(n *node) *node { return n.ship().w.start(simfs.New()) }),
		"of version 1": func(w *world, folder string) {
			paths, err := filepath.Glob("../testdata/store-v1/*")
			require.NoError(t, err)
			for _, path := range paths {
				contents, err := os.ReadFile(path)
				require.NoError(t, err)
				w.Set(folder+filepath.Base(path), contents)
			}
		},
	} {
		for _, folder := range []string{"", "snapshots/monday/"} {
			t.Run(name+" in "+folder, func(t *testing.T) {
				w := newWorld(t)
				fill(w, folder)
				w.requireRefusal(simfs.New(), "holds a snapshot")
				other := newWorld(t).start(simfs.New())
				other.add()
				w.requireRefusal(other.fs, "holds a snapshot")

				// Nor does a node touch it that could not see it at its start.
				w.failing("", "")
				n := w.start(other.fs)
				w.SetHook(nil)
				require.ErrorIs(t, n.Ship(t.Context()), ErrRefused)
				require.NoError(t, n.bucket.Answer(t.Context()))
				n.Release()
				require.Empty(t, w.TakeWrites())
			})
		}
	}
}

func TestOwnSnapshotOverThePrefix(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	n.add()
	n.ship().copyTo(w, "")
	require.ErrorContains(t, n.Ship(t.Context()), `move its object "manifest" away`)
	w.Drop(manifest.FileName)
	n.ship()
	require.Equal(t, n.names(), w.start(simfs.New()).names())
}

// rebuild stands in for verify --rebuild: it writes a manifest with the given blocks.
func (w *world) rebuild(fs *simfs.FS, from *manifest.Manifest, superseded ...string) error {
	m := bucketForm(from)
	if err := TakeOver(w.t.Context(), w.client(), w.dir(fs), m, superseded...); err != nil {
		return err
	}
	return vfs.WriteFile(fs, filepath.Join(dataDir, manifest.FileName), bytes.NewReader(m.Encode()))
}

func TestBlocksWithoutAManifest(t *testing.T) {
	for name, spoil := range map[string]func(*world){
		"missing": func(w *world) { w.Drop(manifest.FileName) },
		"damaged": func(w *world) { w.Set(manifest.FileName, []byte("neither half is whole")) },
	} {
		prepare := func(t *testing.T) (*world, *node) {
			w := newWorld(t)
			n := w.start(simfs.New())
			n.add()
			w.pass(localAge)
			n.add()
			n.ship()
			spoil(w)
			return w, n
		}
		t.Run(name+", and rebuilt", func(t *testing.T) {
			w, n := prepare(t)
			fs := simfs.New()
			w.requireRefusal(fs, "verify --rebuild")
			require.NoError(t, w.rebuild(fs, n.current()))
			w.start(fs).ship()
			require.Equal(t, n.names(), w.start(simfs.New()).names())
		})
		t.Run(name+", and written again by its disk", func(t *testing.T) {
			w, n := prepare(t)
			w.pass(auditEvery)
			n.idle()
			require.Equal(t, n.names(), manifest.Names(w.published().Blocks))
		})
		t.Run(name+", beside an older snapshot", func(t *testing.T) {
			w, n := prepare(t)
			snapshot := n.fs.Kill()
			n.add()
			n.ship()
			spoil(w)
			w.requireRefusal(snapshot, "verify --rebuild")
		})
	}
}

func TestAnOlderManifestInTheBucketIsReplaced(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	n.add()
	n.ship()
	older := w.Objects()[manifest.FileName]
	n.add()
	n.ship()
	for _, stored := range [][]byte{older, flipped(w.Objects()[manifest.FileName])} {
		w.Set(manifest.FileName, stored)
		n = n.restart().ship()
		require.Equal(t, n.names(), manifest.Names(w.published().Blocks))
	}
}

func TestTheWrongPrefix(t *testing.T) {
	w, elsewhere := newWorld(t), newWorld(t)
	n := w.start(simfs.New())
	n.add()
	w.pass(localAge)
	n.ship()
	elsewhere.requireRefusal(n.fs, "Check bucket.config and bucket.prefix")
	other := elsewhere.start(simfs.New())
	other.add()
	other.ship()
	elsewhere.requireRefusal(n.fs, "Give this node a prefix of its own")
	require.ErrorIs(t, elsewhere.rebuild(simfs.New(), n.current()), ErrRefused)
	require.Empty(t, elsewhere.TakeWrites())

	// A rebuild would make the two stores one, so it must not even see the other's blocks.
	n.add()
	for range 2 {
		_, err := Survey(t.Context(), elsewhere.client(), n.Catalog.Dir)
		require.ErrorIs(t, err, ErrRefused)
		_, err = Survey(t.Context(), w.client(), n.Catalog.Dir)
		require.NoError(t, err)
		_ = n.fs.Remove(filepath.Join(dataDir, manifest.FileName)) // then the blocks must tell
	}
}

func TestAnOlderSnapshotBesideABucketThatMovedOn(t *testing.T) {
	for name, interrupt := range map[string]func(*node){
		"between rounds": func(*node) {},
		"between two attempts to publish": func(n *node) {
			n.w.failing("put", manifest.FileName)
			require.Error(t, n.Ship(t.Context()))
			n.w.SetHook(nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			n := w.start(simfs.New())
			first := n.add()
			second := n.ship().add()
			interrupt(n)
			snapshot, older := n.fs.Kill(), n.current()
			newer := n.add()
			n.ship()
			w.requireRefusal(snapshot, "verify --rebuild")

			// Even a rebuild that misses the newer block does not cost it, nor the manifest that named it.
			replaced := w.Objects()[manifest.FileName]
			fs := simfs.New()
			require.NoError(t, w.rebuild(fs, older))
			n = w.start(fs).ship()
			w.pass(delay)
			n.ship()
			require.Equal(t, []string{first, second, newer}, w.blocks())
			require.EqualValues(t, 1, valueOf(t, n.gauges.unknown))
			require.Equal(t, replaced, w.Objects()[replacedName])
		})
	}
}

func TestARebuildLeavesOutAndSweepsWhatIsSuperseded(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	cleaned, covered := n.add(), n.add()
	kept := n.ship().add(cleaned)
	n.ship()
	found, err := Survey(t.Context(), w.client(), n.Catalog.Dir)
	require.NoError(t, err)
	require.Len(t, found.Blocks, 2)
	require.Equal(t, covered, found.Blocks[0].Name)
	require.Len(t, w.Objects()[covered], int(found.Blocks[0].Size))

	m, fs := found.Manifest, simfs.New()
	m.Blocks = slices.DeleteFunc(m.Blocks, func(b manifest.Block) bool { return b.Name() == covered })
	require.NoError(t, w.rebuild(fs, m, covered))
	// The answer to the write that takes over is lost.
	w.failing("putDone", manifest.FileName)
	n = w.start(fs)
	require.ErrorIs(t, n.Ship(t.Context()), errDown)
	w.SetHook(nil)
	n = n.restart().ship()
	require.Len(t, w.blocks(), 3)
	w.pass(delay)
	n.ship()
	require.Equal(t, []string{kept}, w.blocks())
}
