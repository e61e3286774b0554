package web

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/golang/snappy"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/promql"
	v1 "github.com/prometheus/prometheus/web/api/v1"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

const (
	get  = http.MethodGet
	post = http.MethodPost
	// Samples are at 1000 s, 1015 s and so on.
	firstSample = 1_000_000
)

func series(n int, pairs ...string) prompb.TimeSeries {
	s := prompb.TimeSeries{Labels: prompb.FromLabels(labels.FromStrings(append([]string{"__name__"}, pairs...)...), nil)}
	for i := range n {
		s.Samples = append(s.Samples, prompb.Sample{Timestamp: firstSample + 15_000*int64(i), Value: float64(i)})
	}
	return s
}

func (f *fixture) write(request *prompb.WriteRequest, headers ...string) int {
	f.tb.Helper()
	message, err := request.Marshal()
	require.NoError(f.tb, err)
	status, _ := f.call(post, "/api/v1/write", string(snappy.Encode(nil, message)), append(headers, "Content-Type", "application/x-protobuf")...)
	return status
}

func (f *fixture) fill() {
	traced := series(3, "requests_total", "job", "api", "service.name", "shop")
	traced.Exemplars = []prompb.Exemplar{{Labels: []prompb.Label{{Name: "trace_id", Value: "abc"}}, Value: 1, Timestamp: firstSample}}
	require.Equal(f.tb, 204, f.write(&prompb.WriteRequest{
		Timeseries: []prompb.TimeSeries{traced, series(3, "up", "job", "api"), series(1, "up", "job", "db")},
		Metadata:   []prompb.MetricMetadata{{MetricFamilyName: "up", Type: prompb.MetricMetadata_GAUGE, Help: "Is it?"}, {MetricFamilyName: "zz", Unit: "bytes"}},
	}))
}

// grafanaCalls are the calls of Grafana's Prometheus data source, and their answers after fill.
var grafanaCalls = []struct{ path, form, want string }{
	{"query", "query=1%2B1&time=4", `{"resultType":"scalar","result":[4,"2"]}`},
	{"query", "query=sum(up)&time=1030", `{"resultType":"vector","result":[{"metric":{},"value":[1030,"2"]}]}`},
	{"query_range", `query=up{job="api"}&start=1000&end=1030&step=30`, `{"resultType":"matrix","result":[{"metric":{"__name__":"up","job":"api"},"values":[[1000,"0"],[1030,"2"]]}]}`},
	{"labels", "start=900&end=1100", `["__name__","job","service.name"]`},
	{"labels", "match[]=up&limit=1", `["__name__"]`},
	{"labels", "start=2000&end=3000", `[]`},
	{"label/__name__/values", "start=900&end=1100&limit=40000", `["requests_total","up"]`},
	{"label/job/values", "match[]=up&match[]=none&start=1010&end=1100", `["api"]`},
	{"label/U__service_2e_name/values", "", `["shop"]`},
	{"series", "match[]=up&start=900&end=1100", `[{"__name__":"up","job":"api"},{"__name__":"up","job":"db"}]`},
	{"series", "match[]=up&limit=1", `[{"__name__":"up","job":"api"}]`},
	{"metadata", "", `{"up":[{"type":"gauge","help":"Is it?","unit":""}],"zz":[{"type":"unknown","help":"","unit":"bytes"}]}`},
	{"metadata", "limit=1&limit_per_metric=1", `{"up":[{"type":"gauge","help":"Is it?","unit":""}]}`},
	{"metadata", "metric=none", `{}`},
	{"rules", "", `{"groups":[]}`},
	{"query_exemplars", "query=requests_total&start=900&end=1100",
		`[{"seriesLabels":{"__name__":"requests_total","job":"api","service.name":"shop"},"exemplars":[{"labels":{"trace_id":"abc"},"value":"1","timestamp":1000}]}]`},
	{"query_exemplars", "query=test&start=1700000000000&end=1700001800000", `[]`}, // its probe, in milliseconds
}

func TestGrafanaCalls(t *testing.T) {
	dir := t.TempDir()
	f := newFixtureIn(t, dir, "")
	f.fill()
	for _, from := range []string{"the head", "the log", "blocks"} {
		for _, call := range grafanaCalls {
			for _, method := range []string{get, post} {
				require.JSONEq(t, call.want, f.data(method, call.path, call.form), "%s %s?%s from %s", method, call.path, call.form, from)
			}
		}
		if from == "the log" {
			require.NoError(t, f.store.Compact(t.Context()))
		}
		f.stop()
		f = newFixtureIn(t, dir, "")
	}
	var build map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(f.data(get, "status/buildinfo", "")), &build))
	require.JSONEq(t, `"3.16.0"`, string(build["version"]))
	require.NotContains(t, build, "features", "Grafana would take us for Mimir")
	for _, path := range []string{"/unknown", "/api/v1/unknown", "/api/v1/notifications", "/-/unknown", "/config/v1/rules"} {
		status, _ := f.call(get, path, "")
		require.Equal(t, 404, status, path)
	}
}

