package web

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// awaitListed waits for an entry, as a request is recorded only after its answer has gone out.
func awaitListed[Entry activity.Sum | activity.Running](f *fixture, list func(activity.Report) []Entry, wanted func(Entry) bool) (found Entry) {
	f.tb.Helper()
	require.Eventually(f.tb, func() bool {
		var report activity.Report
		require.NoError(f.tb, json.Unmarshal([]byte(f.data(get, "status/top_queries", "limit=200")), &report))
		at := slices.IndexFunc(list(report), wanted)
		if at >= 0 {
			found = list(report)[at]
		}
		return at >= 0
	}, time.Minute, 5*time.Millisecond)
	return found
}

func (f *fixture) finished(kind, query string) activity.Sum {
	f.tb.Helper()
	return awaitListed(f, func(r activity.Report) []activity.Sum { return r.Costliest }, func(s activity.Sum) bool { return s.Kind == kind && s.Query == query })
}

func (f *fixture) running(wanted func(activity.Running) bool) activity.Running {
	f.tb.Helper()
	return awaitListed(f, func(r activity.Report) []activity.Running { return r.Running }, wanted)
}

func (f *fixture) cancel(id string, headers ...string) int {
	f.tb.Helper()
	status, _ := f.call(post, "/api/v1/admin/queries/"+id+"/cancel", "", headers...)
	return status
}

func TestTopQueriesSayWhoReadWhatFromWhere(t *testing.T) {
	const samples = 40_000
	f := newFixture(t, "bucket: {type: FILESYSTEM, prefix: node, local_retention: 1d, config: {directory: "+t.TempDir()+"}}")
	noisy := series(samples, "noisy", "job", "a")
	for i := range noisy.Samples {
		noisy.Samples[i].Value = float64(i*1000 + i*i%997)
	}
	require.Equal(t, 204, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{noisy}}))
	require.NoError(t, f.store.Compact(t.Context()))
	require.NoError(t, f.store.Ship(t.Context()))

	const all = "noisy[30d]"
	f.call(get, "/api/v1/query?time=700000&query="+all, "", "User-Agent", "Grafana/12", "X-Forwarded-For", "10.1.2.3, 10.0.0.1", "X-Dashboard-Uid", "nodes", "X-Panel-Id", "4")
	raw := f.finished("query", all)
	require.Equal(t, activity.Client{Address: "10.1.2.3", Program: "Grafana/12", Dashboard: "nodes", Panel: "4"}, raw.Client)
	require.Equal(t, []int64{1, samples, 0}, []int64{raw.Series, raw.ChunkSamples, raw.SummarySamples})
	require.Positive(t, raw.BucketRequests)
	require.Greater(t, raw.BucketBytes, f.store.Stats().Blocks[0].Size/4)

	f.data(post, "query_range", "query=rate(noisy[1h])&start=3600&end=604800&step=1h")
	long := f.finished("query_range", "rate(noisy[1h])")
	require.Equal(t, activity.Times{Start: 3600, End: 604800, Step: 3600}, long.Times)
	require.Greater(t, long.SummarySamples, int64(samples*9/10))
	require.Less(t, long.ChunkSamples, int64(samples/10))

	_, err := client.Read(t.Context(), f.URL, prompb.ReadRequest_STREAMED_XOR_CHUNKS, 0, 1e9, labels.MustNewMatcher(labels.MatchEqual, "job", "a"))
	require.NoError(t, err)
	require.EqualValues(t, samples, f.finished("read", `{job="a"}`).ChunkSamples)
	f.call(get, "/api/v1/import/read?match[]=noisy&mint=0&maxt=1000000000", "")
	require.EqualValues(t, samples, f.finished("import_read", "noisy").ChunkSamples)
	f.data(get, "series", "match[]=noisy&match[]=up")
	require.EqualValues(t, 1, f.finished("series", "noisy or up").Series)
	f.data(get, "label/job/values", "match[]=noisy")
	f.finished("label_values", "job of noisy")
	f.call(get, "/api/v1/query?query=(", "")
	require.EqualValues(t, 1, f.finished("query", "(").Failures)

	for _, form := range []string{"limit=0", "limit=201", "limit=x", "range=2h"} {
		status, text := f.call(get, "/api/v1/status/top_queries?"+form, "")
		require.Equal(t, http.StatusBadRequest, status)
		require.Contains(t, text, "it must be")
	}
}

func TestAdminCancelsQueriesThatWorkOrWait(t *testing.T) {
	const token = "a-token-for-admins"
	f := newFixture(t, "{query: {max_concurrent: 1, timeout: 1h}, auth: {admin: {tokens: ["+token+"]}}}")
	ask := func(path string) <-chan error {
		ended := make(chan error, 1)
		go func() { _, err := client.Get(t.Context(), f.URL+path); ended <- err }()
		return ended
	}
	slowEnded := ask(f.fillForSlowQuery())
	slow := f.running(func(q activity.Running) bool { return q.Series > 0 })
	queuedEnded := ask("/api/v1/query?query=queued")
	queued := f.running(func(q activity.Running) bool { return q.Query == "queued" })
	require.True(t, queued.Waiting)

	require.Equal(t, http.StatusUnauthorized, f.cancel(slow.ID))
	admin := []string{"Authorization", "Bearer " + token}
	require.Equal(t, http.StatusNotFound, f.cancel("x", admin...))
	f.handler.Apply(f.config, f.store) // a reload forgets no query
	require.Equal(t, http.StatusOK, f.cancel(queued.ID, admin...))
	require.ErrorContains(t, <-queuedEnded, `499: {"status":"error","errorType":"canceled","error":"an admin has canceled this query"}`)
	require.Equal(t, http.StatusOK, f.cancel(slow.ID, admin...))
	require.ErrorContains(t, <-slowEnded, "an admin has canceled")
	require.EqualValues(t, 1, f.finished("query_range", slow.Query).Failures)
	require.Equal(t, http.StatusNotFound, f.cancel(slow.ID, admin...))
	f.requireBudgetEmpties()

	require.Equal(t, http.StatusForbidden, newFixture(t, "").cancel("1"))
}

