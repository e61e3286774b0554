package web

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

func podName(i int) string {
	return fmt.Sprintf("shop.web-%02d-%016x-abcdefghi", i%60, uint64(i)*0x9e3779b97f4a7c15)
}

func (f *fixture) writePods(metric string, from, to int, t int64) error {
	var request client.Request
	for i := from; i < to; i++ {
		request.Add(serieskey.Append(nil, labels.FromStrings("__name__", metric, "pod", podName(i))), []int64{t}, []float64{1})
	}
	return client.Send(f.tb.Context(), f.URL, request.Take())
}

func TestOTLPRoute(t *testing.T) {
	f := newFixture(t, "{auth: {write: {tokens: [secret-secret-secret]}}, ha: {replica_label: __replica__}}")
	send := func(token, replica string, second int64) (int, string) {
		return f.call(http.MethodPost, otlp.Path, fmt.Sprintf(`{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"orders","sum":{
			"aggregationTemporality":1,"isMonotonic":true,"dataPoints":[{"timeUnixNano":"%d000000000","asInt":"2",
			"attributes":[{"key":"__replica__","value":{"stringValue":%q}}]}]}}]}]}]}`, second, replica),
			"Content-Type", "application/json; charset=utf-8", "Authorization", "Bearer "+token)
	}
	requireStatus := func(wantStatus, wantCode int, token string) {
		status, text := send(token, "a", 1000)
		var message struct{ Code int }
		require.NoError(t, json.Unmarshal([]byte(text), &message), text)
		require.Equal(t, []int{wantStatus, wantCode}, []int{status, message.Code})
	}
	const token = "secret-secret-secret"
	requireStatus(401, 16, "wrong")
	f.handler.Apply(f.config, nil)
	requireStatus(503, 14, token)

	for second, replica := range []string{"a", "b", "a"} {
		f.handler.Apply(f.config, f.store) // totals and replicas outlive a reload
		status, text := send(token, replica, 1000+int64(second))
		require.Equal(t, "200 {}", fmt.Sprint(status, " ", text))
	}
	require.Contains(t, f.data(http.MethodGet, "query", "query=orders_total[1m]&time=1010"), `{"__name__":"orders_total"},"values":[[999.999,"0"],[1000,"2"],[1002,"4"]]`)

	status, text := send(token, "a", time.Now().Unix()+7200)
	require.Equal(t, 200, status)
	require.Contains(t, text, `"rejectedDataPoints":"1"`)
	_, text = f.call(http.MethodGet, "/metrics", "")
	require.Contains(t, text, `dexor_samples_rejected_total{reason="too_far_in_future"} 1`)
}

func TestSamplesPastRetentionAreCounted(t *testing.T) {
	f := newFixture(t, "{retention: {time: 30d}, limits: {write_memory: 32MiB}}")
	var request client.Request
	now := time.Now()
	times := make([]int64, 200_000) // too many to word a refusal for each
	for i := range times {
		times[i] = now.Unix() - int64(i)
	}
	times[1] = now.UnixMilli()
	request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "m")), times, make([]float64, len(times)))
	err := client.Send(t.Context(), f.URL, request.Take())
	require.ErrorContains(t, err, "status 400: stored 1 samples and rejected 199999")
	require.ErrorContains(t, err, "seems to be in seconds")
	_, text := f.call(http.MethodGet, "/metrics", "")
	require.Contains(t, text, `dexor_samples_rejected_total{reason="past_retention"} 199999`)
}

func TestStatusOfTSDBForgetsADeletedFlood(t *testing.T) {
	f, now := newFixture(t, "{web: {enable_admin_api: true}, limits: {max_series: 110}}"), time.Now().UnixMilli()
	require.NoError(t, f.writePods("live", 0, 10, now))
	require.ErrorContains(t, f.writePods("flood", 0, 500, now), "limits.max_series")
	require.Contains(t, f.data(http.MethodGet, "status/tsdb", ""), `"numSeries":110`)
	status, text := f.call(http.MethodPost, "/api/v1/admin/tsdb/delete_series", "match[]=flood")
	require.Equal(t, http.StatusNoContent, status, text)
	after := f.data(http.MethodGet, "status/tsdb", "")
	require.Contains(t, after, `"numSeries":10,`)
	require.NotContains(t, after, "flood")
	require.NoError(t, f.writePods("live", 0, 110, now+1))
}

