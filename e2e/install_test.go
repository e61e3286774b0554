//go:build e2e

package e2e

import (
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

func requireRunsAnywhere(t *testing.T, path string) {
	t.Helper()
	server := peers.NewAdapter(t.TempDir())
	server.Program = func() (string, error) { return path, nil }
	write(t, start(t, server).URL(), noise(1))
	require.NoError(t, server.Stop())
	restart(t, server)
	requireSeries(t, server.URL(), noise(1))
}

func TestInstallFromAnArchive(t *testing.T) {
	dir, name := t.TempDir(), "dexor-adapter-v9.9.9."+runtime.GOOS+"-"+runtime.GOARCH
	// Without -trimpath it reuses the build cache.
	run(t, "make", "dist", "DIST="+dir, "VERSION=v9.9.9", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH, "BUILD_FLAGS=")
	require.Contains(t, readFile(t, dir+"/sha256sums.txt"), name+".tar.gz")
	run(t, "tar", "-C", dir, "-xzf", filepath.Join(dir, name+".tar.gz"))
	program := filepath.Join(dir, name, "dexor-adapter")
	require.Contains(t, run(t, program, "--version"), "dexor-adapter v9.9.9")
	run(t, program, "check-config", filepath.Join(dir, name, "config.example.yml"))
	requireRunsAnywhere(t, program)
}

func TestGoInstall(t *testing.T) {
	dir := t.TempDir()
	run(t, "env", "GOBIN="+dir, "go", "install", "./cmd/dexor-adapter")
	requireRunsAnywhere(t, dir+"/dexor-adapter")
}
