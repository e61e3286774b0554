//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

const writeToken, adminToken = "w7Kq2mXv9LpR4tYb", "a9Bx4kTe2WqM7yUc"

var codeBlock = regexp.MustCompile("(?s)(\n *)```\\w+(.*?)```")

// printed returns the one example in the pages about senders that has some text.
func printed(t *testing.T, text string, adapter *peers.Server) string {
	t.Helper()
	var found []string
	for _, page := range []string{"docs/senders.md", "docs/opentelemetry.md", "docs/ha-pairs.md", "docs/monitoring.md"} {
		for _, block := range codeBlock.FindAllStringSubmatch(readFile(t, inCheckout(page)), -1) {
			if example := strings.ReplaceAll(block[2], block[1], "\n")[1:]; strings.Contains(example, text) {
				found = append(found, example)
			}
		}
	}
	require.Len(t, found, 1, text)
	if adapter == nil {
		return found[0]
	}
	return strings.ReplaceAll(found[0], "127.0.0.1:9201", adapter.Address)
}

func withToken(t *testing.T, server *peers.Server) *peers.Server {
	configure(t, server, "read.token", readToken+"\n")
	configure(t, server, "admin.token", adminToken+"\n")
	return configure(t, server, "write.token", writeToken+"\n")
}

// newPlainAdapter has no admin API, which would need a token of its own.
func newPlainAdapter(t *testing.T, config string) *peers.Server {
	adapter := withToken(t, newAdapter(t, config))
	adapter.Args = slices.DeleteFunc(adapter.Args, func(arg string) bool { return arg == "--web.enable-admin-api" })
	return adapter
}

// startGuarded starts an adapter that needs the token.
func startGuarded(t *testing.T, more string) *peers.Server {
	return start(t, newPlainAdapter(t, printed(t, "auth:", nil)+more))
}

func lastHour() v1.Range { return v1.Range{Start: time.Now().Add(-time.Hour), End: time.Now()} }

func TestPrometheusSendsWhatTheDocsSay(t *testing.T) {
	const version2 = "    protobuf_message: io.prometheus.write.v2.Request\n"
	type received struct{ exemplars, metadata, native, customBuckets bool }
	for name, c := range map[string]struct {
		flags   bool
		version string
		want    received
	}{
		"as printed":        {true, version2, received{true, true, true, true}},
		"without the flags": {false, version2, received{false, false, true, true}},
		"over 1.0":          {true, "    metadata_config: {send_interval: 1s}\n", received{true, true, true, false}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			adapter := startGuarded(t, "")
			scrape := startTarget(t) + "    scrape_native_histograms: true\n    convert_classic_histograms_to_nhcb: true\n"
			var flags []string
			if c.flags {
				flags = strings.Fields(printed(t, "prometheus --", nil))[2:]
			}
			start(t, withToken(t, newPrometheus(t, scrape+strings.Replace(printed(t, "remote_write:", adapter), version2, c.version, 1), flags...)))
			awaitAnswer(t, adapter.URL(), "count_over_time(up[1m]) > 5")

			api, span := apiOf(t, adapter.URL()), lastHour()
			exemplars, err := api.QueryExemplars(t.Context(), "shop_requests_total", span.Start, span.End)
			require.NoError(t, err)
			metadata, err := api.Metadata(t.Context(), "shop_odd", "")
			require.NoError(t, err)
			require.Equal(t, c.want, received{
				exemplars: len(exemplars) > 0, metadata: len(metadata["shop_odd"]) > 0 && metadata["shop_odd"][0].Help == "Awkward floats.",
				native:        len(seriesOf(t, adapter.URL(), span, "shop_native_seconds")) > 0,
				customBuckets: len(seriesOf(t, adapter.URL(), span, "shop_classic_seconds")) > 0,
			})
		})
	}
}

func TestTokenGoesToTheSenderFirst(t *testing.T) {
	t.Parallel()
	adapter := start(t, newPlainAdapter(t, ""))
	ready := start(t, withToken(t, newPrometheus(t, startTarget(t)+printed(t, "remote_write:", adapter))))
	unready := start(t, newPrometheus(t, strings.Replace(startTarget(t), "job_name: shop", "job_name: unready", 1)+remoteWrite(adapter.URL(), "")))
	awaitAnswer(t, adapter.URL(), `up{job="shop"}`)
	configure(t, adapter, "config.yml", printed(t, "auth:", nil)).Signal(syscall.SIGHUP)
	const failed = "prometheus_remote_storage_samples_failed_total"
	eventually(t, func(c *assert.CollectT) { require.Positive(c, metric(c, unready.URL(), failed)) })
	awaitAnswer(t, adapter.URL(), fmt.Sprintf(`timestamp(up{job="shop"}) > %d`, time.Now().Unix()+1))
	require.Zero(t, metric(t, ready.URL(), failed))
}

