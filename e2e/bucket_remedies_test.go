//go:build e2e

package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// These tests follow the remedies of docs/object-storage.md.

func filesIn(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		files[entry.Name()] = readFile(t, filepath.Join(dir, entry.Name()))
	}
	return files
}

// requireRefused starts a node that must not start, nor change the prefix.
func requireRefused(t *testing.T, node *peers.Server, prefix, message string) {
	t.Helper()
	before := filesIn(t, prefix)
	_, err := node.Start(t.Context())
	node.Kill()
	require.ErrorContains(t, err, message)
	require.Equal(t, before, filesIn(t, prefix))
}

// rebuildAndServe also checks that the rebuilt manifest reaches the bucket.
func rebuildAndServe(t *testing.T, node *peers.Server, want []realdata.Series) {
	t.Helper()
	said, err := verifyNode(t, node, "--rebuild")
	require.NoError(t, err)
	require.Contains(t, said, "is intact")
	start(t, node)
	requireSeries(t, node.URL(), want)
	admin(t, node.URL(), "compact")
	require.Zero(t, metric(t, node.URL(), "dexor_bucket_unknown_objects"), node.Log())
	wipeAndRestart(t, node)
	requireSeries(t, node.URL(), want)
}

func TestBucketHoldingASnapshotIsRefused(t *testing.T) {
	t.Parallel()
	other, _ := startOnDirectory(t, "100y")
	admin(t, other.URL(), "snapshot")
	snapshots, err := filepath.Glob(filepath.Join(other.Data(), "snapshots", "*"))
	require.NoError(t, err)
	dir := t.TempDir()
	prefix := filepath.Join(dir, "node")
	require.NoError(t, os.CopyFS(prefix, os.DirFS(snapshots[0])))
	node := newAdapter(t, directoryBucket(dir, "1s"))
	requireRefused(t, node, prefix, "holds a snapshot")
	_, err = verifyNode(t, node, "--rebuild")
	require.ErrorContains(t, err, "holds a snapshot")
}

func TestBucketWithoutManifestIsRebuilt(t *testing.T) {
	t.Parallel()
	node, object := startOnDirectory(t, "1s")
	write(t, node.URL(), noise(1))
	admin(t, node.URL(), "compact")
	node.Kill()
	prefix := filepath.Dir(object)
	require.NoError(t, os.RemoveAll(node.Data()))
	require.NoError(t, os.Remove(filepath.Join(prefix, "manifest")))
	requireRefused(t, node, prefix, "verify --rebuild")
	rebuildAndServe(t, node, slices.Concat(noise(0), noise(1)))
}

func TestBucketThatMovedOnFromARestoredDirectory(t *testing.T) {
	t.Parallel()
	for _, restored := range []string{"manifest", "snapshot"} {
		t.Run(restored, func(t *testing.T) {
			node, object := startOnDirectory(t, "100y")
			require.NoError(t, node.Stop())
			older := filesIn(t, node.Data())
			restart(t, node)
			want := slices.Concat(noise(0), noise(1), noise(2))
			want[0].Values[7] = 42 // over a sample that the older files have
			write(t, node.URL(), want)
			admin(t, node.URL(), "compact")
			if restored == "manifest" {
				write(t, node.URL(), noise(3))
				want = append(want, noise(3)...)
			}
			require.NoError(t, node.Stop())
			if restored == "snapshot" {
				require.NoError(t, os.RemoveAll(node.Data()))
				require.NoError(t, os.Mkdir(node.Data(), 0o777))
			}
			for name, contents := range older {
				if restored == "snapshot" || name == "manifest" {
					require.NoError(t, os.WriteFile(filepath.Join(node.Data(), name), []byte(contents), 0o600))
				}
			}
			requireRefused(t, node, filepath.Dir(object), "verify --rebuild")
			rebuildAndServe(t, node, want)
		})
	}
}

func TestBucketAfterAStartOnAnEmptyVolume(t *testing.T) {
	t.Parallel()
	node, _ := startOnDirectory(t, "1s")
	write(t, node.URL(), noise(1))
	node.Kill()
	disk := node.Data() + ".unmounted"
	require.NoError(t, os.Rename(node.Data(), disk))
	restart(t, node)
	write(t, node.URL(), noise(2))
	admin(t, node.URL(), "compact")
	node.Kill()
	require.NoError(t, os.RemoveAll(node.Data()))
	require.NoError(t, os.Rename(disk, node.Data()))
	restart(t, node)
	requireSeries(t, node.URL(), slices.Concat(noise(0), noise(1), noise(2)))
}

func TestBucketUndoesADeleteWithinTheDelay(t *testing.T) {
	t.Parallel()
	node, object := startOnDirectory(t, "1s")
	admin(t, node.URL(), "delete_series?match[]=noise")
	admin(t, node.URL(), "compact")
	require.Zero(t, metric(t, node.URL(), "dexor_blocks"))
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(dir, "node"), 0o777))
	require.NoError(t, os.Link(object, filepath.Join(dir, "node", filepath.Base(object))))
	rebuildAndServe(t, newAdapter(t, directoryBucket(dir, "1s")), noise(0))
}