func TestOtherRoutes(t *testing.T) {
	f := newFixture(t, "external_labels: {replica: a}")
	f.fill()
	for path, want := range map[string]string{
		"format_query": `"sum(up)"`, "alerts": `{"alerts":[]}`, "targets": `"activeTargets":[]`, "alertmanagers": `"activeAlertmanagers":[]`,
		"status/config": `external_labels:\n    replica: a`, "status/flags": `"storage.path"`, "status/runtimeinfo": `"for ever"`,
		"status/tsdb": `"seriesCountByMetricName":[{"name":"up","value":2},{"name":"requests_total","value":1}]`,
	} {
		require.Contains(t, f.data(get, path, "query=sum%20(up)"), want)
	}
	_, metrics := f.call(get, "/metrics", "")
	require.Contains(t, metrics, "\nprometheus_tsdb_lowest_timestamp_seconds 1000\n")
	require.Contains(t, metrics, "\ndexor_samples_appended_total 7\n")
}

func TestMetadataAndExemplarsAreBounded(t *testing.T) {
	f := newFixture(t, "storage: {max_metadata: 5, max_exemplars: 2}")
	for i := range int64(8) {
		s := series(1, "a")
		s.Exemplars = []prompb.Exemplar{{Value: float64(i), Timestamp: firstSample + i}}
		require.Equal(t, 204, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{s}, Metadata: []prompb.MetricMetadata{{MetricFamilyName: fmt.Sprint("m", max(i, 5)), Help: fmt.Sprint(i)}}}))
	}
	kept, _ := f.store.Annex().Contents()
	require.Equal(t, "[{m5 {unknown  3}} {m5 {unknown  4}} {m5 {unknown  5}} {m6 {unknown  6}} {m7 {unknown  7}}]", fmt.Sprint(kept.Metadata))
	require.Len(t, kept.Exemplars, 2)
	require.InDelta(t, 7, kept.Exemplars[1].Value, 0)
}

func TestNotReadyWhileTheStoreOpens(t *testing.T) {
	h := New(log.NewNopLogger(), prometheus.NewRegistry(), loadConfig(t, ""), nil, nil)
	for path, want := range map[string]int{"/-/healthy": 200, "/metrics": 200, "/-/ready": 503, "/api/v1/write": 503, "/api/v1/query": 503} {
		answer := httptest.NewRecorder()
		h.ServeHTTP(answer, httptest.NewRequest(get, path, nil))
		require.Equal(t, want, answer.Code, path)
		require.Equal(t, want == 503, answer.Header().Get("Retry-After") != "")
	}
}

// slowQuery would run for minutes.
// fillForSlowQuery returns a query that takes minutes. The engine can stop it after each series.
func (f *fixture) fillForSlowQuery() string {
	f.tb.Helper()
	var request prompb.WriteRequest
	for i := range 1000 {
		request.Timeseries = append(request.Timeseries, series(1000, "slow", "n", fmt.Sprint(i)))
	}
	require.Equal(f.tb, 204, f.write(&request))
	return "/api/v1/query_range?start=20000&end=30000&step=1&query=" + url.QueryEscape("sum(quantile_over_time(0.5, slow[1d]))")
}

func TestQueryLimits(t *testing.T) {
	f := newFixture(t, "query: {timeout: 200ms, max_samples: 200000}")
	for path, want := range map[string]string{
		f.fillForSlowQuery():                        "raise query.timeout",
		"/api/v1/query?query=vector(1)[300000s:1s]": "raise query.max_samples",
		"/api/v1/series?match[]=" + url.QueryEscape(`{a=~"`+strings.Repeat("a{999}", 300)+`"}`): "too large",
	} {
		status, text := f.call(get, path, "")
		require.GreaterOrEqual(t, status, 400)
		require.Contains(t, text, want)
	}
	status, _ := f.call(post, "/api/v1/query", "query="+strings.Repeat("1", query.MaxFormBytes))
	require.Equal(t, 413, status)
}

func TestClientThatHangsUpStopsItsQuery(t *testing.T) {
	f := newFixture(t, "query: {max_concurrent: 1, timeout: 1h}")
	ask := func(path string, patience time.Duration) error {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		_, err := client.Get(ctx, f.URL+path)
		return err
	}
	slowQuery, slow := f.fillForSlowQuery(), make(chan error)
	ctx, hangUp := context.WithCancel(t.Context())
	go func() { _, err := client.Get(ctx, f.URL+slowQuery); slow <- err }()
	require.Eventually(t, func() bool { return ask("/api/v1/labels", 300*time.Millisecond) != nil }, time.Minute, time.Millisecond, "the one slot is taken")
	hangUp()
	require.ErrorIs(t, <-slow, context.Canceled)
	require.NoError(t, ask("/api/v1/labels", 15*time.Second))
}