func TestPairOfVmagents(t *testing.T) {
	t.Parallel()
	adapter, scrape := startGuarded(t, printed(t, "ha:", nil)), startTarget(t)
	for _, replica := range []string{"a", "b"} {
		agent := &peers.Server{Program: peers.Vmagent, Address: peers.FreeAddress(), Ready: "/health", Dir: t.TempDir()}
		agent.Args = append(strings.Fields(printed(t, "vmagent ", adapter))[1:], "-httpListenAddr="+agent.Address, "-remoteWrite.label=__replica__="+replica)
		start(t, withToken(t, configure(t, agent, "scrape.yml", scrape)))
	}
	eventually(t, func(c *assert.CollectT) {
		require.Greater(c, metric(c, adapter.URL(), "dexor_ha_dropped_samples_total"), 100.0)
	})
	require.Len(t, seriesOf(t, adapter.URL(), lastHour(), "up"), 1)
}

func TestPairOfPrometheusServersFailsOver(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, printed(t, "ha:", nil)+"  failover_timeout: 3s\n"))
	_, scrape, _ := strings.Cut(startTarget(t), "}\n")
	startReplica := func(name string) *peers.Server {
		global := strings.Replace(printed(t, "global:", nil), "__replica__: a", "__replica__: "+name, 1) + "  scrape_interval: 500ms\n"
		return start(t, newPrometheus(t, global+scrape+remoteWrite(adapter.URL(), "protobuf_message: io.prometheus.write.v2.Request")))
	}
	active := startReplica("a")
	awaitScrapes(t, adapter.URL())
	standby := startReplica("b")
	eventually(t, func(c *assert.CollectT) {
		require.Greater(c, metric(c, adapter.URL(), "dexor_ha_dropped_samples_total"), 100.0)
	})
	active.Kill()
	awaitScrapes(t, adapter.URL())
	require.Positive(t, metric(t, adapter.URL(), "dexor_ha_failovers_total"))
	require.Zero(t, metric(t, standby.URL(), "prometheus_remote_storage_samples_failed_total"))
	require.Len(t, seriesOf(t, adapter.URL(), lastHour(), `{__name__="up"}`), 1)
	require.Len(t, seriesOf(t, adapter.URL(), lastHour(), `up{cluster="eu", __replica__=""}`), 1)
	require.Empty(t, now("resets(shop_requests_total[10m]) > 0").ask(t, adapter.URL()))

	// A third server with the pair's external labels reads it all back.
	reader := start(t, withToken(t, newPrometheus(t, printed(t, "global:", nil)+printed(t, "remote_read:", adapter))))
	awaitAnswer(t, reader.URL(), "count_over_time(up[10m]) > 5")
}

func TestExportersOwnReplicaLabelCostsNoOtherSeries(t *testing.T) {
	t.Parallel()
	target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4")
		fmt.Fprint(w, "lag{replica=\"db-1\"} 1\nlag{replica=\"db-2\"} 2\nlag{replica=\"db-3\"} 3\n")
	}))
	defer target.Close()
	careful, plain := start(t, newAdapter(t, printed(t, "ha:", nil))), start(t, newAdapter(t, "ha: {replica_label: replica}"))
	for label, adapter := range map[string]*peers.Server{"__replica__": careful, "replica": plain} {
		for _, name := range []string{"a", "b"} {
			start(t, newPrometheus(t, fmt.Sprintf(`
global: {scrape_interval: 500ms, external_labels: {cluster: eu, %s: %s}}
scrape_configs: [{job_name: db, static_configs: [{targets: [%q]}]}]
`, label, name, target.Listener.Addr())+remoteWrite(adapter.URL(), "")))
		}
	}
	awaitScrapes(t, careful.URL())
	awaitScrapes(t, plain.URL())
	require.Len(t, seriesOf(t, careful.URL(), lastHour(), `{job="db"}`), 8)
	require.Zero(t, metric(t, careful.URL(), "dexor_ha_excess_replica_samples_total"))
	// With a plain name the three are taken for copies, and the operator is told in two ways.
	require.Len(t, seriesOf(t, plain.URL(), lastHour(), `{job="db"}`), 6)
	require.Positive(t, metric(t, plain.URL(), "dexor_ha_excess_replica_samples_total"))
	require.Contains(t, runProgram(t, peers.Adapter, "check-config", plain.Dir+"/config.yml"), "use __replica__")
}
