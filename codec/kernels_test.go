package codec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// randomFloats has halves, which must round to even, and values at the limits of the fast forms.
func randomFloats(rng *rand.Rand, n int) []float64 {
	odd := []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 0, 1 << 51, 1<<51 - 0.5, -(1 << 51), 1<<52 + 1, 1 << 62, 1e300}
	values, oddShare, repeatShare := make([]float64, n), []float64{0, 0.02, 0.5}[rng.IntN(3)], rng.Float64()
	for i := range values {
		switch {
		case i > 0 && rng.Float64() < repeatShare:
			values[i] = values[i-1]
		case rng.Float64() < oddShare:
			values[i] = odd[rng.IntN(len(odd))]
		default:
			values[i] = float64(rng.IntN(2000)-1000) / 2
		}
	}
	return values
}

func requireSameFloats(t *testing.T, want, got []float64) {
	t.Helper()
	require.True(t, slices.EqualFunc(want, got, sameBits), "want %v, got %v", want, got)
}

func TestKernelsGiveThePortableBits(t *testing.T) {
	rng := rand.New(rand.NewPCG(25, 5))
	for range 3000 {
		n := rng.IntN(70)
		ints, floats := randomList(rng, n), randomFloats(rng, n+1)
		inPlace := func(portable, fast func([]int64)) {
			want := slices.Clone(ints)
			portable(want)
			require.Equal(t, want, requireWritesWithin(t, n, func(dst []int64) { copy(dst, ints); fast(dst) }))
		}

		ratio := []float64{1, -1, 0.5, 100, rng.NormFloat64(), 0, math.Inf(1), math.NaN()}[rng.IntN(8)]
		inPlace(func(v []int64) { addRatiosPortable(v, floats, ratio) }, func(v []int64) { addRatios(v, floats, ratio) })

		total, factor := int64(rng.Uint64()), []int64{1, 4096, 1<<32 - 1, 1 << 32, -1, 0}[rng.IntN(6)]
		inPlace(func(v []int64) { sumUpPortable(v, total, factor) }, func(v []int64) { sumUp(v, total, factor) })

		scale, quotients := floatPow10[rng.IntN(2)*rng.IntN(len(floatPow10))], make([]float64, n)
		dividePortable(quotients, ints, scale)
		requireSameFloats(t, quotients, requireWritesWithin(t, n, func(dst []float64) { divide(dst, ints, scale) }))

		rows, count := make([]int64, n+1), 0
		rows = rows[:1+listChangesPortable(rows[1:], floats, 1)]
		listed := requireWritesWithin(t, n, func(dst []int64) { count = listChanges(dst, floats) })
		require.Equal(t, rows[1:], listed[:count])

		changed := make([]float64, len(rows))
		lookUp(changed, floats, rows)
		for _, spread := range []func(dst, values []float64, rows []int64){spreadPortable, spread} {
			requireSameFloats(t, floats, requireWritesWithin(t, n+1, func(dst []float64) { spread(dst, changed, rows) }))
		}
	}
}

// randomRounds returns any table and any bits: all of them decode to something.
func randomRounds(rng *rand.Rand, s *scratch, bins, log, widest, size int) (states [maxLanes]uint64, _ lowBitReader) {
	s.bins.count = 0
	for range bins {
		s.bins.add(int64(rng.Uint64()), rng.IntN(widest+1), 1+rng.IntN(1<<rng.IntN(6)))
	}
	s.bins.shareSlots(log)
	s.table.build(&s.bins, &s.owners, log)
	for lane := range states {
		states[lane] = rng.Uint64N(1 << log)
	}
	input := make([]byte, size)
	for i := range input {
		input[i] = byte(rng.Uint32())
	}
	return states, s.newLowBitReader(input)
}

func TestRoundsGiveThePortableBits(t *testing.T) {
	rng, s := rand.New(rand.NewPCG(25, 6)), new(scratch)
	for range 1000 {
		log, n := minTableLog+rng.IntN(maxTableLog-minTableLog+1), rng.IntN(200)
		states, r := randomRounds(rng, s, 1+rng.IntN(min(maxBins, 1<<log)), log, rng.IntN(wordBits-log+1), rng.IntN(400))
		want, wantStates, wantReader := make([]int64, n), states, r
		want = want[:readRoundsPortable(want, &s.table, &s.bins.starts, &wantStates, &wantReader)]
		got := requireWritesWithin(t, n, func(dst []int64) { n = readRounds(dst, &s.table, &s.bins.starts, &states, &r) })
		require.Equal(t, want, got[:n])
		require.Equal(t, wantStates, states)
		require.Equal(t, wantReader.pos, r.pos)
	}
}
