//go:build e2e

package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestRealSetsReadBackAndAreSmall(t *testing.T) {
	for _, set := range realdata.Sets {
		t.Run(set.Name, func(t *testing.T) {
			series, adapter := realdata.MustLoad(t, set.Name), start(t, peers.NewAdapter(t.TempDir()))
			write(t, adapter.URL(), series)
			require.Zero(t, metric(t, adapter.URL(), "dexor_blocks"))
			requireSeries(t, adapter.URL(), series)
			restart(t, adapter)
			requireSeries(t, adapter.URL(), series)
			admin(t, adapter.URL(), "compact")
			requireSeries(t, adapter.URL(), series)

			require.NoError(t, adapter.Stop())
			size, err := promdir.DirSize(adapter.Data())
			require.NoError(t, err)
			perSample := float64(size) / float64(realdata.Count(series))
			t.Logf("%.4f bytes a sample; the ceiling is %.3f", perSample, set.Ceiling)
			require.LessOrEqual(t, perSample, set.Ceiling)

			restart(t, adapter)
			requireSeries(t, adapter.URL(), series)
		})
	}
}
