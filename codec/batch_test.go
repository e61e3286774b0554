package codec_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

func TestBatchIsExactAndNeverWorseThanStream(t *testing.T) {
	check := func(values []float64, g codec.Guides) {
		streamBytes := (encodeStream(values, codec.StreamOptions{}).BitLen() + 7) / 8
		require.LessOrEqual(t, len(batchRoundTrip(t, values, g)), streamBytes+1)
	}
	for _, a := range awkward {
		check([]float64{a}, codec.Guides{})
		for _, b := range awkward {
			check([]float64{a, a, a, a, a, a, a, a, b}, codec.Guides{})
		}
	}
	rng := rand.New(rand.NewPCG(5, 5))
	for range 4000 {
		check(guided(rng, rng.IntN(1<<rng.IntN(12)+1)))
	}
}

func TestIntsAreExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 6))
	for i := range 3000 {
		floats, g := guided(rng, rng.IntN(500))
		values := make([]int64, len(floats))
		for j, v := range floats {
			values[j] = []int64{int64(math.Float64bits(v)), int64(math.Mod(v, 1e15)), math.MinInt64 * int64(j&1), math.MaxInt64 - int64(j)}[i%4]
		}
		got := make([]int64, len(values))
		require.NoError(t, codec.DecodeInts(got, codec.AppendInts(nil, values, g), g))
		require.Equal(t, values, got)
	}
}

func TestEachStagePays(t *testing.T) {
	const n = 2000
	rng := rand.New(rand.NewPCG(7, 7))
	times, base := unevenTimes(rng, n), make([]float64, n)
	for i := range base {
		base[i] = float64(rng.IntN(1e6))
	}
	var total float64
	for _, c := range []struct {
		name    string
		maxBits float64
		value   func(i int) float64
	}{
		{"constant", 0.02, func(int) float64 { return 12.5 }},
		{"repeated NaN", 0.04, func(int) float64 { return math.NaN() }},
		{"pages", 4.3, func(int) float64 { return float64(1e5+rng.IntN(16)) * 4096 }},
		{"sum of tenths", 2.4, func(int) float64 { total += float64(1+rng.IntN(4)) / 10; return total }},
		{"few ratios", 3.5, func(int) float64 { return float64(rng.IntN(8)) / 7 }},
		{"elapsed time", 0.1, func(i int) float64 { return float64(times[i]) / 1000 }},
		{"near its base", 1.8, func(i int) float64 { return base[i] + float64(rng.IntN(2)) }},
	} {
		values := make([]float64, n)
		for i := range values {
			values[i] = c.value(i)
		}
		require.LessOrEqual(t, float64(8*len(batchRoundTrip(t, values, codec.Guides{Times: times, Base: base})))/n, c.maxBits, c.name)
	}
}

func TestBatchRejectsTruncation(t *testing.T) {
	rng := rand.New(rand.NewPCG(8, 8))
	for range 100 {
		values, g := guided(rng, 300)
		encoded := codec.AppendFloats(nil, values, g)
		for n := 1; n < len(encoded); n++ {
			if codec.DecodeFloats(values, encoded[:n], g) == nil {
				// A few prefixes are the whole encoding of other values. Most are not.
				require.Error(t, codec.DecodeFloats(values, encoded[:max(n-1, 1)], g))
			}
		}
	}
}
