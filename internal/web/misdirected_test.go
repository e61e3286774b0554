package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

func TestMisdirectedWritesAreToldTheWay(t *testing.T) {
	f := newFixture(t, "")
	prometheus := []string{"User-Agent", "Prometheus/3.16.0", "X-Prometheus-Remote-Write-Version", "0.1.0", "Content-Encoding", "snappy"}
	sdk := []string{"User-Agent", "OTel OTLP Exporter Go/1.47.0", "Content-Type", "application/json"}
	const toWrite, toOTLP = "send remote write to /api/v1/write", "send OTLP to " + otlp.Path
	cases := []struct {
		path, want string
		headers    []string
	}{
		{"/api/v1/push", toWrite, nil}, {"/api/v1/receive", toWrite, nil}, {"/api/prom/push", toWrite, nil}, {"/api/v1/write/", toWrite, nil},
		{"/insert/0/prometheus/api/v1/write", toWrite, nil}, {"/api/v1/prom/remote/write", toWrite, nil}, {"/workspaces/w/api/v1/remote_write", toWrite, nil},
		{"/", toWrite, prometheus}, {"/anything", toWrite, prometheus}, {"/api/v1/read", toWrite, prometheus}, {"/api/v1/query", toWrite, prometheus},
		{otlp.Path, toWrite, prometheus},
		{"/v1/metrics", toOTLP, nil}, {"/otlp/v1/metrics", toOTLP, nil}, {"/opentelemetry/api/v1/push", toOTLP, nil}, {otlp.Path + "/v1/metrics", toOTLP, nil},
		{"/", `{"code":12,"message":"nothing was stored`, sdk}, {"/api/v1/write", toOTLP, sdk},
		{"/api/v1/otlp/v1/traces", "only metrics", sdk},
		{"/opentelemetry.proto.collector.metrics.v1.MetricsService/Export", "gRPC is not served", []string{"Content-Type", "application/grpc"}},
		{"/api/v2/write", "not served", nil}, {"/metrics/job/backup", "not served", nil}, {"/api/v1/import/prometheus", "dexor-adapter import", nil},
	}
	for _, c := range cases {
		status, answer := f.call(http.MethodPost, c.path, "x", c.headers...)
		require.Equal(t, http.StatusNotFound, status, c.path)
		require.Contains(t, answer, c.want, c.path)
	}

	status, _ := f.call(http.MethodPost, "/api/v1/query", "query=1", "User-Agent", "opentelemetry-demo")
	require.Equal(t, http.StatusOK, status)
	for method, path := range map[string]string{http.MethodGet: "/api/v1/push", http.MethodPost: "/prometheus/api/v1/query"} {
		_, answer := f.call(method, path, "")
		require.Equal(t, "404 page not found\n", answer)
	}
	probes := httptest.NewRecorder()
	f.handler.HealthOnly().ServeHTTP(probes, httptest.NewRequest(http.MethodPost, "/api/v1/write", nil))
	require.Contains(t, probes.Body.String(), "web.listen_address")
	_, metrics := f.call(http.MethodGet, "/metrics", "")
	require.Contains(t, metrics, fmt.Sprintf(`dexor_http_requests_total{code="404",handler="misdirected"} %d`+"\n", len(cases)+1))
}

func TestPagesOfOtherSitesChangeNothing(t *testing.T) {
	f := newFixture(t, "web: {enable_admin_api: true}")
	for _, path := range []string{
		"/api/v1/write", "/write", otlp.Path, transfer.SamplesPath, transfer.CheckPath, transfer.MergePath, "/api/v1/admin/tsdb/compact",
	} {
		for _, browser := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://example.com"}, {"Origin", "null"}} {
			status, answer := f.call(http.MethodPost, path, "", append(browser, "Content-Type", "text/plain")...)
			require.Equal(t, http.StatusForbidden, status, path)
			require.Contains(t, answer, "another site")
		}
		status, _ := f.call(http.MethodPost, path, "", "Origin", f.URL)
		require.NotEqual(t, http.StatusForbidden, status, path)
	}
}

func TestOnlySendersThatStopWithoutASuccessorAreMissed(t *testing.T) {
	var s senders
	start := time.Unix(1e9, 0)
	minute := func(n int) time.Time { return start.Add(time.Duration(n) * time.Minute) }
	write := func(address, agent string, from, to int) {
		s.note(senderName{address, agent}, http.StatusNoContent, minute(from))
		s.note(senderName{address, agent}, http.StatusNoContent, minute(to))
	}
	write("upgraded", "Prometheus/3.15", 0, 20)
	write("upgraded", "Prometheus/3.16", 21, 60)
	write("moved", "vmagent", 0, 20)
	write("to here", "vmagent", 19, 60)
	write("stopped", "vmagent", 0, 21)
	write("locked out", "Alloy/1", 0, 30)
	s.note(senderName{"locked out", "Alloy/1"}, http.StatusUnauthorized, minute(60))
	s.note(senderName{"stranger", ""}, http.StatusUnauthorized, minute(60))
	write("once\xff", "curl/8", 10, 10)
	require.Equal(t, map[senderName]time.Time{
		{"upgraded", "Prometheus"}: minute(60), {"moved", "vmagent"}: {}, {"to here", "vmagent"}: minute(60),
		{"stopped", "vmagent"}: minute(21), {"locked out", "Alloy"}: minute(30), {"once?", "curl"}: {},
	}, s.expected(minute(60)))
	require.Empty(t, s.expected(minute(61).Add(missedFor)))
}
