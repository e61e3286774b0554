//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

const (
	allTokens = `
auth:
  write: {token_files: [write.token]}
  read: {token_files: [read.token]}
  admin: {token_files: [admin.token]}
`
	sumRule = "groups: [{name: own, rules: [{record: 'all:up', expr: 'sum(up)'}]}]"
)

// startByTheDocs starts an adapter with all tokens, and a Prometheus with all that the pages about senders recommend.
func startByTheDocs(t *testing.T) (adapter, prometheus *peers.Server) {
	adapter = start(t, withToken(t, newAdapter(t, allTokens+printed(t, "ha:", nil))))
	_, shop, _ := strings.Cut(startTarget(t), "scrape_configs:\n")
	settings := printed(t, "global:", nil) + "  scrape_interval: 1s\n  evaluation_interval: 1s\n" +
		printed(t, "remote_write:", adapter) + "    queue_config: {batch_send_deadline: 100ms}\n" + printed(t, "remote_read:", adapter) +
		strings.Replace(printed(t, "rule_files:", adapter), "alerts.yml", "alerts.yml, own.yml", 1) + shop
	prometheus = withToken(t, newPrometheus(t, settings, strings.Fields(printed(t, "prometheus --", nil))[2:]...))
	configure(t, prometheus, "alerts.yml", readFile(t, inCheckout("deploy/alerts.yml")))
	return adapter, start(t, configure(t, prometheus, "own.yml", sumRule))
}

// awaitCleanAnswer also fails on a warning, which is all that Prometheus makes of a remote read that fails.
func awaitCleanAnswer(t *testing.T, url, expr string) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		answer, warnings, _, err := apiOf(c, url).Query(t.Context(), expr, time.Now())
		require.NoError(c, err)
		require.Empty(c, warnings)
		require.NotEmpty(c, answer.String(), expr)
	})
}

func TestAllThatTheDocsRecommendInOnePrometheus(t *testing.T) {
	t.Parallel()
	adapter, prometheus := startByTheDocs(t)
	var history client.Request
	history.Add(serieskey.Append(nil, labels.FromStrings("__name__", "old", "cluster", "eu")), []int64{time.Now().AddDate(0, -1, 0).UnixMilli()}, []float64{1})
	header := client.Protobuf.Clone()
	header.Set("Authorization", "Bearer "+writeToken)
	_, err := client.Do(t.Context(), http.MethodPost, adapter.URL()+"/api/v1/write", header, history.Take())
	require.NoError(t, err)

	// Being new, it asks the adapter in every query, and so gets its own series back.
	requireOneOfEach := func() {
		t.Helper()
		awaitScrapes(t, prometheus.URL())
		awaitCleanAnswer(t, prometheus.URL(), `count(up) == 2 and sum(up) == 2 and max(max_over_time(all:up[1h])) == 2
			and count(up * on (job) group_left () dexor_build_info) == 1 and count(last_over_time(old[1y])) == 1`)
	}
	awaitAnswer(t, prometheus.URL(), "dexor_samples_appended_total > 5000")
	requireOneOfEach()
	require.Empty(t, now(`ALERTS{alertstate="firing"}`).ask(t, prometheus.URL()))
	require.Zero(t, metric(t, prometheus.URL(), "prometheus_remote_storage_samples_failed_total"))

	restoreWithTokens(t, adapter, prometheus)
	requireOneOfEach()

	// A stale token.
	configure(t, adapter, "write.token", "the-next-token\n").Signal(syscall.SIGHUP)
	awaitAnswer(t, prometheus.URL(), `ALERTS{alertname="DexorLosesWrites", alertstate="firing", code="401"}`)

	// With data of more than four hours ago, its rules outlive an adapter that hangs.
	prometheus.Kill()
	configure(t, prometheus, "yesterday.om", fmt.Sprintf("yesterday 1 %d\n# EOF\n", time.Now().AddDate(0, 0, -1).Unix()))
	runProgram(t, peers.Promtool, "tsdb", "create-blocks-from", "openmetrics", filepath.Join(prometheus.Dir, "yesterday.om"), prometheus.Data())
	adapter.Signal(syscall.SIGSTOP)
	restart(t, prometheus)
	awaitCleanAnswer(t, prometheus.URL(), `ALERTS{alertname="DexorDown"} and on () all:up == 1`)
}

// restoreWithTokens follows docs/backup.md, and loses the time since the backup on the way.
func restoreWithTokens(t *testing.T, adapter, prometheus *peers.Server) {
	m := newManual(t, "docs/backup.md", adapter.Dir, map[string]string{"127.0.0.1:9201": adapter.Address, "127.0.0.1:9090": prometheus.Address, "/mnt/backup": t.TempDir()})
	curlWith := func(token string) string {
		return fmt.Sprintf(`curl() { command curl -H "Authorization: Bearer %s" "$@"; }`, token)
	}
	require.Contains(t, m.run(m.blocks("Back up", "sh")[1]), "It is whole")
	awaitScrapes(t, prometheus.URL())
	lost := time.Now().Add(-time.Second)
	require.NoError(t, adapter.Stop())
	steps := m.blocks("Restore", "sh")
	require.Contains(t, m.run(steps[0], steps[1]), "Restored backup 1")
	restart(t, adapter)
	require.Regexp(t, `"value":\[[\d.]+,"[1-9]`, m.run(curlWith(readToken), steps[2]))
	m.run(steps[len(steps)-1])

	ask := func(expr string) string {
		return m.run(curlWith(readToken), fmt.Sprintf("curl -fsS %s/api/v1/query -d time=%d --data-urlencode 'query=%s'", adapter.URL(), lost.Unix(), expr))
	}
	require.Contains(t, ask(`count(count_over_time(up[2s]))`), `"2"]`, "the gap is filled")
	require.Contains(t, ask(`count(count_over_time(up[1y])) + count(count_over_time(old[1y]))`), `"3"]`, "and no series is there twice")
}
