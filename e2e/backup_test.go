//go:build e2e

package e2e

import (
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const deleteAll = `delete_series?match[]={__name__=~".%2B"}`

func TestBackupAndRestoreByTheDocs(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, ""))
	prometheus := start(t, withSet(t, newPrometheus(t, ""), "promscale"))
	m := newManual(t, "docs/backup.md", adapter.Dir, map[string]string{"127.0.0.1:9201": adapter.Address, "127.0.0.1:9090": prometheus.Address, "/mnt/backup": t.TempDir()})
	series := realdata.MustLoad(t, "steady")
	write(t, adapter.URL(), series)
	require.Contains(t, m.run(m.blocks("Snapshots", "sh")...), "is intact")
	left, err := os.ReadDir(filepath.Join(adapter.Data(), "snapshots"))
	require.NoError(t, err)
	require.Empty(t, left)
	require.Contains(t, m.run(m.blocks("Back up", "sh")[0]), "428,608 samples")
	require.Regexp(t, `(?s)whole.*Every file was read.*nothing to remove`, m.run(m.blocks("List, check and prune", "sh")...))
	admin(t, adapter.URL(), deleteAll)
	admin(t, adapter.URL(), "clean_tombstones")

	ours := strings.NewReplacer("2026-01-31T12:00:00Z", "now", `job="node"`, `job=~".*"`, "2025-01-01", "2015-01-01")
	require.Contains(t, m.run(ours.Replace(m.blocks("Get deleted series back", "sh")[0])), "the store has all 428,608 samples")
	requireSeries(t, adapter.URL(), series)
	admin(t, adapter.URL(), deleteAll)

	require.NoError(t, adapter.Stop())
	steps := m.blocks("Restore", "sh")
	require.Contains(t, m.run(steps[0], steps[1]), "Restored backup 1")
	restart(t, adapter)
	requireSeries(t, adapter.URL(), series)
	require.Regexp(t, `"value":\[[\d.]+,"[1-9]`, m.run(steps[2]))
	require.Regexp(t, allChecked, m.run(steps[3]))

	// The schedule takes the command's backup for its latest.
	configure(t, adapter, "config.yml", m.blocks("On a schedule", "yaml")[0]).Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) {
		require.Positive(c, metric(c, adapter.URL(), "dexor_backup_last_success_timestamp_seconds"))
	})
	require.NotContains(t, adapter.Log(), "Made a backup")
}

func TestBackupToMockOfS3(t *testing.T) {
	t.Parallel()
	testBackupToS3(t, startMemoryS3(t))
}

func TestBackupToSeaweedFS(t *testing.T) { testBackupToS3(t, startSeaweedFS(t)) }

// testBackupToS3 backs up a node whose blocks are only in a bucket of its own, and then loses both.
func testBackupToS3(t *testing.T, s3 string) {
	keys := []string{"S3_ACCESS_KEY=" + accessKey, "S3_SECRET_KEY=" + secretKey}
	own := t.TempDir()
	node := newAdapter(t, directoryBucket(own, "1s"))
	node.Env = keys
	start(t, node)
	m := newManual(t, "docs/backup.md", node.Dir, map[string]string{"127.0.0.1:9201": node.Address, "s3.example.com": s3})
	m.env = append(m.env, keys...)
	bucketFile := m.blocks("To a bucket", "yaml")[0] + "  region: us-east-1\n  insecure: true\n  part_size: 5242880\n"
	configure(t, node, "backups.yml", bucketFile)

	var series []realdata.Series
	add := func(count int) {
		for range count {
			next := noise(len(series))
			write(t, node.URL(), next)
			series = append(series, next...)
		}
	}
	add(170) // enough for an upload in parts
	admin(t, node.URL(), "compact")
	require.Greater(t, metric(t, node.URL(), "dexor_block_evicted_bytes"), 5.0*(1<<20))
	add(2)

	killBackupHalfway(m, node)
	require.EqualValues(t, 1, metric(t, node.URL(), "dexor_backup_pins"))
	_, err := command(node.Dir, m.env, "bash", "-c", "dexor-adapter restore --storage.path nothing backups.yml")
	require.ErrorContains(t, err, "has no whole backup")
	require.Contains(t, m.run(m.blocks("To a bucket", "sh")...), "860,000 samples")
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, node.URL(), "dexor_backup_pins")) })

	add(1)
	schedule := "\nbackup:\n  interval: 1s\n  keep: 1\n  bucket:" + strings.ReplaceAll(bucketFile, "\n", "\n    ") + "\n"
	configure(t, node, "config.yml", directoryBucket(own, "1s")+schedule).Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) {
		require.Regexp(c, `Made a backup.* copied="[\d.]+ KiB" pruned=1`, node.Log())
	})
	require.Zero(t, metric(t, node.URL(), "dexor_backup_failures_total"))

	node.Kill()
	require.NoError(t, os.RemoveAll(node.Data()))
	require.NoError(t, os.RemoveAll(own))
	require.Contains(t, m.run("dexor-adapter backup --verify backups.yml", "dexor-adapter restore --storage.path data backups.yml"), "865,000 samples")
	restart(t, configure(t, node, "config.yml", directoryBucket(own, "1s")))
	requireSeries(t, node.URL(), series)
	admin(t, node.URL(), `delete_series?match[]={n="00007"}`)
	admin(t, node.URL(), "compact")
	require.Contains(t, m.run("dexor-adapter import --url "+node.URL()+` --match '{n="00007"}' backups.yml`), "the store has all 5,000 samples")
	requireSeries(t, node.URL(), series)
	require.NotContains(t, node.Log(), secretKey)
}

// killBackupHalfway is kill -9 when the command asks for the second piece of a block.
func killBackupHalfway(m *manual, node *peers.Server) {
	ctx, kill := context.WithTimeout(m.t.Context(), 5*time.Minute)
	defer kill()
	proxy := &httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", node.Address
	}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if offset := r.URL.Query().Get("offset"); offset != "" && offset != "0" {
			kill()
			<-r.Context().Done()
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	defer server.Close()
	program, err := peers.Adapter()
	require.NoError(m.t, err)
	cmd := exec.CommandContext(ctx, program, "backup", "--url", server.URL, "backups.yml")
	cmd.Dir, cmd.Env = m.dir, append(os.Environ(), m.env...)
	out, err := cmd.CombinedOutput()
	require.ErrorContains(m.t, err, "killed", "%s", out)
}
