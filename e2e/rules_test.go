//go:build e2e

package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

func newAlertmanager(t *testing.T) *peers.Server {
	path, err := exec.LookPath(cmp.Or(os.Getenv("DEXOR_ALERTMANAGER"), "prometheus-alertmanager"))
	need(t, "Alertmanager in $DEXOR_ALERTMANAGER", err)
	address := peers.FreeAddress()
	return configure(t, &peers.Server{
		Program: func() (string, error) { return path, nil }, Address: address, Ready: "/-/ready", Dir: t.TempDir(),
		Args: []string{"--config.file=config.yml", "--storage.path=data", "--web.listen-address=" + address, "--cluster.listen-address="},
	}, "config.yml", "{route: {receiver: nobody}, receivers: [{name: nobody}]}")
}

const (
	// copiedRule runs in both Prometheus and the adapter.
	copiedRule  = "groups:\n- name: copied\n  interval: 1s\n  rules: [{record: 'job:up:sum', expr: sum by (job) (up)}]\n"
	adapterRule = copiedRule + `
- name: second
  rules:
  - {record: scrapes:most, expr: 'max_over_time(scrapes:count[4s])'}
  - {alert: Scraped, expr: max(up) == 1, for: 2s}
- name: first
  rules: [{record: scrapes:count, expr: 'sum(count_over_time(up[3s]))'}]
`
)

func TestRulesBesidePrometheusAndAlertmanager(t *testing.T) {
	t.Parallel()
	alertmanager := start(t, newAlertmanager(t))
	node := func(replica string) *peers.Server {
		return start(t, configure(t, newAdapter(t, fmt.Sprintf(`
rule_files: [rules.yml]
rules: {evaluation_interval: 1s, query_offset: 1s}
external_labels: {region: eu, dexor_replica: %s}
alerting: {alertmanagers: [{static_configs: [{targets: [%q]}]}]}
`, replica, alertmanager.Address), "--web.external-url=http://127.0.0.1/dexor", "--web.route-prefix=/"), "rules.yml", adapterRule))
	}
	a, b := node("a"), node("b")
	prometheus := start(t, configure(t, newPrometheus(t, fmt.Sprintf(`
global: {external_labels: {cluster: one}}
rule_files: [rules.yml]
scrape_configs: [{job_name: alertmanager, scrape_interval: 500ms, static_configs: [{targets: [%q]}]}]
remote_write:
  - {url: '%s/api/v1/write', queue_config: {batch_send_deadline: 100ms, max_backoff: 500ms}}
  - {url: '%s/api/v1/write', queue_config: {batch_send_deadline: 100ms, max_backoff: 500ms}}
`, alertmanager.Address, a.URL(), b.URL())), "rules.yml", copiedRule))

	const firing = `ALERTS{alertstate="firing"}`
	awaitAnswer(t, a.URL(), firing)
	awaitAnswer(t, b.URL(), firing)
	began := time.Now().Truncate(time.Second).Add(-4 * time.Second)
	requireOneAlert := func() {
		eventually(t, func(c *assert.CollectT) {
			text, err := client.Get(t.Context(), alertmanager.URL()+"/api/v2/alerts")
			require.NoError(c, err)
			var alerts []struct {
				Labels       map[string]string
				GeneratorURL string
			}
			require.NoError(c, json.Unmarshal(text, &alerts))
			require.Len(c, alerts, 1)
			require.Equal(c, map[string]string{"alertname": "Scraped", "region": "eu"}, alerts[0].Labels)
			require.Contains(c, alerts[0].GeneratorURL, "http://127.0.0.1/dexor/graph?")
		})
	}
	requireOneAlert()

	// An outage. Prometheus is held up until the adapter has filled the gap without its backlog, which so comes late.
	a.Kill()
	killed := time.Now()
	awaitScrapes(t, prometheus.URL())
	prometheus.Signal(syscall.SIGSTOP)
	restart(t, a)
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, a.URL(), "dexor_rule_steps_pending")) })
	prometheus.Signal(syscall.SIGCONT)

	configure(t, a, "rules.yml", adapterRule+"- name: broken\n  rules: [{record: x, expr: 'sum('}]\n").Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) { require.Contains(c, a.Log(), "rules.yml: line 13: ") })
	awaitScrapes(t, a.URL())

	span := v1.Range{Start: began, End: time.Now().Add(-time.Second), Step: time.Second}
	for rule, expr := range map[string]string{
		`scrapes:count + 0`: `sum(count_over_time(up[3s]))`,
		`scrapes:most + 0`:  `max_over_time(sum(count_over_time(up[3s]))[4s:1s])`,
	} {
		want := question{expr, span}.ask(t, prometheus.URL())
		require.NotEmpty(t, want)
		eventually(t, func(c *assert.CollectT) {
			require.Equal(c, want, question{rule, span}.ask(c, a.URL()))
			require.Equal(c, want, question{rule, span}.ask(c, b.URL()))
		})
	}
	eventually(t, func(c *assert.CollectT) {
		require.Empty(c, question{`count(job:up:sum) > 1`, span}.ask(c, a.URL()), "the copied rule is doubled")
		require.EqualValues(c, 1, metric(c, a.URL(), "dexor_rules_yielding"))
	})
	require.Empty(t, question{`ALERTS{alertstate="pending"}`, v1.Range{Start: killed, End: span.End, Step: time.Second}}.ask(t, a.URL()))
	require.NotEmpty(t, now(firing).ask(t, a.URL()))
	requireOneAlert()
}
