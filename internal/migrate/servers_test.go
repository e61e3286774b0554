package migrate

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/prompb"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/web"
)

var patient = httpapi.Retrier{Patience: 200 * time.Millisecond}

// routesOf returns the routes of an adapter on db.
func routesOf(t *testing.T, db *store.Store, settings string) http.Handler {
	t.Helper()
	cfg, err := config.Load(fileWith(t, settings), func(c *config.Config) { c.FitMemory(0) })
	require.NoError(t, err)
	registry := prometheus.NewRegistry()
	handler := web.New(log.NewNopLogger(), registry, cfg, nil, admission.New(log.NewNopLogger(), registry))
	handler.Apply(cfg, db)
	return handler
}

func listen(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func remoteTarget(t *testing.T, url, token string) *RemoteTarget {
	t.Helper()
	client, err := httpapi.New(url, httpapi.Access{Flags: "--url", Token: token})
	require.NoError(t, err)
	return &RemoteTarget{Client: client, Retry: patient}
}

// cutWriter breaks the connection in the middle of an answer.
type cutWriter struct{ http.ResponseWriter }

func (w cutWriter) Write(b []byte) (int, error) {
	_, _ = w.ResponseWriter.Write(b[:len(b)/2])
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	panic(http.ErrAbortHandler)
}

// flaky refuses the second request of every four for a route, and breaks off its answer to the third.
func flaky(next http.Handler, route string) http.Handler {
	var count atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == route {
			switch count.Add(1) % 4 {
			case 2:
				http.Error(w, "restarting", http.StatusServiceUnavailable)
				return
			case 3:
				w = cutWriter{w}
			}
		}
		next.ServeHTTP(w, r)
	})
}

func filledStore(t *testing.T) (*store.Store, []string) {
	dir, want := prometheusDir(t, chunkenc.EncXOR)
	db := newStore(t)
	mustImport(t, db, dir)
	return db, want
}

func TestFromOneAdapterToAnotherThroughFailures(t *testing.T) {
	from, want := filledStore(t)
	to := newStore(t)
	to.Apply(store.Settings{MaxSeries: 1})
	target := remoteTarget(t, listen(t, flaky(routesOf(t, to, ""), transfer.SamplesPath)), "")
	o, err := importTo(t.Context(), target, listen(t, flaky(routesOf(t, from, ""), transfer.ReadPath)), func(o *Options) { o.Retry = patient })
	require.NoError(t, err)
	require.Contains(t, o.said, "dexor-adapter")
	require.Equal(t, want, dumpAll(t, to))
	require.Equal(t, transfer.Checked{Equal: int64(len(want))}, o.checked)
	require.Zero(t, to.Stats().ActiveSeries)

	require.NoError(t, target.StartMerge(t.Context()))
	require.Eventually(t, func() bool { return len(to.Stats().Blocks) == 2 }, time.Minute, time.Millisecond)
}

func TestServerThatGoesAwayIsResumedByTheDay(t *testing.T) {
	from, want := filledStore(t)
	routes := prometheusOn(from, "global: {}")
	var down atomic.Bool
	var firstDayReads atomic.Int64
	url := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/api/v1/read" {
			routes.ServeHTTP(w, r)
			return
		}
		request, err := promremote.DecodeReadRequest(r)
		require.NoError(t, err)
		at := request.Queries[0].StartTimestampMs
		if at < start+120*minute {
			firstDayReads.Add(1)
		} else if down.Load() && at < start+1000*minute {
			http.Error(w, "gone", http.StatusBadGateway)
			return
		}
		serveSampled(t, w, request, from, 1<<30)
	}))
	to, journals := newStore(t), t.TempDir()
	resumable := func(o *Options) { o.JournalDir = journals }
	down.Store(true)
	o, err := importTo(t.Context(), LocalTarget(to, testPolicy), url, resumable)
	require.ErrorContains(t, err, "502")
	require.Positive(t, o.Samples)
	require.Len(t, dumpAll(t, to), int(o.Samples))

	down.Store(false)
	firstDayReads.Store(0)
	require.Len(t, want, int(mustImport(t, to, url, resumable).Samples))
	require.Equal(t, want, dumpAll(t, to))
	require.Zero(t, firstDayReads.Load())
}

func serveSampled(t *testing.T, w http.ResponseWriter, request *prompb.ReadRequest, db *store.Store, limit int) {
	query := request.Queries[0]
	matchers, err := promremote.FromLabelMatchers(query.Matchers)
	require.NoError(t, err)
	q, err := db.Querier(query.StartTimestampMs, query.EndTimestampMs)
	require.NoError(t, err)
	defer q.Close()
	result, _, err := promremote.ToQueryResult(q.Select(t.Context(), true, nil, matchers...), limit)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	require.NoError(t, promremote.EncodeReadResponse(&prompb.ReadResponse{Results: []*prompb.QueryResult{result}}, w))
}

func TestServerWithNothingButASampledReadAndALimit(t *testing.T) {
	from, want := filledStore(t)
	mux := http.NewServeMux()
	mux.HandleFunc("POST /prom/read", func(w http.ResponseWriter, r *http.Request) {
		request, err := promremote.DecodeReadRequest(r)
		require.NoError(t, err)
		require.Equal(t, "x", r.FormValue("db"))
		serveSampled(t, w, request, from, 100)
	})
	to := newStore(t)
	mustImport(t, to, listen(t, mux)+"/prom/read?db=x", func(o *Options) { o.MinTime, o.MaxTime = start, start+400*minute })
	require.Equal(t, want, dumpAll(t, to))
}

