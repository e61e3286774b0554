package codec

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDraftFloatsComeBackExactly(t *testing.T) {
	stale, minusZero := math.Float64frombits(staleMarker), math.Copysign(0, -1)
	for _, values := range [][]float64{
		{}, {0}, {0, 0}, {0, minusZero}, {minusZero}, {stale, stale}, {2.5, 2.5, stale}, {1e300, 1e300}, {1, 1.25, math.Pi, math.Inf(-1), 7},
	} {
		got := make([]float64, len(values))
		require.NoError(t, DecodeFloats(got, AppendDraftFloats([]byte{9}, values)[1:], Guides{}))
		for i, v := range values {
			require.Equal(t, math.Float64bits(v), math.Float64bits(got[i]), values)
		}
	}
}
