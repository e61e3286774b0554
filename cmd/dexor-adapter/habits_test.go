package main

import (
	"context"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// serve runs the server until the test ends, and returns its URL.
func serve(t *testing.T, args ...string) string {
	t.Helper()
	address := peers.FreeAddress()
	if !slices.Contains(args, "--storage.path") {
		args = append(args, "--storage.path", t.TempDir())
	}
	args = append(args, "--web.listen-address", address, "--log.level=error")
	ctx, stop := context.WithCancel(context.Background())
	code := make(chan int)
	go func() { code <- run(ctx, args, t.Output(), t.Output()) }()
	t.Cleanup(func() {
		stop()
		require.Zero(t, <-code)
	})
	require.Eventually(t, func() bool {
		_, err := client.Get(ctx, "http://"+address+"/-/ready")
		return err == nil
	}, time.Minute, 5*time.Millisecond)
	return "http://" + address
}

func TestSlipsGetAPointer(t *testing.T) {
	for line, pointer := range map[string]string{
		"--storage.tsdb.path=x":             "use --storage.path",
		"--storage.tsdb.retention.time 1y":  "use --retention.time",
		"--storage.tsdb.retention.size=1GB": "use --retention.size",
		"--storage.tsdb.wal-compression":    "under storage",
		"verify --storage.tsdb.path x":      "use --storage.path",
		"-retentionPeriod=12":               "use --retention.time",
		"-config.file=x":                    "did you mean --config.file?",
		"--storage-path=x":                  "did you mean --storage.path?",
		"--web.enable-admin-api=maybe":      "takes true or false",
		"--web.console.templates=x":         "there are no console templates",
		"--enable-feature=agent":            `does not have "agent"`,
		"--web.enable-otlp-receiver=false":  "cannot be switched off",
		"--retention.time=12":               "is not a duration such as",
		"improt x":                          "did you mean import?",
		"analyse x":                         "did you mean analyze?",
		"version":                           "use --version",
		"frobnicate":                        "use one of analyze, ",
		"export":                            "see dexor-adapter export --help",
	} {
		_, stderr := invoke(t, 2, strings.Fields(line)...)
		require.Contains(t, stderr, pointer, line)
	}
}

func TestHelpOfACommandShowsThatAlone(t *testing.T) {
	for _, line := range []string{"import --help", "help import", "import -h"} {
		stdout, _ := invoke(t, 0, strings.Fields(line)...)
		require.Equal(t, 1, strings.Count(stdout, "usage: dexor-adapter import"), line)
		require.NotContains(t, stdout, "--web.listen-address", line)
		require.NotContains(t, stdout, "healthcheck", line)
	}
	stdout, _ := invoke(t, 0, "--help")
	require.Contains(t, stdout, "--retention.time")
	require.Contains(t, stdout, "healthcheck")
}

func TestRetentionFlagsWinOverTheFileAndAreChecked(t *testing.T) {
	_, stderr := invoke(t, 1, "--retention.size=100")
	require.Contains(t, stderr, "give a unit")
	url := serve(t, "--config.file", file(t, "retention: {time: 1y, size: 1GiB}"), "--retention.time=0", "--retention.size=2GiB")
	flags, err := client.Get(t.Context(), url+"/api/v1/status/flags")
	require.NoError(t, err)
	require.Contains(t, string(flags), `"retention.size":"2147483648"`)
	require.Contains(t, string(flags), `"retention.time":"0s"`)
}

func TestReloadRoute(t *testing.T) {
	reload := func(url, token string) error {
		_, err := client.Do(t.Context(), http.MethodPost, url+"/-/reload", http.Header{"Authorization": {"Bearer " + token}}, nil)
		return err
	}
	require.ErrorContains(t, reload(serve(t), ""), "status 403")

	settings := file(t, "auth: {admin: {tokens: [old]}, write: {tokens: [writer]}}")
	url := serve(t, "--config.file", settings)
	require.ErrorContains(t, reload(url, "writer"), "status 403")
	require.NoError(t, os.WriteFile(settings, []byte("auht: {}"), 0o600))
	require.ErrorContains(t, reload(url, "old"), "line 1: auht: unknown key")
	require.NoError(t, os.WriteFile(settings, []byte("auth: {admin: {tokens: [new]}}"), 0o600))
	require.NoError(t, reload(url, "old"))
	require.ErrorContains(t, reload(url, "old"), "status 401")
	require.NoError(t, reload(url, "new"))
}

func TestFlagsOfPrometheus(t *testing.T) {
	second := peers.FreeAddress()
	url := serve(t, "--config.file", file(t, "web: {enable_admin_api: true}\nquery: {timeout: 1m}"), "--web.listen-address", second,
		"--web.enable-admin-api=false", "--web.enable-lifecycle=true", "--web.enable-remote-write-receiver", "--web.enable-otlp-receiver=true",
		"--query.timeout=30s", "--query.lookback-delta=10m", "--query.max-concurrency=3", "--query.max-samples=1000",
		"--enable-feature=native-histograms,promql-experimental-functions", "--enable-feature=exemplar-storage")
	for _, url := range []string{url, "http://" + second} {
		flags, err := client.Get(t.Context(), url+"/api/v1/status/flags")
		require.NoError(t, err)
		for _, want := range []string{
			`"web.enable-admin-api":"false"`, `"query.timeout":"30s"`, `"query.lookback-delta":"10m"`, `"query.max-concurrency":"3"`, `"query.max-samples":"1000"`,
		} {
			require.Contains(t, string(flags), want)
		}
	}
	_, err := client.Get(t.Context(), url+"/api/v1/query?query=limitk(1,up)")
	require.NoError(t, err)
	_, err = client.Do(t.Context(), http.MethodPost, url+"/-/reload", nil, nil)
	require.NoError(t, err)
	_, err = client.Get(t.Context(), url+"/-/reload")
	require.ErrorContains(t, err, "status 405")
	_, err = client.Do(t.Context(), http.MethodPost, url+"/-/quit", nil, nil)
	require.ErrorContains(t, err, "SIGTERM")

	_, stderr := invoke(t, 1, "--web.listen-address", second, "--web.listen-address", second)
	require.Contains(t, stderr, "twice")
	_, stderr = invoke(t, 1, "--web.enable-lifecycle", "--config.file", file(t, "auth: {read: {tokens: [reader]}}"))
	require.Contains(t, stderr, "auth.admin: needs a token")
}

func TestEverythingWorksUnderARoutePrefix(t *testing.T) {
	health := peers.FreeAddress()
	root := serve(t, "--web.external-url=https://metrics.example.com/long/term/", "--web.health-address", health)
	url := root + "/long/term"
	for _, path := range []string{"/", "/query", "/cost", "/rules", "/assets/base.css", "/metrics", "/federate", "/-/healthy", "/api/v1/labels"} {
		_, err := client.Get(t.Context(), url+path)
		require.NoError(t, err, path)
	}
	for from, to := range map[string]string{root + "/": url + "/", url: url + "/", url + "//cost?by=job": url + "/cost?by=job"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, from, nil)
		require.NoError(t, err)
		response, err := client.HTTP.Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, to, response.Request.URL.String())
	}
	_, err := client.Get(t.Context(), root+"/long/terms/cost")
	require.ErrorContains(t, err, "starts with /long/term ")
	require.ErrorContains(t, client.Send(t.Context(), root, nil), "send remote write to /long/term/api/v1/write")
	require.ErrorContains(t, client.Send(t.Context(), url+"/more", nil), "send remote write to /long/term/api/v1/write")
	for _, address := range []string{health, strings.TrimPrefix(root, "http://")} {
		invoke(t, 0, "healthcheck", "--web.health-address", address)
	}

	samples := file(t, "moved 1 1700000000\n# EOF\n")
	_, stderr := invoke(t, 1, "import", "--url", root, samples)
	require.Contains(t, stderr, "starts with /long/term ")
	invoke(t, 0, "import", "--url", url, samples)
	stripped := serve(t, "--web.external-url=https://metrics.example.com/long/term", "--web.route-prefix=/")
	invoke(t, 0, "import", "--url", stripped, url)
	names, err := client.Get(t.Context(), stripped+"/api/v1/label/__name__/values")
	require.NoError(t, err)
	require.Contains(t, string(names), "moved")
}