func TestExternalLabels(t *testing.T) {
	from := newStore(t)
	mustImport(t, from, fileWith(t, "a 1 1700000000\nb{c=\"prod\"} 2 1700000000\nb{c=\"own\"} 3 1700000000\n# EOF"))
	url := listen(t, prometheusOn(from, "global: {external_labels: {c: prod}}"))
	for want, change := range map[string]func(*Options){
		`a", c="prod"} b", c="own"} b", c="prod"}`: func(*Options) {},
		`a"} b", c="own"} b", c="prod"}`:           func(o *Options) { o.NoExternalLabels = true },
		`a", c="prod"} b", c="prod"}`:              matching(t, `{c="prod"}`, `a{c=~"p.*"}`),
	} {
		to := newStore(t)
		mustImport(t, to, url, change)
		got := strings.NewReplacer(`{__name__="`, "", " float 0 1700000000000 1", "", " float 0 1700000000000 2", "", " float 0 1700000000000 3", "")
		require.Equal(t, want, got.Replace(strings.Join(dumpAll(t, to), " ")))
	}
}

func TestSourceWithTLSAndCredentials(t *testing.T) {
	from, want := filledStore(t)
	server := httptest.NewTLSServer(routesOf(t, from, "auth: {read: {tokens: [s3cret]}}"))
	defer server.Close()
	authority, settings := filepath.Join(t.TempDir(), "ca.pem"), filepath.Join(t.TempDir(), "http.yml")
	put(t, authority, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	put(t, settings, fmt.Sprintf("basic_auth: {username: x, password: s3cret}\ntls_config: {ca_file: %s}", authority))
	withPassword := func(password string) string { return strings.Replace(server.URL, "//", "//x:"+password+"@", 1) }
	for _, c := range []struct {
		url     string
		access  httpapi.Access
		failure string
	}{
		{server.URL, httpapi.Access{}, "--source.ca-file"},
		{withPassword("wr0ng"), httpapi.Access{CAFile: authority}, "--source.token-file"},
		{withPassword("s3cret"), httpapi.Access{CAFile: authority}, ""},
		{server.URL, httpapi.Access{CAFile: authority, Token: "s3cret"}, ""},
		{server.URL, httpapi.Access{ConfigFile: settings}, ""},
	} {
		c.access.Flags = "--source"
		o, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), c.url, func(o *Options) { o.Access = c.access })
		require.NotRegexp(t, "wr0ng|s3cret", fmt.Sprint(o.said, err))
		if c.failure != "" {
			require.ErrorContains(t, err, c.failure)
		} else {
			require.NoError(t, err)
			require.Len(t, want, int(o.Samples))
		}
	}
}

func TestWrongServers(t *testing.T) {
	page := listen(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Sign in</html>") }))
	_, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), page)
	require.ErrorContains(t, err, "neither remote read nor VictoriaMetrics's export")
	_, err = importTo(t.Context(), remoteTarget(t, listen(t, http.NotFoundHandler()), ""), page)
	require.ErrorContains(t, err, "--url must be the base URL of a dexor-adapter")
}

func TestImportNeedsTheAdminTokenWhereThereAreTokens(t *testing.T) {
	file := fileWith(t, "a 1 1\n# EOF")
	for _, c := range []struct{ auth, token, failure string }{
		{"{write: {tokens: [w]}}", "w", "auth.admin, and none is set"},
		{"{read: {tokens: [r]}}", "", "auth.admin, and none is set"},
		{"{write: {tokens: [w]}, admin: {tokens: [a]}}", "w", "403"},
		{"{admin: {tokens: [a]}}", "", "--url.token-file"},
		{"{write: {tokens: [w]}, admin: {tokens: [a]}}", "a", ""},
	} {
		db := newStore(t)
		target := remoteTarget(t, listen(t, routesOf(t, db, "auth: "+c.auth)), c.token)
		_, err := importTo(t.Context(), target, file)
		if c.failure == "" {
			require.NoError(t, err)
			continue
		}
		require.ErrorContains(t, err, c.failure, c)
		for _, path := range []string{transfer.SamplesPath, transfer.CheckPath, transfer.MergePath} {
			_, err := httpapi.JSON[transfer.Stored](t.Context(), target.Client, httpapi.Request{Path: path, Body: strings.NewReader("")})
			require.Contains(t, []int{http.StatusUnauthorized, http.StatusForbidden}, httpapi.StatusOf(err))
		}
	}
}

func TestFullDiskEndsAnImportAtOnce(t *testing.T) {
	db := newStore(t)
	db.Apply(store.Settings{MinFreeBytes: 1 << 60})
	_, err := importTo(t.Context(), remoteTarget(t, listen(t, routesOf(t, db, "")), ""), fileWith(t, "a 1 1\n# EOF"))
	require.Equal(t, http.StatusInsufficientStorage, httpapi.StatusOf(err))
	require.ErrorContains(t, err, "storage.min_free_space")
}
