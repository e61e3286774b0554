package store

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDeletingAFloodFreesItsRoom(t *testing.T) {
	for _, flushed := range []bool{false, true} {
		s, model := openLimited(t, newFakeTime(), 1001), contents{}
		mustWrite(t, s, model, ramp(metric("live"), epoch, 1000, 5, 0)...)
		require.NoError(t, write(s, pods(0)...))
		if flushed {
			require.NoError(t, s.Flush(t.Context()))
		}
		require.Error(t, write(s, pods(1)[0]))
		require.NoError(t, s.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("__name__", "m")))
		require.Equal(t, 1, s.Stats().ActiveSeries)
		mustWrite(t, s, model, pods(1)...)
		requireContents(t, model, s)
	}
}