func TestAdminRoutes(t *testing.T) {
	const admin = "/api/v1/admin/tsdb/"
	off := newFixture(t, "")
	for _, name := range []string{"compact", "snapshot", "delete_series", "clean_tombstones"} {
		status, text := off.call(post, admin+name, "match[]=up")
		require.Equal(t, 403, status)
		require.Contains(t, text, "--web.enable-admin-api")
	}
	f := newFixture(t, "web: {enable_admin_api: true}")
	f.fill()
	var snapshot struct{ Name string }
	require.NoError(t, json.Unmarshal([]byte(f.data(post, "admin/tsdb/snapshot", "")), &snapshot))
	status, _ := f.call(post, admin+"delete_series", "match[]=up", "Sec-Fetch-Site", "cross-site")
	require.Equal(t, 403, status, "another site's page")
	for _, call := range [][2]string{{"delete_series", "match[]=requests_total"}, {"delete_series", "match[]=up&start=1010&end=1020"}, {"clean_tombstones"}, {"compact"}} {
		status, text := f.call(post, admin+call[0], call[1])
		require.Equal(t, 204, status, text)
	}
	const all = `query=sum(count_over_time({job="api"}[1h]) or vector(0))&time=1100`
	require.Contains(t, f.data(post, "query", all), `[1100,"2"]`)
	require.Equal(t, "[]", f.data(get, "query_exemplars", "query=requests_total"))
	restored := newFixtureIn(t, f.store.Dir()+"/snapshots/"+snapshot.Name, "")
	for _, call := range grafanaCalls {
		require.JSONEq(t, call.want, restored.data(get, call.path, call.form))
	}
}

func TestTokens(t *testing.T) {
	f := newFixture(t, "web: {enable_admin_api: true}\nauth: {write: {tokens: [w-secret]}, read: {tokens: [old, r-secret]}, admin: {tokens: [a-secret]}}")
	for _, route := range [][3]string{
		{post, "/api/v1/write", "w"}, {post, "/write", "w"}, {post, "/api/v1/otlp/v1/metrics", "w"}, {post, "/api/v1/admin/tsdb/compact", "a"},
		{post, "/read", "r"}, {get, "/", "r"}, {get, "/metrics", "r"}, {get, "/api/v1/labels", "r"}, {get, "/api/v1/status/config", "r"}, {get, "/api/v1/status/flags", "r"},
	} {
		for token, refusal := range map[string]int{"": 401, "wrong": 401, "w-secret": 403, "r-secret": 403, "a-secret": 403} {
			status, text := f.call(route[0], route[1], "", "Authorization", "Bearer "+token)
			if require.NotContains(t, text, "-secret"); token == route[2]+"-secret" {
				require.NotContains(t, []int{401, 403}, status)
			} else {
				require.Equal(t, refusal, status, "%v with %q", route, token)
			}
		}
	}
	status, _ := f.call(get, "/", "", "Authorization", "Basic eDpyLXNlY3JldA==") // x:r-secret
	require.Equal(t, 200, status)
	status, _ = f.call(get, "/-/ready", "")
	require.Equal(t, 200, status)
}

func TestMatrixJSONIsThatOfPrometheus(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		var matrix promql.Matrix
		for range rng.IntN(4) {
			s := promql.Series{Metric: []labels.Labels{labels.EmptyLabels(), labels.FromStrings("a", "b", "é\"", "<\\\n\u2028>")}[rng.IntN(2)]}
			for i := range rng.Int64N(6) {
				v := []float64{math.Float64frombits(rng.Uint64()), float64(rng.Int64() >> rng.IntN(64)), -2.5, math.Copysign(0, -1), 0, 1e-7, 1e21, math.Inf(1)}[rng.IntN(8)]
				s.Floats = append(s.Floats, promql.FPoint{T: 1000*i - []int64{0, 0, 1, 1050, 1 << 50}[rng.IntN(5)], F: v})
			}
			matrix = append(matrix, s)
		}
		response := &v1.Response{Status: "success", Data: &v1.QueryData{ResultType: matrix.Type(), Result: matrix}}
		want, err := v1.JSONCodec{}.Encode(response)
		require.NoError(t, err)
		got, err := matrixCodec{}.Encode(response)
		require.NoError(t, err)
		require.JSONEq(t, string(want), string(got))
	}
}

func TestExperimentalFunctionsNeedTheirKey(t *testing.T) {
	const form = `query=sort_by_label(up,"job")&time=1100`
	for _, route := range []string{"query", "format_query"} {
		status, text := newFixture(t, "").call(post, "/api/v1/"+route, form)
		require.Equal(t, 400, status)
		require.Contains(t, text, "not enabled")
		newFixture(t, "query: {experimental_functions: true}").data(post, route, form)
	}
}
