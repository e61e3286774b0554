package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

const threeSeries = `# HELP a Some help.
# TYPE a gauge
a{job="x"} 1 1600000000
a{job="x"} 2 1700000000
a{job="y"} 3 1700000000
# TYPE b gauge
b 4 1700000000
# EOF
`

func ask(t *testing.T, url, path string) string {
	t.Helper()
	answer, err := client.Get(t.Context(), url+path)
	require.NoError(t, err)
	return string(answer)
}

func TestDeletedSeriesComeBackFromABackup(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "backups")
	bucket := filepath.Join(t.TempDir(), "bucket.yml")
	require.NoError(t, os.WriteFile(bucket, fmt.Appendf(nil, "{type: FILESYSTEM, prefix: backups, config: {directory: %q}}", filepath.Dir(folder)), 0o600))
	url := serve(t, "--web.enable-admin-api")
	invoke(t, 0, "import", "--url", url, file(t, threeSeries))
	stdout, _ := invoke(t, 0, "backup", "--url", url, folder)
	before := regexp.MustCompile(`Made backup 1 of (\S+) in .*: 4 samples`).FindStringSubmatch(stdout)[1]
	_, err := client.Admin(t.Context(), url, "delete_series?match[]=a")
	require.NoError(t, err)
	invoke(t, 0, "backup", "--url", url, bucket)
	require.Contains(t, ask(t, url, "/metrics"), "dexor_backup_pins 0")

	for _, source := range []string{folder, bucket} {
		_, stderr := invoke(t, 1, "import", "--url", url, "--match", "a", source)
		require.Contains(t, stderr, `was taken after a delete of {__name__="a"}`)
		require.EqualValues(t, 1, analyzed(t, source).Samples)
		require.EqualValues(t, 4, analyzed(t, "--at", before, source).Samples)
	}
	stdout, stderr := invoke(t, 0, "import", "--url", url, "--at", before, "--match", `{job="x"}`, "--match", `a{job="x"}`, "--start", "2023-01-01", bucket)
	require.Contains(t, stdout, "the store has all 1 samples")
	require.NotContains(t, stderr, "Warning")
	require.Contains(t, ask(t, url, "/api/v1/query?query=sum(sum_over_time(a[10y]))&time=1700000000"), `"2"]`)

	other := serve(t)
	invoke(t, 0, "import", "--url", other, "--at", before, folder)
	require.Contains(t, ask(t, other, "/api/v1/metadata"), "Some help.")
	_, stderr = invoke(t, 1, "import", "--url", other, "--at", before, file(t, threeSeries))
	require.Contains(t, stderr, "this holds none")

	dir := filepath.Join(t.TempDir(), "data")
	invoke(t, 0, "restore", "--storage.path", dir, "--at", before, bucket)
	stdout, _ = invoke(t, 0, "export", "--storage.path", dir, t.TempDir())
	require.Contains(t, stdout, "Exported 4 samples")
	_, stderr = invoke(t, 1, "restore", "--storage.path", dir, folder)
	require.Contains(t, stderr, "holds a store")

	stdout, _ = invoke(t, 0, "backup", "--list", folder)
	require.Regexp(t, `1 +`+before+` +4 +2020-09-13T12:26:40Z +2023-11-14T22:13:20Z .* whole\n2 `, stdout)
	stdout, _ = invoke(t, 0, "backup", "--prune", "--keep=1", "--force", folder)
	require.Contains(t, stdout, "Removed backup 1 of "+before)
	invoke(t, 0, "backup", "--verify", bucket)
	manifests, _ := filepath.Glob(filepath.Join(folder, "files", "manifest.*"))
	require.NoError(t, os.Truncate(manifests[0], 5))
	stdout, _ = invoke(t, 1, "backup", "--verify", folder)
	require.Contains(t, stdout, "not whole")
}

func TestABackupHasWhatAMistypedRetentionHides(t *testing.T) {
	dir, folder := t.TempDir(), t.TempDir()
	invoke(t, 0, "import", "--storage.path", dir, file(t, threeSeries))
	invoke(t, 0, "backup", "--url", serve(t, "--storage.path", dir, "--retention.time=6m"), folder)
	require.EqualValues(t, 4, analyzed(t, folder).Samples)
}

func TestAScheduledBackupHasTheStateOfRules(t *testing.T) {
	folder, dir := t.TempDir(), t.TempDir()
	rules := file(t, "groups: [{name: g, rules: [{record: r, expr: a}]}]")
	url := serve(t, "--config.file", file(t, fmt.Sprintf("rule_files: [%q]\nbackup: {directory: %q}", rules, folder)))
	require.Eventually(t, func() bool {
		return !strings.Contains(ask(t, url, "/metrics"), "dexor_backup_last_success_timestamp_seconds 0\n")
	}, time.Minute, 20*time.Millisecond)
	invoke(t, 0, "restore", "--storage.path", dir, folder)
	require.FileExists(t, filepath.Join(dir, "rules.json"))

	failing := serve(t, "--config.file", file(t, fmt.Sprintf("backup: {directory: %q}", dir)))
	require.Eventually(t, func() bool { return strings.Contains(ask(t, failing, "/"), "The scheduled backup fails") }, time.Minute, 20*time.Millisecond)
}

func TestSlipsOfABackup(t *testing.T) {
	data, folder, missing := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "missing")
	url := serve(t, "--storage.path", data)
	_, stderr := invoke(t, 0, "backup", "--url", url, folder)
	require.Contains(t, stderr, "has no samples")
	places := strings.NewReplacer("URL", url, "DATA", data, "FOLDER", folder, "MISSING", missing, "FILE", file(t, ""))
	for line, phrase := range map[string]string{
		"backup FOLDER":                                "give one of --url",
		"backup --url URL --list FOLDER":               "give one of --url",
		"backup --prune --keep 0 FOLDER":               "--prune needs --keep",
		"backup --url URL --keep 1 --dry-run FOLDER":   "go with --prune",
		"backup --url URL s3://bucket":                 "a .yml file",
		"backup --url URL MISSING.yml":                 "read the bucket's settings",
		"backup --url URL FILE":                        "neither a folder nor",
		"backup --url URL DATA":                        "is a data directory",
		"backup --url URL DATA/backups":                "lies within the store",
		"backup --url URL/api/v1 FOLDER":               "is not the base URL",
		"backup --list MISSING":                        "holds no backups",
		"restore --storage.path MISSING DATA":          "holds no backups",
		"restore --storage.path DATA FOLDER":           "is in use",
		"restore --storage.path FOLDER/data FOLDER":    "lies within",
		"restore --storage.path MISSING --at 5 FOLDER": "no whole backup from 1970",
		"verify --storage.path FOLDER":                 "holds backups, and is no data directory",
	} {
		_, stderr := invoke(t, 1, strings.Fields(places.Replace(line))...)
		require.Contains(t, stderr, phrase, line)
		require.NoDirExists(t, missing, line)
	}
}
