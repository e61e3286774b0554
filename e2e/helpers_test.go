//go:build e2e

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// need skips a test for which the machine lacks something. In CI it fails it.
func need(t *testing.T, what string, err error) {
	t.Helper()
	if err != nil && os.Getenv("CI") != "" {
		t.Fatalf("needs %s: %v", what, err)
	} else if err != nil {
		t.Skipf("needs %s: %v", what, err)
	}
}

func inCheckout(path string) string { return filepath.Join(peers.Root(), path) }

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// command outlives the test's context, so that clean-ups can use it.
func command(dir string, env []string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return strings.TrimSpace(string(out)), err
}

// run runs a command in the checkout.
func run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := command(peers.Root(), nil, args...)
	require.NoError(t, err)
	return out
}

func runProgram(t *testing.T, program peers.Program, args ...string) string {
	t.Helper()
	out, err := program.Run(t.Context(), args...)
	require.NoError(t, err)
	return out
}

// start starts a server, which ends with the test.
func start(t *testing.T, server *peers.Server) *peers.Server {
	t.Helper()
	restart(t, server)
	t.Cleanup(func() {
		if server.Kill(); t.Failed() {
			log := server.Log()
			t.Logf("the log of %s ends:\n%s", server.Address, log[max(len(log)-1000, 0):])
		}
	})
	return server
}

// restart is kill -9, if the server runs, and a new start.
func restart(t *testing.T, server *peers.Server) {
	t.Helper()
	server.Kill()
	_, err := server.Start(t.Context())
	require.NoError(t, err)
}

func configure(t *testing.T, server *peers.Server, name, text string) *peers.Server {
	t.Helper()
	require.NoError(t, server.Configure(name, text))
	return server
}

func newAdapter(t *testing.T, config string, args ...string) *peers.Server {
	t.Helper()
	return configure(t, peers.NewAdapter(t.TempDir(), append(args, "--config.file=config.yml")...), "config.yml", config)
}

func newPrometheus(t *testing.T, config string, args ...string) *peers.Server {
	t.Helper()
	return configure(t, peers.NewPrometheus(t.TempDir(), args...), "prometheus.yml", config)
}

// withSet gives a Prometheus a copy of a real data set's blocks.
func withSet(t *testing.T, prometheus *peers.Server, set string) *peers.Server {
	t.Helper()
	require.NoError(t, os.CopyFS(prometheus.Data(), os.DirFS(realdata.Path(t, "prometheus", set))))
	return prometheus
}

func eventually(t *testing.T, condition func(*assert.CollectT)) {
	t.Helper()
	require.EventuallyWithT(t, condition, 2*time.Minute, 100*time.Millisecond)
}

func awaitReady(t *testing.T, url string) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		_, err := client.Get(t.Context(), url+"/-/ready")
		require.NoError(c, err)
	})
}

func write(t *testing.T, url string, series []realdata.Series) {
	t.Helper()
	require.NoError(t, client.Write(t.Context(), url, series))
}

func admin(t *testing.T, url, route string) []byte {
	t.Helper()
	answer, err := client.Admin(t.Context(), url, route)
	require.NoError(t, err)
	return answer
}

// requireSeries reads everything back in both modes, and compares the bits.
func requireSeries(t *testing.T, url string, want []realdata.Series) {
	t.Helper()
	for _, mode := range client.Modes {
		got, err := client.ReadAll(t.Context(), url, mode)
		require.NoError(t, err)
		require.NoError(t, realdata.Diff(want, got), mode)
	}
}

// statusOf returns the status of a failed request, or 0 if there was no answer or no failure.
func statusOf(err error) int {
	if refusal, ok := errors.AsType[*client.StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

// metric adds up the series of a counter or gauge in a server's /metrics.
func metric(t require.TestingT, url, name string) (sum float64) {
	text, err := client.Get(context.Background(), url+"/metrics")
	require.NoError(t, err)
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(string(text)))
	require.NoError(t, err)
	require.NotNil(t, families[name], name)
	for _, m := range families[name].GetMetric() {
		sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
	}
	return sum
}
