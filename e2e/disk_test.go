//go:build e2e

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// noise returns the nth of some series that do not compress. They sort by n.
func noise(n int) []realdata.Series {
	s, rng := realdata.Series{Labels: labels.FromStrings("__name__", "noise", "n", fmt.Sprintf("%05d", n))}, rand.New(rand.NewPCG(uint64(n), 0))
	for i := range int64(5000) {
		s.Times, s.Values = append(s.Times, 1.7e12+i), append(s.Values, rng.Float64())
	}
	return []realdata.Series{s}
}

func TestFullDiskOnARealFileSystem(t *testing.T) {
	t.Parallel()
	adapter := newAdapter(t, "")
	require.NoError(t, os.Mkdir(adapter.Data(), 0o777))
	_, err := command("", nil, "mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", adapter.Data())
	need(t, "the right to mount a tmpfs", err)
	t.Cleanup(func() { run(t, "umount", adapter.Data()) })
	url := start(t, adapter).URL()

	var stored []realdata.Series
	send := func() error {
		next := noise(len(stored))
		err := client.Write(t.Context(), url, next)
		if err == nil {
			stored = append(stored, next...)
		}
		return err
	}
	// A refusal starts a flush, which makes room. The disk is full once that no longer helps.
	for refusals := 0; refusals < 2; {
		require.Less(t, len(stored), 1000, "more than fits was acknowledged")
		if refusals++; send() == nil {
			refusals = 0
		} else {
			admin(t, url, "compact")
		}
	}
	err = send()
	require.Equal(t, http.StatusServiceUnavailable, statusOf(err))
	require.ErrorContains(t, err, "the disk is nearly full")
	require.Greater(t, metric(t, url, "dexor_block_bytes"), 8e6, "half the disk is unused")
	requireSeries(t, url, stored)

	// Deleting makes room, and writes resume.
	admin(t, url, `delete_series?match[]={n=~"000.."}`)
	admin(t, url, "clean_tombstones")
	require.NoError(t, send())

	// Another program takes the very last byte, and gives it back.
	ballast := filepath.Join(adapter.Data(), "ballast")
	require.ErrorContains(t, os.WriteFile(ballast, make([]byte, 16<<20), 0o600), "no space left")
	require.Equal(t, http.StatusServiceUnavailable, statusOf(send()))
	requireSeries(t, url, stored[100:])
	restart(t, adapter)
	requireSeries(t, url, stored[100:])
	require.NoError(t, os.Remove(ballast))
	eventually(t, func(c *assert.CollectT) { require.NoError(c, send()) })
	restart(t, adapter)
	requireSeries(t, url, stored[100:])
}
