package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// invoke requires an exit code, and returns what was printed on each stream.
func invoke(t *testing.T, code int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	require.Equal(t, code, run(t.Context(), args, &out, &errs), "%s%s", &out, &errs)
	return out.String(), errs.String()
}

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestAnalyzeNumbers(t *testing.T) {
	good, bad := file(t, "time,v\n1,88.1537\n2,\n3,88.1479\n"), file(t, "v\n1\n2x\n3\n")
	stdout, stderr := invoke(t, 1, "analyze", "--output", "json", good, bad)
	require.Contains(t, stderr, bad+`: line 3, v: "2x"`)
	var reports []struct {
		Path  string             `json:"path"`
		Bits  map[string]float64 `json:"bits_per_value"`
		Empty int                `json:"empty_cells"`
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &reports))
	require.Len(t, reports, 1)
	require.Equal(t, good, reports[0].Path)
	require.Equal(t, 1, reports[0].Empty)
	require.InDelta(t, (32+16)/2, reports[0].Bits["stream"], 0)
	require.Greater(t, reports[0].Bits["gorilla"], reports[0].Bits["batch"])
	stdout, _ = invoke(t, 0, "analyze", good)
	require.Contains(t, stdout, "2 values, 1 empty cells skipped")
}

func TestAnalyzePredictsImport(t *testing.T) {
	source, dir := realdata.Path(t, "prometheus", "steady"), filepath.Join(t.TempDir(), "data")
	stdout, _ := invoke(t, 0, "analyze", "--output=json", source)
	var reports []analyze.Report
	require.NoError(t, json.Unmarshal([]byte(stdout), &reports))
	invoke(t, 0, "import", "--storage.path", dir, source)
	now, err := promdir.DirSize(source)
	require.NoError(t, err)
	here, err := promdir.DirSize(dir)
	require.NoError(t, err)
	require.Equal(t, now, reports[0].Now.Total)
	require.InEpsilon(t, here, reports[0].Here.Total, 0.02)
	require.EqualValues(t, 428_608, reports[0].Samples)
	require.Len(t, reports[0].Metrics, 10)
}

func TestImportVerifyExport(t *testing.T) {
	dir, out := filepath.Join(t.TempDir(), "data"), t.TempDir()
	_, stderr := invoke(t, 1, "verify", "--storage.path", t.TempDir())
	require.Contains(t, stderr, "holds no store")
	invoke(t, 0, "import", "--storage.path", dir, file(t, "a 1 1700000000\na 2 1700090000\nb 3 1700000000\n# EOF\n"))
	stdout, _ := invoke(t, 0, "verify", "--storage.path", dir)
	require.Contains(t, stdout, "is intact")
	stdout, _ = invoke(t, 0, "export", "--storage.path", dir, "--match", "a", "--start", "2023-11-15", "--end", "1800000000", out)
	require.Contains(t, stdout, "Exported 1 samples in 1 blocks")
	stdout, _ = invoke(t, 0, "analyze", out)
	require.Contains(t, stdout, "1 series, 1 samples")

	blocks, err := filepath.Glob(filepath.Join(dir, "*.block"))
	require.NoError(t, err)
	require.NoError(t, os.Truncate(blocks[0], 50))
	stdout, _ = invoke(t, 1, "verify", "--storage.path", dir)
	require.Contains(t, stdout, blocks[0]+" is damaged")
	invoke(t, 1, "export", "--storage.path", dir, out)
	invoke(t, 1, "verify", "--salvage", "--storage.path", dir)
	invoke(t, 0, "verify", "--storage.path", dir)
	require.FileExists(t, filepath.Join(dir, "damaged", filepath.Base(blocks[0])))
}

func TestBadCommandLines(t *testing.T) {
	invoke(t, 0, "check-config", "../../config.example.yml")
	bad := file(t, "\nstorge: {}")
	for _, args := range [][]string{{"check-config", bad}, {"--config.file", bad}} {
		_, stderr := invoke(t, 1, args...)
		require.Contains(t, stderr, "line 2: storge: unknown key")
	}
	_, stderr := invoke(t, 2, "export", "--start", "yesterday", "out")
	require.Contains(t, stderr, "is not a time such as")
	invoke(t, 2, "--no-such-flag")
}
