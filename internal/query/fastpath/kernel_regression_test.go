package fastpath

import (
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"
)

func TestRegressionSumsAreTheSameOnEveryMachine(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var window []promql.FPoint
	for i := range int64(300) {
		var here, portable regressionSums
		here.add(window, 777)
		portable.addPortably(window, 777)
		require.Equal(t, portable, here)
		window = append(window, promql.FPoint{T: i*15_000 + rng.Int64N(9) - 1e6, F: rng.NormFloat64() * 1e9})
	}
}