func TestMegabyteOfAlternatives(t *testing.T) {
	const listed = 26_000
	f := newFixture(t, "limits: {read_memory: 256MiB}") // as in a container of 1 GiB
	pods := make([]string, listed)
	for i := range pods {
		pods[i] = podName(i)
	}
	// The block and the head each have 500 series that are listed, and 100 that are not.
	require.NoError(t, f.writePods("in_block", listed-500, listed+100, 1_000_000))
	require.NoError(t, f.store.Flush(t.Context()))
	require.NoError(t, f.writePods("in_head", listed-500, listed+100, 1_000_000))

	grafanas := "(" + strings.ReplaceAll(strings.Join(pods, "|"), ".", `\.`) + ")"
	require.Greater(t, len(grafanas), 1_000_000)
	for operator, want := range map[string]string{"=~": "1000", "!~": "200"} {
		query := fmt.Sprintf(`count({__name__=~"in_.+", pod%s%q})`, operator, grafanas)
		require.Contains(t, f.data(http.MethodPost, "query", url.Values{"query": {query}, "time": {"1000"}}.Encode()), `[1000,"`+want+`"]`)
	}
	got, err := client.Read(t.Context(), f.URL, client.Streamed, 0, 2_000_000, &labels.Matcher{Type: labels.MatchRegexp, Name: "pod", Value: grafanas})
	require.NoError(t, err)
	require.Len(t, got, 1000)
}

func TestWhoIsAtASeriesLimitIsNamed(t *testing.T) {
	f, now := newFixture(t, "limits: {max_series_by: {label: __name__, each: 10}}"), time.Now().UnixMilli()
	require.ErrorContains(t, f.writePods("flood", 0, 50, now), `stored 10 samples and rejected 40; for example: __name__="flood" is at its limit of 10`)
	require.NoError(t, f.writePods("innocent", 0, 9, now))
	_, metrics := f.call(http.MethodGet, "/metrics", "")
	require.Contains(t, metrics, `dexor_series_limit_reached{label="__name__",value="flood"} 10`)
	require.NotContains(t, metrics, "innocent")
	_, page := f.call(http.MethodGet, "/", "")
	require.Contains(t, page, "<code>__name__=&#34;flood&#34;</code> has 10 active series")

	for i := range 50 { // whose names are the same when they are cut short
		require.NoError(t, f.writePods(fmt.Sprint(strings.Repeat("x", 300), i), 0, 10, now))
	}
	status, metrics := f.call(http.MethodGet, "/metrics", "")
	require.Equal(t, http.StatusOK, status, metrics)
	require.Equal(t, 2, strings.Count(metrics, "dexor_series_limit_reached{"))
	require.Contains(t, metrics, "dexor_series_limit_reached_values 51")
	_, page = f.call(http.MethodGet, "/", "")
	require.Contains(t, page, "And 31 more.")
}

func TestRelabellingFollowsAReload(t *testing.T) {
	f := newFixture(t, "")
	for i, text := range []string{"", "relabel_configs: [{source_labels: [__name__], regex: costly, action: drop}]", ""} {
		f.handler.Apply(loadConfig(t, text), f.store)
		require.NoError(t, f.writePods("costly", 0, 5, 1_000_000+int64(i)))
	}
	require.Contains(t, f.data(http.MethodGet, "query", "query=sum(count_over_time(costly[1m]))&time=1010"), `"10"`)
	_, text := f.call(http.MethodGet, "/metrics", "")
	require.Contains(t, text, "dexor_relabel_dropped_samples_total 5")
	_, text = f.call(http.MethodGet, "/", "")
	require.Contains(t, text, "Relabelling has dropped 5 samples")
}
