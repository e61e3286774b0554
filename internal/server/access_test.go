package server

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// node is a running server, whose files lie in the working directory.
type node struct {
	t   *testing.T
	url string
}

func put(t *testing.T, name, text string) {
	require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
}

// startNode takes files as name, text, ...
func startNode(t *testing.T, files ...string) *node {
	t.Chdir(t.TempDir())
	for i := 0; i < len(files); i += 2 {
		put(t, files[i], files[i+1])
	}
	out, err := os.Create("log")
	require.NoError(t, err)
	data, listening, stopped := filepath.Join(t.TempDir(), "data"), make(chan string, 1), make(chan error, 1)
	load := func() (*config.Config, error) {
		return config.Load("config.yml", func(c *config.Config) {
			c.Web.ListenAddress, c.Storage.Path = "127.0.0.1:0", data
			c.FitMemory(0)
		})
	}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		stopped <- Run(ctx, Options{Load: load, Log: out, Listening: func(address string) { listening <- address }})
	}()
	n := &node{t: t}
	select {
	case address := <-listening:
		n.url = "http://" + address
	case err := <-stopped:
		require.NoError(t, err)
	}
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-stopped)
		require.NoError(t, out.Close())
	})
	require.Eventually(t, func() bool { _, err := client.Get(ctx, n.url+"/-/ready"); return err == nil }, time.Minute, 5*time.Millisecond)
	return n
}

func (n *node) log() string {
	text, err := os.ReadFile("log")
	require.NoError(n.t, err)
	return string(text)
}

// call sends a token or a password, unless that is "". It returns the answer, after its status if that is an error.
func (n *node) call(method, path, password string) string {
	request := http.Request{Header: http.Header{}}
	if password != "" {
		request.SetBasicAuth("operator", password)
	}
	answer, err := client.Do(n.t.Context(), method, n.url+path, request.Header, nil)
	if err != nil {
		return err.Error()
	}
	return string(answer)
}

func (n *node) reload(token string) string { return n.call(http.MethodPost, "/-/reload", token) }

const reloadRefused = "dexor_config_last_reload_successful 0"

func TestReloadOfAFileThatIsCutAnywhereKeepsTheTokensOrWarns(t *testing.T) {
	const admin = "auth:\n  admin:\n    tokens:\n      - admin-token\n"
	const whole = "# The adapter.\n" + admin + "  read:\n    tokens:\n      - read-token\n"
	n := startNode(t, "config.yml", whole)
	for length := range len(whole) - 1 {
		put(t, "config.yml", whole[:length])
		answer := n.reload("admin-token")
		if strings.HasSuffix(strings.TrimSpace(whole[:length]), "admin-token") && !strings.HasSuffix(whole[:length], " ") {
			require.Contains(t, answer, "opens queries, pages and /metrics to anyone", "an edit could leave it so")
			put(t, "config.yml", whole)
			require.Equal(t, "Reloaded the configuration.\n", n.reload("admin-token"))
			continue
		}
		require.Contains(t, answer, "the old configuration stays", whole[:length])
		require.Contains(t, n.call(http.MethodGet, "/metrics", ""), "status 401")
		require.Contains(t, n.call(http.MethodGet, "/metrics", "read-token"), reloadRefused)
	}
	require.Contains(t, n.log(), "config.yml has been emptied")
}

func TestReloadKeepsATokenWhoseFileIsCutShort(t *testing.T) {
	n := startNode(t, "config.yml", "auth: {admin: {token_files: [tokens]}}", "tokens", "old-token\nnew-token\n")
	put(t, "tokens", "old-token\nn")
	require.Contains(t, n.reload("old-token"), "tokens is the old file cut short")
	require.Contains(t, n.reload("n"), "status 401")
	put(t, "tokens", "old-token\n")
	require.Contains(t, n.reload("new-token"), "Reloaded")
}

func TestReloadThatOpensRoutesWarnsAtAnyLevel(t *testing.T) {
	n := startNode(t, "config.yml", "log: {level: error}\nauth: {admin: {tokens: [a]}, write: {tokens: [w]}, read: {tokens: [r]}}")
	put(t, "config.yml", "log: {level: error}\nauth: {admin: {tokens: [a]}, write: {tokens: [other]}, read: {tokens: [r]}}")
	require.Equal(t, "Reloaded the configuration.\n", n.reload("a"))
	require.Empty(t, n.log())
	put(t, "config.yml", "web: {enable_admin_api: true}")
	n.reload("a")
	for _, routes := range []string{"the write routes", "queries", "the admin API", "imports"} {
		require.Regexp(t, "level=warn .*this reload opens "+routes+".* to anyone", n.log())
	}
	put(t, "config.yml", "{}")
	require.Equal(t, "Reloaded the configuration.\n", n.reload(""))
}

