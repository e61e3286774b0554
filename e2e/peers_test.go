//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

const (
	configOfBothNodes = `
peers:
  - url: http://node-a:9201
  - url: http://node-b:9201
rule_files: [rules.yml]
rules: {evaluation_interval: 1s, query_offset: 1s}
`
	// Prometheus gives up on node-b's samples after seconds, as it otherwise does after two hours.
	configOfTheirSender = `
scrape_configs:
  - {job_name: prometheus, scrape_interval: 1s, scrape_native_histograms: true, static_configs: [{targets: ["127.0.0.1:9090"]}]}
remote_write:
  - {url: "http://node-a:9201/api/v1/write", send_native_histograms: true, remote_timeout: 3s, queue_config: {batch_send_deadline: 200ms, max_backoff: 500ms}}
  - {url: "http://node-b:9201/api/v1/write", send_native_histograms: true, remote_timeout: 3s, queue_config: {batch_send_deadline: 200ms, max_backoff: 500ms, sample_age_limit: 8s}}
`
)

// dockerObject makes a network or a volume, which ends with the test.
func dockerObject(t *testing.T, kind, name string) string {
	run(t, "docker", kind, "create", dockerName(name))
	t.Cleanup(func() { run(t, "docker", kind, "rm", dockerName(name)) })
	return dockerName(name)
}

func TestPeersHealAnOutageAndALostVolume(t *testing.T) {
	image, files := adapterImage(t), t.TempDir()
	require.NoError(t, os.Chmod(files, 0o755))
	for name, text := range map[string]string{
		"config.yml": configOfBothNodes, "prometheus.yml": configOfTheirSender,
		"rules.yml": "groups: [{name: g, rules: [{record: scrapes:count, expr: 'sum(count_over_time(up[3s]))'}]}]",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(files, name), []byte(text), 0o644))
	}
	// The test reaches each container through a network of its own, so that the cluster's can be cut.
	cluster := dockerObject(t, "network", "cluster")
	serve := func(name, port string, args ...string) (id, url string) {
		address := peers.FreeAddress()
		id = startContainer(t, append([]string{"--network", dockerObject(t, "network", name+portOf(address)), "-p", address + ":" + port, "-v", files + ":/config:ro"}, args...)...)
		run(t, "docker", "network", "connect", "--alias", name, cluster, id)
		awaitReady(t, "http://"+address)
		return id, "http://" + address
	}
	node := func(name, volume string) (id, url string) {
		return serve(name, "9201", "-v", dockerObject(t, "volume", volume)+":/data", image, "--config.file=/config/config.yml")
	}
	awaitCaughtUp := func(url string) {
		eventually(t, func(c *assert.CollectT) {
			_, err := client.Get(t.Context(), url+"/-/caught-up")
			require.NoError(c, err)
		})
	}
	idA, a := node("node-a", "first")
	_, err := client.Get(t.Context(), a+"/-/caught-up")
	require.Equal(t, http.StatusServiceUnavailable, statusOf(err), "it is empty, and has not seen its peer")
	idB, b := node("node-b", "second")
	_, prometheus := serve("prometheus", "9090", peerImage(t, "sender-of-peers", peers.Prometheus), "--config.file=/config/prometheus.yml", "--storage.tsdb.path=/tmp/data")
	awaitAnswer(t, b, "count_over_time(up[1m]) > 2")
	awaitCaughtUp(a)
	awaitCaughtUp(b)
	began := time.Now().Truncate(time.Second)

	requireEverySample := func(urls ...string) {
		end := time.Now().Truncate(time.Second)
		awaitAnswer(t, prometheus, fmt.Sprintf("timestamp(up) > %d", end.Unix()+1))
		span := v1.Range{Start: began, End: end, Step: time.Second}
		all := now(fmt.Sprintf(`{job="prometheus"}[1h] @ %d`, end.Unix()))
		want, wantRule := all.ask(t, prometheus), question{`sum(count_over_time(up[3s]))`, span}.ask(t, prometheus)
		require.NotEmpty(t, want)
		for _, url := range urls {
			eventually(t, func(c *assert.CollectT) {
				require.True(c, assert.ObjectsAreEqual(want, all.ask(c, url)), "%s lacks samples", url)
				require.Equal(c, wantRule, question{`sum(scrapes:count)`, span}.ask(c, url))
			})
			require.Zero(t, metric(t, url, "dexor_rules_yielding"))
		}
	}

	run(t, "docker", "network", "disconnect", cluster, idB)
	awaitAnswer(t, prometheus, fmt.Sprintf("timestamp(up) > %d", time.Now().Unix()+16))
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, b, "dexor_peer_up")) })
	awaitCaughtUp(a)
	run(t, "docker", "network", "connect", "--alias", "node-b", cluster, idB)
	requireEverySample(b)
	require.Greater(t, metric(t, b, "dexor_peer_pulled_samples_total"), 1000.0)

	run(t, "docker", "kill", idA)
	_, a = node("node-a", "third")
	awaitCaughtUp(a)
	require.NotEmpty(t, now(fmt.Sprintf("up @ %d", began.Unix())).ask(t, a), "it says that it has caught up")
	requireEverySample(a, b)
}
