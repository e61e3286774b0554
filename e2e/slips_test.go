//go:build e2e

package e2e

import (
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

func TestSixMinutesMeantAsSixMonths(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, ""))
	write(t, adapter.URL(), noise(1))
	admin(t, adapter.URL(), "compact")

	configure(t, adapter, "config.yml", "retention: {time: 6m}")
	require.Contains(t, runProgram(t, peers.Adapter, "check-config", filepath.Join(adapter.Dir, "config.yml")), "means minutes")
	restart(t, adapter)
	eventually(t, func(c *assert.CollectT) { require.Contains(c, adapter.Log(), "about 5,000 samples") })
	require.Contains(t, adapter.Log(), "means minutes")
	require.InDelta(t, time.Now().Add(24*time.Hour).Unix(), metric(t, adapter.URL(), "dexor_pending_removal_timestamp_seconds"), 120)
	page, err := client.Get(t.Context(), adapter.URL())
	require.NoError(t, err)
	require.Contains(t, string(page), "put the settings back")

	restart(t, adapter)
	configure(t, adapter, "config.yml", "{}")
	adapter.Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, adapter.URL(), "dexor_pending_removal_bytes")) })
	admin(t, adapter.URL(), "compact")
	requireSeries(t, adapter.URL(), noise(1))

	// With nobody to put it back, it takes effect.
	configure(t, adapter, "config.yml", "retention: {time: 6m, grace: 1s}")
	adapter.Signal(syscall.SIGHUP)
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, adapter.URL(), "dexor_blocks")) })
}

func TestOlderSnapshotCopiedOverTheStore(t *testing.T) {
	t.Parallel()
	adapter := start(t, newAdapter(t, ""))
	write(t, adapter.URL(), noise(1))
	admin(t, adapter.URL(), "snapshot")
	write(t, adapter.URL(), noise(2))
	admin(t, adapter.URL(), "compact")
	require.NoError(t, adapter.Stop())
	run(t, "sh", "-c", `cp "$0"/snapshots/*/* "$0"`, adapter.Data())

	said, err := peers.Adapter.Run(t.Context(), "verify", "--storage.path", adapter.Data())
	require.Error(t, err)
	require.Contains(t, said, "verify --rebuild")
	restart(t, adapter)
	require.EqualValues(t, 1, metric(t, adapter.URL(), "dexor_set_aside_files"))
	requireSeries(t, adapter.URL(), noise(1))

	require.NoError(t, adapter.Stop())
	require.Contains(t, runProgram(t, peers.Adapter, "verify", "--rebuild", "--storage.path", adapter.Data()), "is intact")
	restart(t, adapter)
	require.Zero(t, metric(t, adapter.URL(), "dexor_set_aside_files"))
	requireSeries(t, adapter.URL(), append(noise(1), noise(2)...))
}

func TestBackupCopiedOneFolderDown(t *testing.T) {
	t.Parallel()
	adapter, data := start(t, newAdapter(t, "")), t.TempDir()
	write(t, adapter.URL(), noise(1))
	require.NoError(t, adapter.Stop())
	run(t, "cp", "-R", adapter.Data(), data)
	for _, args := range [][]string{{"verify"}, {"--web.listen-address", "127.0.0.1:0"}} {
		said, err := peers.Adapter.Run(t.Context(), append(args, "--storage.path", data)...)
		require.Error(t, err)
		require.Contains(t, said, "is a store of its own inside")
	}
}
