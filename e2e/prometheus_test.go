//go:build e2e

package e2e

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

func remoteWrite(url, more string) string {
	return fmt.Sprintf(`
remote_write:
  - url: %s/api/v1/write
    send_exemplars: true
    send_native_histograms: true
    queue_config: {batch_send_deadline: 100ms, max_backoff: 500ms, max_shards: 1}
    metadata_config: {send_interval: 1s}
    %s
`, url, more)
}

func remoteRead(url string) string {
	return fmt.Sprintf("remote_read: [{url: '%s/api/v1/read', read_recent: true}]", url)
}

// targetQuestions avoid sums, whose last bit depends on the order of the series.
func targetQuestions(end time.Time, native bool) []question {
	all := []question{{`{job="shop", __name__!="shop_native_seconds"}[10m]`, v1.Range{End: end}}}
	var exprs []string
	if native {
		all, exprs = append(all, nativeSamples(end)), []string{`histogram_quantile(0.9, rate(shop_native_seconds[3s]))`}
	}
	for _, expr := range append(exprs,
		`shop_odd`, `rate(shop_requests_total{path!="/"}[3s])`, `count by (kind) ({__name__=~"shop_[cor].+", le=""})`,
		`histogram_quantile(0.9, rate(shop_classic_seconds_bucket[3s]))`,
	) {
		all = append(all, question{expr, v1.Range{Start: end.Add(-time.Minute), End: end, Step: 250 * time.Millisecond}})
	}
	return all
}

func nativeSamples(end time.Time) question {
	return question{`shop_native_seconds[10m]`, v1.Range{End: end}}
}

func TestPrometheusWritesAndAnotherReads(t *testing.T) {
	const native = "    scrape_native_histograms: true\n"
	old := peers.Program(func() (string, error) {
		return exec.LookPath(cmp.Or(os.Getenv("DEXOR_OLD_PROMETHEUS"), "prometheus"))
	})
	for _, c := range []struct {
		name, version, scrape, write, features string
		program                                peers.Program
	}{
		{"write 1.0", "3.16", native, "", "exemplar-storage", peers.Prometheus},
		{"write 2.0", "3.16", native, "protobuf_message: io.prometheus.write.v2.Request", "exemplar-storage,metadata-wal-records", peers.Prometheus},
		{"Debian's", "2.42", "", "", "exemplar-storage,native-histograms", old},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if c.version == "2.42" {
				version, err := old.Run(t.Context(), "--version")
				need(t, "Prometheus 2.42 in $DEXOR_OLD_PROMETHEUS", err)
				require.Contains(t, version, "version 2.42")
			}
			startPrometheus := func(config string) *peers.Server {
				server := newPrometheus(t, config, "--enable-feature="+c.features)
				server.Program = c.program
				return start(t, server)
			}
			adapter := start(t, newAdapter(t, ""))
			first := startPrometheus(startTarget(t) + c.scrape + remoteWrite(adapter.URL(), c.write))

			// Some samples end up in a block, some in the log, and some are sent while it is down.
			awaitScrapes(t, adapter.URL())
			admin(t, adapter.URL(), "compact")
			awaitScrapes(t, adapter.URL())
			adapter.Kill()
			awaitScrapes(t, first.URL())
			restart(t, adapter)
			end := time.Now()
			awaitScrapes(t, adapter.URL())
			restart(t, adapter)

			second := startPrometheus(remoteRead(adapter.URL()))
			// Remote read has taken native histograms only since Prometheus 2.44.
			for _, q := range targetQuestions(end, c.version != "2.42") {
				q.requireSameAnswer(t, first.URL(), second.URL())
			}
			nativeSamples(end).requireSameAnswer(t, first.URL(), adapter.URL())
			require.Zero(t, metric(t, first.URL(), "prometheus_remote_storage_samples_failed_total"))

			ours := apiOf(t, adapter.URL())
			metadata, err := ours.Metadata(t.Context(), "", "")
			require.NoError(t, err)
			require.Equal(t, []v1.Metadata{{Type: "gauge", Help: "Awkward floats."}}, metadata["shop_odd"])
			exemplars, err := ours.QueryExemplars(t.Context(), "shop_requests_total", end.Add(-time.Hour), end)
			require.NoError(t, err)
			require.Len(t, exemplars, 4)
		})
	}
}

func TestVmagentWrites(t *testing.T) {
	t.Parallel()
	adapter, reference := start(t, newAdapter(t, "")), start(t, newPrometheus(t, ""))
	agent := &peers.Server{Program: peers.Vmagent, Address: peers.FreeAddress(), Ready: "/health", Dir: t.TempDir()}
	agent.Args = []string{
		"-httpListenAddr=" + agent.Address, "-promscrape.config=scrape.yml", "-remoteWrite.queues=1", "-remoteWrite.flushInterval=200ms",
		"-remoteWrite.url=" + adapter.URL() + "/api/v1/write", "-remoteWrite.forcePromProto=false",
		"-remoteWrite.url=" + reference.URL() + "/api/v1/write", "-remoteWrite.forcePromProto=true",
	}
	start(t, configure(t, agent, "scrape.yml", startTarget(t)))
	awaitScrapes(t, adapter.URL())
	restart(t, adapter)
	end := time.Now()
	awaitScrapes(t, adapter.URL())
	awaitScrapes(t, reference.URL())
	for _, q := range targetQuestions(end, false) {
		q.requireSameAnswer(t, reference.URL(), adapter.URL())
	}
	require.NotContains(t, strings.ToLower(agent.Log()), "downgrad", "vmagent gave up zstd")
}
