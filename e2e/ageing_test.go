//go:build e2e

package e2e

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestAgeingByTheDocs(t *testing.T) {
	t.Parallel()
	exact := realdata.MustLoad(t, "steady")
	adapter := start(t, newAdapter(t, ""))
	write(t, adapter.URL(), exact)
	admin(t, adapter.URL(), "compact")
	fetch := func(path string) string {
		body, err := client.Get(t.Context(), adapter.URL()+path)
		require.NoError(t, err)
		return string(body)
	}
	m := newManual(t, "docs/ageing.md", t.TempDir(), map[string]string{"127.0.0.1:9201": adapter.Address})
	commands := m.blocks("Turning it on", "sh")
	require.Contains(t, m.run(commands[0]), "aged to precision 1%, resolution 5m")

	require.NoError(t, adapter.Configure("config.yml", m.blocks("Turning it on", "yaml")[0]))
	m.run("curl -fsS -X POST " + adapter.URL() + "/-/reload")
	require.Contains(t, fetch("/"), "will be aged")
	stored, err := client.ReadAll(t.Context(), adapter.URL(), client.Streamed)
	require.NoError(t, err)
	require.NoError(t, realdata.Diff(exact, stored))

	m.run(commands[1])
	require.Contains(t, fetch("/"), "Aged values")
	require.Contains(t, fetch("/api/v1/query?query="+url.QueryEscape("max_over_time(go_goroutines[100y])")), "have been aged (precision 1%)")
	stored, err = client.ReadAll(t.Context(), adapter.URL(), client.Streamed)
	require.NoError(t, err)
	require.Error(t, realdata.Diff(exact, stored))
	require.Equal(t, realdata.Count(exact), realdata.Count(stored))
	require.NotContains(t, fetch("/"), "will be aged")
}
