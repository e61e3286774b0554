//go:build e2e

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// The source has blocks, a tombstone, and floats and histograms that are only in its WAL.
func TestImportFromPrometheusAndExportToAnother(t *testing.T) {
	t.Parallel()
	span := spanOf(realdata.MustLoad(t, "steady"), 300)
	source := start(t, withSet(t, newPrometheus(t, startTarget(t)+"    scrape_native_histograms: true\n"), "steady"))
	admin(t, source.URL(), "delete_series?match[]=go_goroutines")
	awaitScrapes(t, source.URL())
	end := time.Now()
	awaitScrapes(t, source.URL())
	require.NoError(t, source.Stop())

	adapter, target := newAdapter(t, ""), newPrometheus(t, "")
	runProgram(t, peers.Adapter, "import", "--storage.path", adapter.Data(), source.Data())
	require.Contains(t, runProgram(t, peers.Adapter, "verify", "--storage.path", adapter.Data()), "is intact")
	runProgram(t, peers.Adapter, "export", "--storage.path", adapter.Data(), target.Data())
	restart(t, source)
	for _, copied := range []*peers.Server{start(t, adapter), start(t, target)} {
		for _, q := range append(targetQuestions(end, true), question{`{__name__=~".+"}`, span}) {
			q.requireSameAnswer(t, source.URL(), copied.URL())
		}
		require.Empty(t, question{"go_goroutines", span}.ask(t, copied.URL()))
	}
}

func TestKilledImportCanBeRepeated(t *testing.T) {
	source, adapter := realdata.Path(t, "prometheus", "jvm-app"), newAdapter(t, "")
	path, err := peers.Adapter()
	require.NoError(t, err)
	importing, err := os.StartProcess(path, []string{path, "import", "--storage.path", adapter.Data(), source}, &os.ProcAttr{})
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		blocks, _ := filepath.Glob(filepath.Join(adapter.Data(), "*.block"))
		return len(blocks) > 0
	}, time.Minute, time.Millisecond)
	require.NoError(t, importing.Kill())
	_, err = importing.Wait()
	require.NoError(t, err)

	runProgram(t, peers.Adapter, "import", "--storage.path", adapter.Data(), source)
	requireSeries(t, start(t, adapter).URL(), realdata.MustLoad(t, "jvm-app"))
}

func TestSnapshotDuringWritesRestores(t *testing.T) {
	before, adapter := realdata.MustLoad(t, "steady"), start(t, newAdapter(t, ""))
	write(t, adapter.URL(), before)
	var writing errgroup.Group
	writing.Go(func() error { return client.Write(t.Context(), adapter.URL(), realdata.Containers(1, 100)) })
	awaitAnswer(t, adapter.URL(), `last_over_time(container_threads[100y])`)
	var snapshot struct{ Data struct{ Name string } }
	require.NoError(t, json.Unmarshal(admin(t, adapter.URL(), "snapshot"), &snapshot))
	require.NoError(t, writing.Wait())
	// The original then loses everything.
	admin(t, adapter.URL(), `delete_series?match[]={__name__=~".%2B"}`)
	admin(t, adapter.URL(), "clean_tombstones")
	restart(t, adapter)
	requireSeries(t, adapter.URL(), nil)

	restored := newAdapter(t, "")
	require.NoError(t, os.CopyFS(restored.Data(), os.DirFS(filepath.Join(adapter.Data(), "snapshots", snapshot.Data.Name))))
	runProgram(t, peers.Adapter, "verify", "--storage.path", restored.Data())
	admin(t, start(t, restored).URL(), `delete_series?match[]={job="kubernetes-cadvisor"}`)
	requireSeries(t, restored.URL(), before)
}
