package gorilla

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
)

func TestChunksHavePrometheussBytes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		want := chunkenc.NewXORChunk()
		app, err := want.Appender()
		require.NoError(t, err)
		var times []int64
		var values []float64
		at, interval, v := rng.Int64N(1<<42)-1<<41, int64(1<<21), 0.0
		for range 1 + rng.IntN(130) {
			// Changes of the interval lie at the limits of each width.
			edge := []int64{0, 0, 0, 1 << 13, 1 << 16, 1 << 19}[rng.IntN(6)]
			if edge > 0 {
				interval = max(interval+(edge+rng.Int64N(3)-1)*(2*rng.Int64N(2)-1), 1)
			}
			at += interval
			v = []float64{v, v, v + 1, rng.Float64(), math.Float64frombits(rng.Uint64()), math.Float64frombits(math.Float64bits(v) ^ 1)}[rng.IntN(6)]
			times, values = append(times, at), append(values, v)
			app.Append(0, at, v)
		}
		require.Equal(t, want.Bytes(), AppendChunk(nil, times, values))
	}
}
