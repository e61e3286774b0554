package codec

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
)

func TestSampleStreamCanBeReadAfterAnySample(t *testing.T) {
	require.EqualValues(t, 48, unsafe.Sizeof(SampleStream{}))
	rng := rand.New(rand.NewPCG(1, 1))
	for round := range 300 {
		var stream SampleStream
		var written []byte
		var starts, times []int64
		var patterns []uint64
		var st, at, interval int64
		var v float64
		// In some rounds changes are so rare that runs outgrow their byte.
		rarity := []int{5, 12, 2000}[round%3]
		for n := 1; n <= 700; n++ {
			switch rng.IntN(rarity) {
			case 0:
				v = float64(rng.IntN(100_000)) / 100
			case 1:
				v = math.Float64frombits(rng.Uint64() >> rng.IntN(3))
			case 2:
				interval = int64(rng.Uint64()) >> rng.IntN(64)
			case 3:
				st = at - rng.Int64N(1000)
			}
			at += interval
			written = stream.Append(written, st, at, v)
			starts, times, patterns = append(starts, st), append(times, at), append(patterns, math.Float64bits(v))
			if n > 3 && rng.IntN(100) > 0 && n < 700 {
				continue
			}
			gotStarts, gotTimes, got := make([]int64, n), make([]int64, n), make([]float64, n)
			src := stream.End(append(binary.AppendUvarint(nil, uint64(n)), written...))
			require.NoError(t, DecodeSamples(gotStarts, gotTimes, got, src))
			for i := range n {
				if gotStarts[i] != starts[i] || gotTimes[i] != times[i] || math.Float64bits(got[i]) != patterns[i] {
					t.Fatalf("round %d: sample %d of %d differs", round, i, n)
				}
			}
		}
	}
}