func TestCancelingAStalledAnswerFreesItsMemory(t *testing.T) {
	f := newFixture(t, "{web: {enable_admin_api: true}, limits: {read_memory: 64MiB}}")
	f.fillWide()
	body, err := client.Open(t.Context(), get, f.URL+"/api/v1/query?time=1000&query=wide[1m]", http.Header{"Accept-Encoding": {"identity"}}, nil)
	require.NoError(t, err)
	defer body.Close()
	stalled := f.running(func(q activity.Running) bool { return q.Query == "wide[1m]" && q.Waiting })
	_, metrics := f.call(get, "/metrics", "")
	require.Regexp(t, `dexor_read_memory_bytes [\d.]+e\+07`, metrics)
	require.Contains(t, metrics, "dexor_read_memory_limit_bytes 6.7108864e+07")
	require.Contains(t, metrics, "dexor_read_memory_shortages_total 0")

	require.Equal(t, http.StatusOK, f.cancel(stalled.ID))
	require.Less(t, f.finished("query", "wide[1m]").WaitedSeconds, 50.0, "it is cut off after a minute anyway")
	f.requireBudgetEmpties()
	_, err = io.Copy(io.Discard, body)
	require.Error(t, err, "half an answer must not pass for a whole one")

	f.handler.Apply(loadConfig(t, "limits: {read_memory: 16MiB}"), f.store)
	f.call(get, "/api/v1/query?time=1000&query=wide[1m]", "")
	_, metrics = f.call(get, "/metrics", "")
	require.Regexp(t, `dexor_read_memory_shortages_total [1-9]`, metrics)
}

func TestRulesAreListedAndTheirCanceledStepsAreNotLost(t *testing.T) {
	f := newFixture(t, "")
	f.fillForSlowQuery()
	file := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(file, []byte(`
groups:
- {name: a, rules: [{alert: Quick, expr: vector(1)}]}
- {name: b, rules: [{record: heavy, expr: "max_over_time(sum(quantile_over_time(0.5, slow[1d]))[1d:1s] @ 90000)"}]}
`), 0o600))
	f.handler.Apply(loadConfig(t, fmt.Sprintf("{rule_files: [%q], web: {enable_admin_api: true}, query: {timeout: 1h}}", file)), f.store)
	t.Cleanup(f.handler.rules.Close)
	require.Equal(t, activity.Client{Rule: "Quick"}, f.finished("rule", "vector(1)").Client)

	require.Eventually(t, func() bool {
		for _, q := range f.handler.queries.activity.Report(false, 10).Running {
			if q.Client.Rule == "heavy" {
				f.cancel(q.ID)
			}
		}
		_, metrics := f.call(get, "/metrics", "")
		return strings.Contains(metrics, "dexor_rule_fill_errors_total 1")
	}, time.Minute, 20*time.Millisecond)
	require.Contains(t, f.data(get, "rules", ""), "an admin has canceled")
}

func TestTopQueriesShowNoToken(t *testing.T) {
	const token = "a-token-for-reading"
	f := newFixture(t, "auth: {read: {tokens: ["+token+"]}}")
	bearer := []string{"Authorization", "Bearer " + token}
	f.call(get, "/api/v1/query?api_key=another-secret&query="+url.QueryEscape(`up{a="`+token+`"}`), "", append(bearer, "User-Agent", "curl "+token)...)
	status, _ := f.call(get, "/api/v1/status/top_queries", "")
	require.Equal(t, http.StatusUnauthorized, status)
	var text string
	require.Eventually(t, func() bool {
		_, text = f.call(get, "/api/v1/status/top_queries", "", bearer...)
		return strings.Contains(text, "up{a=")
	}, time.Minute, 5*time.Millisecond)
	require.NotContains(t, text, token)
	require.NotContains(t, text, "another-secret")
}

// BenchmarkListing compares what the list of queries adds to a request with the cheapest graph.
func BenchmarkListing(b *testing.B) {
	f := newFixture(b, "")
	require.Equal(b, 204, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{series(240, "one")}}))
	request := httptest.NewRequest(get, "/api/v1/query_range?query=one&start=1000&end=4600&step=15", nil)
	require.NoError(b, request.ParseForm())
	listingAlone := f.handler.current.Load().listed("query_range", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		run := activity.Of(r.Context())
		run.Wait()
		run.DescribeForm(r)
		run.Work()
		_, _ = w.Write(nil)
		run.Wait()
	}))
	b.Run("listing", func(b *testing.B) {
		for answer := httptest.NewRecorder(); b.Loop(); {
			listingAlone.ServeHTTP(answer, request)
		}
	})
	b.Run("request", func(b *testing.B) {
		for b.Loop() {
			f.call(get, request.RequestURI, "")
		}
	})
}
