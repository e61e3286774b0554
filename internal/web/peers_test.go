package web

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPeerWithTokenAndTLS(t *testing.T) {
	other := newFixture(t, "auth: {read: {tokens: [sesame]}}")
	t.Cleanup(other.handler.peers.Close)
	app := other.store.AppenderV2(t.Context())
	_, err := app.Append(0, labels.FromStrings("__name__", "up"), 0, time.Now().Add(-time.Minute).UnixMilli(), 7, nil, nil, storage.AppendV2Options{})
	require.NoError(t, err)
	require.NoError(t, app.Commit())
	secure, authority := httptest.NewTLSServer(other.handler), filepath.Join(t.TempDir(), "ca.pem")
	t.Cleanup(secure.Close)
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))

	settings := func(more string) string {
		return fmt.Sprintf("web: {enable_admin_api: true}\npeers: [{url: %q, %s}]", secure.URL, more)
	}
	f := newFixture(t, settings(""))
	t.Cleanup(f.handler.peers.Close)
	await := func(path string, status int, text string) {
		t.Helper()
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			got, body := f.call(http.MethodGet, path, "")
			require.Equal(c, status, got)
			require.Contains(c, body, text)
			require.NotContains(c, body, "mistaken")
		}, time.Minute, 20*time.Millisecond)
	}
	await("/", http.StatusOK, "give its authority with peers[0].ca_file")
	await("/-/caught-up", http.StatusServiceUnavailable, "empty disk")
	await("/metrics", http.StatusOK, "dexor_caught_up 0")
	f.handler.Apply(loadConfig(t, settings("token: mistaken, ca_file: "+authority)), f.store)
	await("/", http.StatusOK, "credentials go in peers[0].token_file")

	f.handler.Apply(loadConfig(t, settings("token: sesame, ca_file: "+authority)), f.store)
	await("/-/caught-up", http.StatusOK, "has caught up")
	require.Contains(t, f.data(http.MethodGet, "query", "query=up"), `"7"`)
	await("/metrics", http.StatusOK, fmt.Sprintf("dexor_peer_pulled_samples_total{peer=%q} 1", secure.URL))
	for _, form := range []string{"match[]=up&dry_run=true", "match[]=up"} {
		status, body := f.call(http.MethodPost, "/api/v1/admin/tsdb/delete_series", form)
		require.Equal(t, http.StatusOK, status)
		require.Contains(t, body, "these peers too: "+secure.URL)
	}

	f.handler.Apply(loadConfig(t, "web: {enable_admin_api: true}"), f.store)
	status, _ := f.call(http.MethodPost, "/api/v1/admin/tsdb/delete_series", "match[]=up")
	require.Equal(t, http.StatusNoContent, status)
}
