//go:build e2e

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// buildOTel builds the programs of tools/otel into bin/.
var buildOTel = sync.OnceValue(func() error {
	_, err := command(inCheckout("tools/otel"), []string{"CGO_ENABLED=0"}, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", inCheckout("bin")+"/", "./...")
	return err
})

// export runs the Go exporter after some lines of shell, and returns the errors that it reports.
func export(t *testing.T, dir, service, settings, args string) string {
	t.Helper()
	require.NoError(t, buildOTel())
	out, err := command(dir, []string{"OTEL_SERVICE_NAME=" + service}, "sh", "-c", settings+"\n\"$0\" "+args, inCheckout("bin/otel-sender"))
	require.NoError(t, err)
	return out
}

const (
	asDeltas      = "export OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE=delta\n"
	asExponential = "export OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION=base2_exponential_bucket_histogram OTEL_EXPORTER_OTLP_COMPRESSION=gzip\n"
)

func requireExported(t *testing.T, url, service string) {
	t.Helper()
	samples := "3"
	if service == "delta" || service == "both" {
		samples = "4" // a total of deltas starts with a zero
	}
	awaitAnswer(t, url, strings.NewReplacer("JOB", fmt.Sprintf("job=%q", service), "SAMPLES", samples).Replace(`
		    orders_total{JOB, payment_method="card"} == 15
		and on () count_over_time(orders_total{JOB}[10m]) == SAMPLES
		and on () (wait_seconds_bucket{JOB, le="5"} == 3 or histogram_count(wait_seconds{JOB}) == 6)
		and on () target_info{JOB, telemetry_sdk_language="go"}`))
}

func TestOpenTelemetryGoExporter(t *testing.T) {
	t.Parallel()
	adapter := startGuarded(t, "")
	settings := printed(t, "export OTEL", adapter)
	for service, more := range map[string]string{"plain": "", "delta": asDeltas, "exponential": asExponential, "both": asDeltas + asExponential} {
		require.Empty(t, export(t, adapter.Dir, service, settings+more, ""))
		requireExported(t, adapter.URL(), service)
	}
	said := export(t, adapter.Dir, "ahead", settings, "-ahead=2h")
	require.Contains(t, said, "limits.max_future")
	require.Contains(t, said, "1 metric data points rejected")
	requireExported(t, adapter.URL(), "ahead")
	require.Equal(t, 3.0, metric(t, adapter.URL(), "dexor_samples_rejected_total"))
}

func TestOpenTelemetryCollector(t *testing.T) {
	t.Parallel()
	require.NoError(t, buildOTel())
	adapter, address := startGuarded(t, ""), peers.FreeAddress()
	configure(t, adapter, "collector.yml", strings.Replace(printed(t, "receivers:\n", adapter), "127.0.0.1:4318", address, 1))
	collector := exec.CommandContext(t.Context(), inCheckout("bin/otel-collector"), "--config=collector.yml")
	collector.Dir, collector.Env, collector.Stderr = adapter.Dir, []string{"DEXOR_WRITE_TOKEN=" + writeToken}, t.Output()
	require.NoError(t, collector.Start())
	t.Cleanup(func() { _ = collector.Wait() }) // the end of the test's context kills it
	eventually(t, func(c *assert.CollectT) {
		connection, err := net.Dial("tcp", address)
		require.NoError(c, err)
		require.NoError(c, connection.Close())
	})
	// The collector batches these, and keeps trying while the adapter is down.
	adapter.Kill()
	settings := "export OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://" + address + "/v1/metrics\n"
	export(t, adapter.Dir, "ahead", settings, "-ahead=2h")
	export(t, adapter.Dir, "plain", settings, "")
	restart(t, adapter)
	requireExported(t, adapter.URL(), "ahead")
	requireExported(t, adapter.URL(), "plain")
	export(t, adapter.Dir, "delta", settings+asDeltas, "")
	requireExported(t, adapter.URL(), "delta")
}

// histogramBatch has points of 18 series each, as HTTP instrumentation makes them.
func histogramBatch(t *testing.T, service string, points int) []byte {
	request := pmetric.NewMetrics()
	resource := request.ResourceMetrics().AppendEmpty()
	resource.Resource().Attributes().PutStr("service.name", service)
	m := resource.ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	m.SetName("http.server.request.duration")
	m.SetEmptyHistogram().SetAggregationTemporality(pmetric.AggregationTemporalityCumulative)
	for i := range points {
		p := m.Histogram().DataPoints().AppendEmpty()
		p.SetTimestamp(pcommon.NewTimestampFromTime(time.Now()))
		p.SetSum(0)
		p.ExplicitBounds().FromRaw([]float64{0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10000})
		p.BucketCounts().FromRaw(make([]uint64, 16))
		require.NoError(t, p.Attributes().FromRaw(map[string]any{
			"http.route": fmt.Sprint("/api/v1/orders/", i), "http.request.method": "GET", "http.response.status_code": 200, "url.scheme": "https",
		}))
	}
	body, err := new(pmetric.ProtoMarshaler).MarshalMetrics(request)
	require.NoError(t, err)
	return body
}

// gaugeBatch has the smallest points that there are, and so the most.
func gaugeBatch(t *testing.T, points int, marshaler pmetric.Marshaler) []byte {
	request := pmetric.NewMetrics()
	m := request.ResourceMetrics().AppendEmpty().ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	m.SetName("g")
	m.SetEmptyGauge()
	for i := range points {
		p := m.Gauge().DataPoints().AppendEmpty()
		p.SetTimestamp(pcommon.Timestamp(1.7e18 + i*1e9))
		p.SetIntValue(1)
	}
	body, err := marshaler.MarshalMetrics(request)
	require.NoError(t, err)
	return body
}

func TestLargestOTLPBodiesPassInAGibibyte(t *testing.T) {
	_, err := command("", nil, "docker", "info")
	need(t, "a Docker engine", err)
	address := peers.FreeAddress()
	id := startContainer(t, "--network=host", "--memory=1g", "--memory-swap=1g", peerImage(t, "otlp-adapter", peers.Adapter), "--web.listen-address="+address)
	base := "http://" + address
	awaitReady(t, base)
	const protobuf, nearLimit = "application/x-protobuf", 16_000_000
	for _, c := range []struct {
		contentType        string
		body               []byte
		leastSize, samples int
	}{
		{protobuf, histogramBatch(t, "usual", 8192), 3_200_000, 8192 * 18},
		{protobuf, histogramBatch(t, "largest", 41_500), nearLimit, 41_500 * 18},
		{protobuf, gaugeBatch(t, 830_000, new(pmetric.ProtoMarshaler)), nearLimit, 830_000},
		{"application/json", gaugeBatch(t, 325_000, new(pmetric.JSONMarshaler)), nearLimit, 325_000},
	} {
		require.Greater(t, len(c.body), c.leastSize)
		before, began := metric(t, base, "dexor_samples_appended_total"), time.Now()
		_, err := client.Do(t.Context(), http.MethodPost, base+otlp.Path, http.Header{"Content-Type": {c.contentType}}, c.body)
		require.NoError(t, err, "%d bytes", len(c.body))
		require.EqualValues(t, c.samples, metric(t, base, "dexor_samples_appended_total")-before)
		t.Logf("%d bytes took %s; %.0f MB resident", len(c.body), time.Since(began).Round(time.Millisecond), metric(t, base, "process_resident_memory_bytes")/1e6)
	}
	require.Equal(t, "true false", run(t, "docker", "inspect", "-f", "{{.State.Running}} {{.State.OOMKilled}}", id))
}
