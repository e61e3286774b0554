//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// One Prometheus writes itself to an adapter under a prefix, and another federates from there.
func TestPrometheusFederatesUnderARoutePrefix(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, "external_labels: {site: eu}\nauth: {read: {tokens: [reader]}, admin: {tokens: [admin]}}", "--web.route-prefix=/long/term"))
	sender := newPrometheus(t, "")
	start(t, configure(t, sender, "prometheus.yml", fmt.Sprintf(`
scrape_configs: [{job_name: sender, scrape_interval: 500ms, scrape_native_histograms: true, static_configs: [{targets: [%q]}]}]
remote_write: [{url: '%s/long/term/api/v1/write', send_native_histograms: true, queue_config: {batch_send_deadline: 100ms}}]
`, sender.Address, adapter.URL())))
	global := start(t, newPrometheus(t, fmt.Sprintf(`
scrape_configs:
  - job_name: text
    scrape_protocols: [PrometheusText1.0.0]
    params: {'match[]': ['{__name__=~"up|prometheus_http_request_duration_seconds"}']}
    <<: &federation
      scrape_interval: 1s
      honor_labels: true
      metrics_path: /long/term/federate
      authorization: {credentials: reader}
      static_configs: [{targets: [%q]}]
  - job_name: protobuf
    scrape_native_histograms: true
    params: {'match[]': ['{job="sender", __name__!="up"}']}
    <<: *federation
`, adapter.Address)))
	awaitAnswer(t, global.URL(), fmt.Sprintf(`up{job="sender", site="eu", instance=%q} == 1`, sender.Address))
	awaitAnswer(t, global.URL(), `histogram_quantile(0.5, prometheus_http_request_duration_seconds{job="sender", site="eu", handler="/metrics"}) > 0`)
	awaitAnswer(t, global.URL(), `count(up{job=~"text|protobuf"} == 1) == 2`)
}

func TestImportFromAPrometheusThatReadsBackReadsNoMetric(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, ""))
	prometheus := start(t, newPrometheus(t, fmt.Sprintf("global: {external_labels: {cluster: one}}\nremote_read: [{url: %q, read_recent: true}]", adapter.URL()+"/api/v1/read")))
	var series []realdata.Series
	for _, name := range []string{"up", "first", "second"} {
		series = append(series, realdata.Series{Labels: labels.FromStrings("__name__", name, "job", "j"), Times: []int64{time.Now().UnixMilli()}, Values: []float64{1}})
	}
	write(t, prometheus.URL(), series)
	unread := func() int {
		text, err := client.Get(t.Context(), adapter.URL()+"/api/v1/cost")
		require.NoError(t, err)
		var answer struct {
			Data struct{ Unread struct{ Metrics int } }
		}
		require.NoError(t, json.Unmarshal(text, &answer))
		return answer.Data.Unread.Metrics
	}
	for _, flags := range [][]string{nil, {"--match", `{job="j"}`}, {"--no-external-labels"}} {
		runProgram(t, peers.Adapter, append([]string{"import", "--url", adapter.URL(), prometheus.URL()}, flags...)...)
		require.Equal(t, len(series), unread(), flags)
	}
	runProgram(t, peers.Adapter, "import", "--url", start(t, newAdapter(t, "")).URL(), adapter.URL())
	_, err := client.Get(t.Context(), prometheus.URL()+"/api/v1/series?match[]=first")
	require.NoError(t, err)
	require.Equal(t, len(series), unread())
	awaitAnswer(t, prometheus.URL(), "first")
	require.Eventually(t, func() bool { return unread() == len(series)-1 }, time.Minute, 100*time.Millisecond)
}
