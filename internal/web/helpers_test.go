package web

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// fixture is a Handler on a real store, behind a loopback server.
type fixture struct {
	*httptest.Server
	tb      testing.TB
	handler *Handler
	store   *store.Store
	config  *config.Config
}

func loadConfig(tb testing.TB, text string) *config.Config {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "config.yml")
	require.NoError(tb, os.WriteFile(path, []byte(text), 0o600))
	cfg, err := config.Load(path, func(c *config.Config) { c.FitMemory(0) })
	require.NoError(tb, err)
	return cfg
}

func newFixture(tb testing.TB, configText string) *fixture {
	tb.Helper()
	return newFixtureIn(tb, tb.TempDir(), configText)
}

func newFixtureIn(tb testing.TB, dir, configText string) *fixture {
	tb.Helper()
	f, registry := &fixture{tb: tb, config: loadConfig(tb, configText)}, prometheus.NewRegistry()
	options := f.config.StoreOptions(log.NewNopLogger())
	options.Registerer, options.Manual = registry, true
	var err error
	f.store, err = store.Open(tb.Context(), dir, options)
	require.NoError(tb, err)
	f.handler = New(log.NewNopLogger(), registry, f.config, map[string]string{"storage.path": dir}, admission.New(log.NewNopLogger(), registry))
	f.handler.Apply(f.config, f.store)
	f.Server = httptest.NewServer(f.handler)
	tb.Cleanup(f.stop)
	return f
}

func (f *fixture) stop() {
	f.Close()
	require.NoError(f.tb, f.store.Close())
}

// call sends a request with headers given as name, value, ... A POST's body is a form unless they say otherwise.
func (f *fixture) call(method, path, body string, headers ...string) (int, string) {
	f.tb.Helper()
	request, err := http.NewRequestWithContext(f.tb.Context(), method, f.URL+path, strings.NewReader(body))
	require.NoError(f.tb, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := f.Client().Do(request)
	require.NoError(f.tb, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(f.tb, err)
	return response.StatusCode, string(text)
}

// data returns the data of a successful API answer.
func (f *fixture) data(method, path, form string) string {
	f.tb.Helper()
	if method == http.MethodGet {
		path, form = path+"?"+form, ""
	}
	status, text := f.call(method, "/api/v1/"+path, form)
	require.Equal(f.tb, http.StatusOK, status, text)
	var answer struct {
		Status string
		Data   json.RawMessage
	}
	require.NoError(f.tb, json.Unmarshal([]byte(text), &answer))
	require.Equal(f.tb, "success", answer.Status)
	return string(answer.Data)
}