func usersWith(t *testing.T, password string) string {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	require.NoError(t, err)
	return fmt.Sprintf("basic_auth_users:\n  operator: %s\n", hash)
}

const withWebFile = "web: {config_file: web.yml, enable_admin_api: true}"

func TestWebFileThatIsCutAnywhereKeepsThePasswords(t *testing.T) {
	const headers = "http_server_config:\n  headers: {X-Frame-Options: deny}\n"
	whole := headers + usersWith(t, "s3cret")
	n := startNode(t, "config.yml", withWebFile, "web.yml", whole)
	requireOldSettings := func() {
		t.Helper()
		require.Contains(t, n.call(http.MethodGet, "/metrics", ""), "status 401")
		require.Contains(t, n.call(http.MethodGet, "/metrics", "wrong"), "status 401")
		require.Contains(t, n.call(http.MethodGet, "/metrics", "s3cret"), reloadRefused)
	}
	for length := range len(whole) - 1 {
		put(t, "web.yml", whole[:length])
		requireOldSettings()
	}
	require.NoError(t, os.Remove("web.yml"))
	requireOldSettings()
	put(t, "web.yml", "")
	require.Contains(t, n.reload("s3cret"), "web.yml has been emptied")
	requireOldSettings()
	require.Regexp(t, "level=error .*web.yml has been emptied", n.log())

	put(t, "web.yml", headers+usersWith(t, "next"))
	require.Contains(t, n.reload("s3cret"), "status 401", "a good change needs no reload")
	put(t, "web.yml", headers)
	require.Contains(t, n.reload("next"), "Reloaded")
	require.Regexp(t, "level=warn .*opens all routes without tokens to anyone", n.log())
	require.Contains(t, n.call(http.MethodGet, "/metrics", ""), "dexor_config_last_reload_successful 1")
}

func TestWritesThatTheWebFileTurnsAwayAreCounted(t *testing.T) {
	n := startNode(t, "config.yml", withWebFile+"\nauth: {read: {tokens: [reader]}, admin: {tokens: [admin]}}",
		"web.yml", "rate_limit: {burst: 2, interval: 1h}\n"+usersWith(t, "s3cret"))
	require.Contains(t, n.call(http.MethodPost, "/api/v1/write", "stale"), "status 401")
	require.Contains(t, n.call(http.MethodPost, "/api/v1/push", "s3cret"), "status 404")
	require.Contains(t, n.call(http.MethodPost, "/api/v1/otlp/v1/metrics", "s3cret"), "status 429")
	metrics := n.call(http.MethodGet, "/metrics", "reader")
	for _, series := range []string{`code="401",handler="write"`, `code="404",handler="misdirected"`, `code="429",handler="otlp"`} {
		require.Contains(t, metrics, "dexor_http_requests_total{"+series+"} 1\n")
	}
	require.Regexp(t, `level=warn .*status=401 .*password`, n.log())
	require.Regexp(t, `level=warn .*/api/v1/push.* /api/v1/write`, n.log())
}

func TestMistypedFilesShowNoSecret(t *testing.T) {
	n := startNode(t, "config.yml", withWebFile, "web.yml", "{}")
	var shown string
	for _, text := range []string{
		"basic_auth_users: {operator: s3cret}", "basic_auth_users: s3cret", "basic_auth_users: {operator: *s3cret}", "basic_auth_users: [s3cret]",
		"tls_server_config: {key:s3cret}", "tls_server_config: {key: s3cret, cert: s3cret}", "s3cret",
	} {
		put(t, "web.yml", text)
		shown += n.reload("")
	}
	put(t, "web.yml", "{}")
	const s3 = "bucket: {type: S3, prefix: p, config: {bucket: b, endpoint: '127.0.0.1:1', access_key: a, "
	for _, text := range []string{
		"auth: {write: {tokens:s3cret}}", "auth: {write: {s3cret}}", "auth: {write: s3cret}", "auth: {write: {tokens: s3cret}}", "auth: {write: {tokens: [*s3cret]}}",
		"auth: {write: {tokens: [!!int s3cret]}}", "auth: {write: {tokens: [{s3cret: 1}]}}",
		s3 + "secret_key:s3cret}}", s3 + "secret_key: a,s3cret}}", s3 + "secret_key: !!float s3cret}}",
	} {
		put(t, "config.yml", text)
		shown += n.reload("")
	}
	require.NotContains(t, shown, "Reloaded")
	require.NotContains(t, shown+n.log(), "s3cret")
}
