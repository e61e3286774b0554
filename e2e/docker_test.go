//go:build e2e

package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestDockerImageKeepsDataAcrossContainers(t *testing.T) {
	image, volume, address := adapterImage(t), dockerName("volume"), peers.FreeAddress()
	inspect := func(object, format string) string { return run(t, "docker", "inspect", "-f", format, object) }
	require.Equal(t, "65532:65532 "+imageVersion, inspect(image, `{{.Config.User}} {{index .Config.Labels "org.opencontainers.image.version"}}`))
	require.Contains(t, run(t, "docker", "run", "--rm", image, "--version"), imageVersion)

	run(t, "docker", "volume", "create", volume)
	t.Cleanup(func() { run(t, "docker", "volume", "rm", volume) })
	serve := func() string {
		id := startContainer(t, "--read-only", "-p", address+":9201", "-v", volume+":/data", "--health-interval=300ms", image)
		eventually(t, func(c *assert.CollectT) { require.Equal(c, "healthy", inspect(id, "{{.State.Health.Status}}")) })
		return id
	}
	series, first := realdata.Containers(1, 20), serve()
	write(t, "http://"+address, series)
	run(t, "docker", "stop", first)
	require.Equal(t, "0", inspect(first, "{{.State.ExitCode}}"))
	require.Contains(t, run(t, "docker", "run", "--rm", "-v", volume+":/data", image, "verify"), "is intact")
	serve()
	requireSeries(t, "http://"+address, series)
	// This one needs a /tmp.
	require.Contains(t, run(t, "docker", "run", "--rm", "-v", realdata.Path(t, "prometheus", "steady")+":/source:ro", image, "analyze", "/source"), "428,608")
}
