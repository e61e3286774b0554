//go:build e2e

package e2e

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestComposeFile(t *testing.T) {
	adapter, prometheus := peers.FreeAddress(), peers.FreeAddress()
	composeUp(t, "deploy/compose.yml", []string{
		"ADAPTER_IMAGE=" + adapterImage(t), "PROMETHEUS_IMAGE=" + peerImage(t, "prometheus", peers.Prometheus),
		"ADAPTER_PORT=" + portOf(adapter), "PROMETHEUS_PORT=" + portOf(prometheus),
	}, "adapter", "prometheus")
	awaitAnswer(t, "http://"+adapter, `up{job="dexor-adapter"} == 1`)
	awaitReady(t, "http://"+prometheus)
	rules, err := apiOf(t, "http://"+prometheus).Rules(t.Context(), nil)
	require.NoError(t, err)
	require.Len(t, rules.Groups, 1)
	// This series never passed through that Prometheus.
	write(t, "http://"+adapter, noise(1))
	awaitAnswer(t, "http://"+prometheus, `count_over_time(noise[100y]) == 5000`)
}

func TestDashboardAndAlertsUseRealMetrics(t *testing.T) {
	t.Parallel()
	other := start(t, newAdapter(t, "{}"))
	adapter := start(t, newAdapter(t, "limits: {max_series_by: {label: n, each: 100000, overrides: {'00000': 1}}}\npeers: [{url: '"+other.URL()+"'}]\n"+directoryBucket(t.TempDir(), "100y")))
	write(t, adapter.URL(), realdata.Containers(1, 5))
	admin(t, adapter.URL(), "compact")
	second := noise(0)[0]
	second.Labels = labels.FromStrings("__name__", "second", "n", second.Labels.Get("n"))
	require.Error(t, client.Write(t.Context(), adapter.URL(), append(noise(0), second)), "over the limit")
	start(t, newPrometheus(t, "scrape_configs: [{job_name: dexor-adapter, scrape_interval: 500ms, static_configs: [{targets: ['"+adapter.Address+"']}]}]"+remoteWrite(adapter.URL(), "")))
	awaitScrapes(t, adapter.URL())

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text := readFile(t, inCheckout("deploy/grafana/dashboards/dexor-adapter.json"))
	require.NoError(t, json.Unmarshal([]byte(text), &dashboard))
	require.NotEmpty(t, dashboard.Panels)
	variables := strings.NewReplacer("$instance", adapter.Address, "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		require.NotEmpty(t, panel.Targets)
		for _, target := range panel.Targets {
			awaitAnswer(t, adapter.URL(), "("+variables.Replace(target.Expr)+") >= 0")
		}
	}
	for _, name := range regexp.MustCompile(`dexor_\w+`).FindAllString(text+readFile(t, inCheckout("deploy/alerts.yml")), -1) {
		require.NotEmpty(t, now(name).ask(t, adapter.URL()), name)
	}
}

func TestPromtoolAcceptsRulesAndConfigs(t *testing.T) {
	runProgram(t, peers.Promtool, "check", "config", "--lint-fatal", inCheckout("deploy/prometheus.yml"), inCheckout("deploy/thanos/prometheus.yml"))
	runProgram(t, peers.Promtool, "test", "rules", inCheckout("e2e/testdata/alerts_test.yml"))
}

// No cluster is at hand, so this runs the image as the StatefulSet describes it.
func TestKubernetesPodRunsInDocker(t *testing.T) {
	objects := readWorkload(t, "deploy/kubernetes.yml")
	pod, config, health := objects.Spec.Template.Spec.Containers[0], t.TempDir()+"/config.yml", peers.FreeAddress()
	require.NoError(t, os.WriteFile(config, []byte(objects.Data["config.yml"]), 0o644))
	startContainer(t, append([]string{"--read-only", "--cap-drop=ALL", "-p", health + ":9202", "-v", config + ":/etc/dexor-adapter/config.yml:ro", adapterImage(t)}, pod.Args...)...)
	awaitReady(t, "http://"+health)
	for _, p := range []probe{pod.Liveness, pod.Readiness} {
		_, err := client.Get(t.Context(), "http://"+health+p.HTTPGet.Path)
		require.NoError(t, err)
	}
}
