package block

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestSummariesAddLittleToTheRealSets(t *testing.T) {
	for _, set := range realdata.Sets {
		t.Run(set.Name, func(t *testing.T) {
			path, meta := writeFloats(t, realdata.MustLoad(t, set.Name))
			added := openBlock(t, path, meta).SummaryBytes()
			share := float64(added) / float64(meta.Size-added)
			t.Logf("summaries add %.2f %%", 100*share)
			require.LessOrEqual(t, share, 0.05)
		})
	}
}
