package web

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFailureOfStorageIsTheServers(t *testing.T) {
	f := newFixture(t, "")
	f.fill()
	require.NoError(t, f.store.Compact(t.Context()))
	blocks, err := filepath.Glob(filepath.Join(f.store.Dir(), "*.block"))
	require.NoError(t, err)
	require.NotEmpty(t, blocks)
	f.stop()
	f = newFixtureIn(t, f.store.Dir(), "")
	for _, name := range blocks {
		require.NoError(t, os.Truncate(name, 10))
	}
	for _, path := range []string{
		"query?query=up&time=1100", "query?query=up[1h]&time=1100", "query_range?query=sum(rate(up[1h]))&start=1000&end=1100&step=10",
		"series?match[]=up", "labels?match[]=up", "labels?match[]=up&match[]=down", "label/job/values?match[]=up", "label/job/values?match[]=up&match[]=down",
	} {
		status, text := f.call(get, "/api/v1/"+path, "")
		require.Equal(t, http.StatusInternalServerError, status, "%s: %s", path, text)
		require.Contains(t, text, ".block")
	}
	status, _ := f.call(get, "/api/v1/query?query=topk(NaN,vector(1))&time=9000000", "")
	require.Equal(t, http.StatusUnprocessableEntity, status, "a fault of the query")
}
