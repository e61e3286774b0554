//go:build e2e

package e2e

import (
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// startOnDirectory returns a node that has uploaded one block, and the path of that object.
func startOnDirectory(t *testing.T, localRetention string) (node *peers.Server, object string) {
	dir := t.TempDir()
	node = start(t, newAdapter(t, directoryBucket(dir, localRetention)))
	write(t, node.URL(), noise(0))
	admin(t, node.URL(), "compact")
	objects, err := filepath.Glob(filepath.Join(dir, "node", "*.block"))
	require.NoError(t, err)
	require.Len(t, objects, 1)
	return node, objects[0]
}

func verifyNode(t *testing.T, node *peers.Server, flags ...string) (string, error) {
	flags = append(flags, "--storage.path="+node.Data(), "--config.file="+filepath.Join(node.Dir, "config.yml"))
	return peers.Adapter.Run(t.Context(), append([]string{"verify"}, flags...)...)
}

func flipBit(t *testing.T, path string) {
	contents := []byte(readFile(t, path))
	contents[100] ^= 1
	require.NoError(t, os.WriteFile(path, contents, 0o600))
}

func TestBucketFailuresAre500AndLogged(t *testing.T) {
	t.Parallel()
	for fault, spoil := range map[string]func(object string) error{
		"it is missing": os.Remove,
		"too many levels of symbolic links": func(object string) error { // stands for any failure of the provider
			if err := os.Remove(object); err != nil {
				return err
			}
			return os.Symlink(object, object)
		},
	} {
		node, object := startOnDirectory(t, "1s")
		node.Kill()
		require.NoError(t, spoil(object))
		require.NoError(t, os.RemoveAll(filepath.Join(node.Data(), "indexes"))) // or look-ups would need no bucket
		restart(t, node)
		for handler, route := range map[string]string{
			"query":        "query?query=noise&time=1700000001",
			"query_range":  "query_range?query=sum(rate(noise[5m]))&start=1700000000&end=1700003600&step=60",
			"series":       "series?match[]=noise",
			"labels":       "labels",
			"label_values": "label/n/values",
		} {
			_, err := client.Do(t.Context(), http.MethodGet, node.URL()+"/api/v1/"+route, http.Header{"Accept-Encoding": {"gzip"}}, nil)
			require.Equal(t, http.StatusInternalServerError, statusOf(err), route)
			eventually(t, func(c *assert.CollectT) {
				require.Regexp(c, `level=error.* handler=`+handler+` status=500 .*`+regexp.QuoteMeta(fault), node.Log())
			})
		}
		for _, mode := range client.Modes {
			_, err := client.Read(t.Context(), node.URL(), mode, 0, math.MaxInt64, realdata.Everything)
			require.Equal(t, http.StatusInternalServerError, statusOf(err), mode)
		}
		eventually(t, func(c *assert.CollectT) {
			require.Regexp(c, `level=error.* handler=read status=500 .*`+fault, node.Log())
		})
		require.Equal(t, fault == "it is missing", metric(t, node.URL(), "dexor_damaged_files") == 1)
	}
}

func TestBucketMissingObjectIsSalvaged(t *testing.T) {
	t.Parallel()
	node, object := startOnDirectory(t, "1s")
	write(t, node.URL(), noise(1))
	require.NoError(t, node.Stop())
	require.NoError(t, os.Remove(object))
	_, err := verifyNode(t, node)
	require.ErrorContains(t, err, filepath.Base(object)+" is damaged: it is missing")
	_, err = verifyNode(t, node, "--salvage")
	require.ErrorContains(t, err, "What could be read of them is back in the store")
	restart(t, node)
	requireSeries(t, node.URL(), noise(1))
	admin(t, node.URL(), "compact")
	wipeAndRestart(t, node)
	requireSeries(t, node.URL(), noise(1))
}

func TestBucketRepairsALocalBlock(t *testing.T) {
	t.Parallel()
	node, object := startOnDirectory(t, "100y")
	local, good := filepath.Join(node.Data(), filepath.Base(object)), readFile(t, object)
	requireRepaired := func() {
		t.Helper()
		requireSeries(t, node.URL(), noise(0))
		require.True(t, good == readFile(t, local) && good == readFile(t, object))
		eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, node.URL(), "dexor_damaged_files")) })
	}
	flipBit(t, local)
	restart(t, node)
	eventually(t, func(c *assert.CollectT) {
		_, err := client.ReadAll(t.Context(), node.URL(), client.Streamed)
		require.NoError(c, err)
	})
	requireRepaired()

	require.NoError(t, os.Remove(local))
	restart(t, node)
	requireRepaired()

	require.NoError(t, node.Stop())
	flipBit(t, local)
	said, err := verifyNode(t, node, "--salvage")
	require.NoError(t, err)
	require.Contains(t, said, "nothing is lost")
	restart(t, node)
	requireRepaired()
}

func TestBucketUploadSurvivesKill(t *testing.T) {
	t.Parallel()
	node, object := startOnDirectory(t, "1s")
	prefix, series := filepath.Dir(object), noise(0)
	swaps := func() []string {
		found, _ := filepath.Glob(filepath.Join(prefix, "*.swap"))
		return found
	}
	// A kill can miss the upload, so it is tried until one has left a swap file.
	for tries := 0; len(swaps()) == 0; tries++ {
		require.Less(t, tries, 50)
		restart(t, node)
		next := noise(len(series))
		write(t, node.URL(), next)
		series = append(series, next...)
		answered := make(chan struct{})
		go func() {
			defer close(answered)
			_, _ = client.Admin(t.Context(), node.URL(), "compact")
		}()
		for isOpen(answered) && !strings.Contains(strings.Join(swaps(), " "), ".block") {
			runtime.Gosched()
		}
		node.Kill()
		<-answered
	}
	restart(t, node)
	admin(t, node.URL(), "compact")
	require.Zero(t, metric(t, node.URL(), "dexor_bucket_unknown_objects"))
	wipeAndRestart(t, node)
	requireSeries(t, node.URL(), series)
}

func isOpen(signal chan struct{}) bool {
	select {
	case <-signal:
		return false
	default:
		return true
	}
}
