//go:build e2e

package e2e

import (
	"math"
	"math/rand/v2"
	"net/http"
	neturl "net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// writeCluster sends the series of a real cluster for 16 days up to now, with made-up values
// and few scrapes. For the last four days, cAdvisor is scraped twelve times as often.
func writeCluster(t *testing.T, url string) {
	cluster, err := realdata.LoadCluster(realdata.Path(t, "kubernetes"))
	require.NoError(t, err)
	const day, interval = 24 * time.Hour, 4 * time.Hour
	random, now := rand.New(rand.NewPCG(1, 2)), time.Now()
	var request client.Request
	for _, s := range slices.Concat(cluster.ControlPlane, cluster.Node, slices.Concat(cluster.Pods...)) {
		var times []int64
		var values []float64
		job, value := s.Labels.Get("job"), s.Value
		for age := 16 * day; age >= 0; age -= interval / 12 {
			if age%interval != 0 && (job != "cadvisor" || age > 4*day) {
				continue
			}
			if job != "kube-state-metrics" {
				value += math.Round(s.Value * random.Float64() / 10)
			}
			times, values = append(times, now.Add(-age).UnixMilli()), append(values, value)
		}
		if request.Add(serieskey.Append(nil, s.Labels), times, values); request.Samples > 100_000 {
			require.NoError(t, client.Send(t.Context(), url, request.Take()))
		}
	}
	require.NoError(t, client.Send(t.Context(), url, request.Take()))
}

const (
	protectiveRules = `
retention: {rules: [{match: '{job="apiserver", verb="DELETE"}', time: 10y}]}
ageing: [{match: '{job="apiserver", verb="DELETE"}', exact: true}]
query: {lookback_delta: 5h}
rule_files: [rules.yml]
rules: {evaluation_interval: 1s, query_offset: 1s, fill: false}
`
	clusterRules = `
groups:
- name: kubernetes-resources
  rules:
  - {record: 'node_namespace_pod_container:container_memory_working_set_bytes:sum', expr: 'sum by (namespace, pod) (container_memory_working_set_bytes)'}
  - {record: 'pods:clashing', expr: 'kube_pod_info * on () kube_pod_info'}
  - {alert: KubePodIsThere, expr: 'kube_pod_info{namespace="kube-system"}', labels: {severity: warning}}
  - {alert: KubeNodeIsThere, expr: 'kube_node_info', for: 1h}
`
)

func TestCostOfAClusterInChromium(t *testing.T) {
	adapter := start(t, configure(t, newAdapter(t, withReadToken+protectiveRules, "--web.route-prefix=/inner"), "rules.yml", clusterRules))
	url := adapter.URL() + "/inner"
	writeCluster(t, url)
	_, err := client.Do(t.Context(), http.MethodPost, url+"/api/v1/admin/tsdb/compact", http.Header{"Authorization": {"Bearer " + pagesAdminToken}}, nil)
	require.NoError(t, err)
	b := newTab(t, url)
	b.open("/")
	growth := b.text("#growth")
	b.picture("cluster-status")

	b.open("/cost")
	require.Equal(t, growth, b.text("#total-growth"))
	b.click("#unread summary")
	require.Contains(t, b.text("#unread .rules"), `still keep {job="apiserver", verb="DELETE"} exact`)
	b.inspect("cluster-cost")

	b.follow(`[aria-label="Group by"] a[href$="by=job"]`)
	b.picture("cluster-jobs")
	b.follow(`a[href*="range=7d"]`)
	b.follow(`th a[href*="sort=growth"]`)
	require.Equal(t, "cadvisor", b.text(".drill"))
	require.Equal(t, "cadvisor", b.text("#chart .keys a"))
	require.Regexp(t, `^\+\d{3}%$`, b.text(`[data-title="Trend"]`))
	require.GreaterOrEqual(t, b.count("#chart .column"), 7)
	b.inspect("cluster-growth")
	b.follow("#chart a:nth-last-of-type(2) .row0")
	require.Equal(t, 72, b.count("#chart .column"), "a day has bars of 15 minutes, and three of four have a scrape")
	b.picture("cluster-day")

	unread := func() string {
		b.open("/cost?range=7d")
		_, text, _ := strings.Cut(b.text("#unread .heading"), "UTC: ")
		metrics, _, _ := strings.Cut(text, " ")
		return metrics
	}
	before := unread()
	b.open("/cost?by=job&range=7d&sort=series")
	b.follow(".graph")
	b.awaitText("#took", "1 series")
	require.Equal(t, "1w", b.parameter("range"))
	b.picture("cluster-graph")
	require.Equal(t, before, unread())

	b.open("/rules")
	require.Equal(t, "1", b.text("#failing"))
	b.click(".rule summary")
	b.inspect("rules")
	b.open("/trial?name=KubePodIsThere&interval=10m&query=" + neturl.QueryEscape(`time() - timestamp(kube_pod_info{pod=~"etcd.*|coredns.*"}) > 3 * 3600`) + "&range=1d")
	require.Contains(t, b.text("#verdict"), "It would")
	b.inspect("trial")
}
