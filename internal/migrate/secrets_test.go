package migrate

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

const secret = "hunter2hunter2"

// gossip is all that a careless server could repeat of a request.
func gossip(r *http.Request) string {
	user, password, _ := r.BasicAuth()
	return fmt.Sprint(r.RequestURI, " ", user, " ", password, " ", r.Header.Get("Authorization"), " ", r.Header.Get("X-Mine"))
}

func requireNoSecret(t *testing.T, target Target, name string, access httpapi.Access) {
	t.Helper()
	o, err := importTo(t.Context(), target, name, func(o *Options) {
		o.Access, o.Retry = access, httpapi.Retrier{Patience: time.Millisecond, Notify: o.Warn}
	})
	require.Error(t, err)
	for _, spelling := range []string{secret[:10], base64.StdEncoding.EncodeToString([]byte("me:" + secret))[:16]} {
		require.NotContains(t, o.said+err.Error(), spelling)
	}
}

func TestServersRepeatNoSecret(t *testing.T) {
	from := newStore(t)
	appendOne(t, from, "a", 5000, 1)
	routes := prometheusOn(from, "global: {}")
	failures := []http.HandlerFunc{
		func(w http.ResponseWriter, r *http.Request) { http.Error(w, gossip(r), http.StatusUnauthorized) },
		func(w http.ResponseWriter, r *http.Request) {
			http.Error(w, strings.Repeat(gossip(r), 99), http.StatusServiceUnavailable)
		},
		func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/login?ticket="+secret, http.StatusFound)
		},
		func(w http.ResponseWriter, r *http.Request) { // which is no HTTP
			connection, _, _ := http.NewResponseController(w).Hijack()
			fmt.Fprint(connection, strings.ReplaceAll(gossip(r), " ", "|"), "\r\n\r\n")
			_ = connection.Close()
		},
		func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Warning", gossip(r))
			routes.ServeHTTP(w, r)
		},
	}
	for _, fail := range failures {
		url := listen(t, fail)
		with := func(login, query string) string { return strings.Replace(url, "//", "//"+login, 1) + query }
		for _, name := range []string{with("me:"+secret+"@", ""), with(secret+"@", ""), with("", "?p="+secret), strings.Replace(with("me:"+secret+"@", ""), "http", "HTTP", 1)} {
			requireNoSecret(t, LocalTarget(newStore(t), testPolicy), name, httpapi.Access{})
			requireNoSecret(t, remoteTarget(t, name, ""), url, httpapi.Access{Token: secret})
		}
		for _, settings := range []string{
			"basic_auth: {username: me, password: @}", "basic_auth: {username: me, password_file: FILE}", "authorization: {credentials_file: FILE}", "bearer_token: @",
			"http_headers: {X-Mine: {secrets: [@]}}", "http_headers: {X-Mine: {files: [FILE]}}",
			"basic_auth: @", "proxy_url: 'http://me:@@[bad'",
		} {
			settings = strings.Replace(strings.Replace(settings, "@", secret, 1), "FILE", fileWith(t, secret+"\n"), 1)
			requireNoSecret(t, LocalTarget(newStore(t), testPolicy), url, httpapi.Access{ConfigFile: fileWith(t, settings)})
		}
	}
}

func TestMistypedAddressesAreNotRepeated(t *testing.T) {
	for _, name := range []string{"me:@@host:9090", "http:/me:@@host", "htp://me:@@host", "http://me:@@[host", "host/read?p=@", "me:@@host/?to=http://x"} {
		requireNoSecret(t, LocalTarget(newStore(t), testPolicy), strings.Replace(name, "@", secret, 1), httpapi.Access{})
	}
}

func TestBucketsRepeatNoSecret(t *testing.T) {
	url := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error><Code>AccessDenied</Code><Message>%s %s</Message></Error>", secret, r.Header.Get("X-Amz-Security-Token"))
	}))
	for _, settings := range []string{
		"{bucket: b, endpoint: '%s', region: here, insecure: true, access_key: me, secret_key: %s}",
		"{bucket: b, endpoint: '%s', region: here, insecure: true, access_key: me, secret_key: other, session_token: %s}",
	} {
		file := filepath.Join(t.TempDir(), "bucket.yml")
		put(t, file, "type: S3\nconfig: "+fmt.Sprintf(settings, strings.TrimPrefix(url, "http://"), secret))
		requireNoSecret(t, LocalTarget(newStore(t), testPolicy), file, httpapi.Access{})
	}
}
