package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// TestMain keeps the journals of imports out of the user's cache.
func TestMain(m *testing.M) {
	cache, err := os.MkdirTemp("", "dexor-test-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(cache) }()
	_ = os.Setenv("XDG_CACHE_HOME", cache)
	m.Run()
}

func analyzed(t *testing.T, args ...string) analyze.Report {
	t.Helper()
	stdout, _ := invoke(t, 0, append([]string{"analyze", "--output=json"}, args...)...)
	var reports []analyze.Report
	require.NoError(t, json.Unmarshal([]byte(stdout), &reports))
	return reports[0]
}

func TestImportIntoARunningAdapter(t *testing.T) {
	url := serve(t, "--config.file", file(t, "auth: {admin: {tokens: [a]}}"))
	input, err := os.Open(file(t, "up 1 1768298400000\n"))
	require.NoError(t, err)
	defer input.Close()
	stdin := os.Stdin
	os.Stdin = input
	defer func() { os.Stdin = stdin }()
	args := []string{"import", "--url", url, "--url.token-file", file(t, "# mine\na\n"), "--label", "cluster=prod", "-"}
	stdout, _ := invoke(t, 0, args...)
	require.Equal(t, "Imported 1 samples from standard input.\nChecked: the store has all 1 samples, bit for bit.\n", stdout)
	answer, err := client.Get(t.Context(), url+"/api/v1/query?query=up&time=1768298400")
	require.NoError(t, err)
	require.Contains(t, string(answer), `"cluster":"prod"`)
	require.EqualValues(t, 1, analyzed(t, url).Samples)

	_, stderr := invoke(t, 1, append(args[:len(args)-1], file(t, "a 1 1\nb 1 1\n# EOF"), file(t, "a 1 1\n"))...)
	require.Contains(t, stderr, "2 samples were stored before that")
}

func TestSlipsOfAnImport(t *testing.T) {
	good := file(t, "a 1 1\n# EOF")
	for line, phrase := range map[string]string{
		"--label cluster":           "--label cluster=prod",
		"--label a=1,b=2":           "a flag of its own",
		"--label __name__=x":        "other than __name__",
		"--drop-label a,b":          "one label",
		"--url http://127.0.0.1:1":  "either --url",
		"s3://bucket":               "--objstore.config-file",
		"localhost:9090":            "starts with http://",
		"--relabel-config none.yml": "--relabel-config",
		"--start 5 --end 4":         "--start is after --end",
	} {
		dir := filepath.Join(t.TempDir(), "data")
		_, stderr := invoke(t, 1, append([]string{"import", "--storage.path", dir, good}, strings.Fields(line)...)...)
		require.Contains(t, stderr, phrase, line)
		require.NoDirExists(t, dir, line)
	}
	invoke(t, 2, "import", "--start=20260131", good)
}

func TestIncompleteImportFailsAndIsNotCalledChecked(t *testing.T) {
	good := file(t, "a 1 1\n# EOF")
	for phrase, args := range map[string][]string{
		"no sample was imported": {"--match=b", good},
		"1 samples were refused": {good, file(t, "a{b=\"\xff\"} 1 1\n# EOF")},
		"gave no sample":         {good, file(t, `{"metric":{"__name__":"a"},"values":[],"timestamps":[]}`)},
	} {
		stdout, stderr := invoke(t, 1, append([]string{"import", "--storage.path", t.TempDir()}, args...)...)
		require.Contains(t, stderr, phrase)
		require.NotContains(t, stdout, "Checked:")
	}
	invoke(t, 0, "import", "--storage.path", t.TempDir(), "--match=a", good, file(t, "b 1 1\n# EOF"))
}

func TestScrapeIsStampedAndRelabelled(t *testing.T) {
	url := serve(t)
	stdout, _ := invoke(t, 0, "import", "--url", url, "--timestamp", "2026-01-13T10:00:00Z",
		"--relabel-config", file(t, "- {source_labels: [__name__], regex: go_.*, action: drop}"), file(t, "up 1\ngo_threads 9\n"))
	require.Contains(t, stdout, "Dropped 1 samples by relabelling.\nChecked: the store has all 1 samples")
	answer, err := client.Get(t.Context(), url+"/api/v1/query?query=timestamp(up)&time=1768298460")
	require.NoError(t, err)
	require.Contains(t, string(answer), `"1768298400"`)
}

func TestOfflineImportGoesByTheStoredRetention(t *testing.T) {
	dir, old := t.TempDir(), file(t, "a 1 1\n# EOF")
	invoke(t, 0, "import", "--storage.path", dir, "--config.file", file(t, "retention: {time: 1y}"), old)
	for range 2 {
		_, stderr := invoke(t, 0, "import", "--storage.path", dir, old)
		require.Contains(t, stderr, "Warning: 1 of the samples are older than the retention")
	}
}

func TestEndDateIncludesThatDay(t *testing.T) {
	dir, text := t.TempDir(), file(t, "a 1 1700006399.999\na 1 1700006400\na 1 1700092799.999\na 1 1700092800\n# EOF")
	day := []string{"--start=2023-11-15", "--end=2023-11-15"}
	require.EqualValues(t, 2, analyzed(t, append(day, text)...).Samples)
	invoke(t, 0, "import", "--storage.path", dir, text)
	stdout, _ := invoke(t, 0, append([]string{"export", "--storage.path", dir, t.TempDir()}, day...)...)
	require.Contains(t, stdout, "Exported 2 samples")
}

func TestAnalyzeScalesByTheTimeThatHasSamples(t *testing.T) {
	var text strings.Builder
	for _, day := range []int{0, 30} {
		for minute := range 721 {
			fmt.Fprintf(&text, "reqs_total{code=\"200\"} %d %d\n", minute, 1699920000000+(day*1440+minute)*60_000)
		}
	}
	report := analyzed(t, file(t, text.String()))
	require.Nil(t, report.Numbers)
	require.Equal(t, 30*24*time.Hour+12*time.Hour, report.End.Sub(report.Start))
	require.InEpsilon(t, report.Here.Total, report.PerDay.Here, 0.01)
	require.InEpsilon(t, 365*text.Len(), report.PerYear.Now, 0.01)
	require.Nil(t, analyzed(t, file(t, "host 1 2\nother 3 4\n")).Store, "a table is no exposition")
}

func TestAnalyzeFindsDebiansDirectoryAndLeavesOutItsLog(t *testing.T) {
	dir := t.TempDir()
	db, err := tsdb.Open(filepath.Join(dir, "metrics2"), nil, nil, tsdb.DefaultOptions(), nil)
	require.NoError(t, err)
	appender := db.Appender(t.Context())
	for at := range int64(1000) {
		_, err := appender.Append(0, labels.FromStrings("__name__", "up"), 1700000000000+1000*at, 1)
		require.NoError(t, err)
	}
	require.NoError(t, appender.Commit())
	require.NoError(t, db.Close())
	report := analyzed(t, dir)
	require.EqualValues(t, 1000, report.Samples)
	require.Greater(t, report.Now.Log, int64(5000))
	require.Equal(t, report.Now.Timestamps+report.Now.Values, report.Now.Total)
	require.Less(t, report.Now.Total, int64(1000))
}

func TestTimeLeftGoesByThePaceOfThisRun(t *testing.T) {
	bar := newProgressBar(new(strings.Builder), "x", false)
	bar.Set(50, 100)
	require.Equal(t, "x: 60%, 4m0s left", bar.describe(60, 100, time.Minute))
	require.Equal(t, "x: 2.0 KiB read", bar.describe(2048, 0, time.Minute))
}
