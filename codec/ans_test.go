package codec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// randomList draws from one of the distributions that strain the bins or the table.
func randomList(rng *rand.Rand, n int) []int64 {
	width, rare := rng.IntN(64), 1+rng.IntN(3000)
	draw := []func() int64{
		func() int64 { return int64(rng.Uint64()) >> width },
		func() int64 { return int64(rng.Uint64()) >> rng.IntN(64) },
		func() int64 { return int64(rng.NormFloat64() * float64(rare)) },
		func() int64 { return int64(bit(rng.IntN(rare) == 0)) << width },
		func() int64 { return int64(rng.IntN(rare)-rare/2) * int64(rng.IntN(rare)) << (width / 2) },
		func() int64 { return int64(64+4*rng.IntN(16)) << rng.IntN(40) }, // more sharp peaks than maxBins
		func() int64 { return []int64{math.MinInt64, math.MaxInt64, 0, -1}[rng.IntN(1+width%4)] },
	}[rng.IntN(7)]
	values := make([]int64, n)
	for i := range values {
		values[i] = draw()
	}
	return values
}

const listEnd = 0x2a

// encodeANS forces the ANS stage on values, and follows them with a field of the range coder.
func encodeANS(values []int64, centre int64) (stored []byte, estimate float64) {
	e := batchEncoder{newRangeEncoder(nil), getScratch()}
	defer e.release()
	plan := e.planANS(values, centre)
	e.writeANS(values, centre, plan)
	e.raw(listEnd, 8)
	return e.finish(), plan.cost
}

func decodePlain(dst []int64, stored []byte, centre int64) error {
	d := batchDecoder{newRangeDecoder(stored), getScratch()}
	defer d.release()
	d.readPlain(dst, centre, maxNesting+1) // so deep that no bit asks for the prefix code
	if d.raw(8) != listEnd {
		return ErrCorrupt
	}
	return d.finish()
}

func requireANSRoundTrip(t *testing.T, values []int64, centre int64) (stored []byte, estimate float64) {
	t.Helper()
	stored, estimate = encodeANS(values, centre)
	got := make([]int64, len(values))
	require.NoError(t, decodePlain(got, stored, centre))
	require.True(t, slices.Equal(values, got), "%d values came back changed", len(values))
	return stored, estimate
}

func TestANSIsExactAndAsLongAsPlanned(t *testing.T) {
	rng := rand.New(rand.NewPCG(25, 1))
	for i := range 1500 {
		n := []int{1 + rng.IntN(100), minInterleaved - 4 + rng.IntN(12), 1 + rng.IntN(1<<rng.IntN(15))}[i%3]
		values := randomList(rng, n)
		stored, estimate := requireANSRoundTrip(t, values, values[0]*int64(i%2))
		require.InDelta(t, estimate, 8*len(stored), 48+0.02*estimate+0.05*float64(n), "list %d", i)
	}
}

func TestANSMergesBinsBeyondItsLimit(t *testing.T) {
	var values []int64
	for i := range 200 * 3 * maxBins {
		peak := i % (3 * maxBins)
		values = append(values, int64(64+4*(peak%16))<<(peak/16))
	}
	requireANSRoundTrip(t, values, 0)
}

func TestANSIsNearTheEntropy(t *testing.T) {
	const n = 8192
	rng := rand.New(rand.NewPCG(25, 2))
	for _, spread := range []float64{0.3, 1, 10, 1e3, 1e9} {
		values, ideal := make([]int64, n), 0.0
		for i := range values {
			v := math.Round(rng.NormFloat64() * spread)
			values[i] = int64(v)
			ideal -= math.Log2((math.Erf((v+0.5)/spread/math.Sqrt2) - math.Erf((v-0.5)/spread/math.Sqrt2)) / 2)
		}
		stored, _ := requireANSRoundTrip(t, values, 0)
		require.Less(t, float64(8*len(stored)), 1.025*ideal, "spread %v", spread)
	}
}

func TestANSSurvivesDamage(t *testing.T) {
	rng := rand.New(rand.NewPCG(25, 3))
	for range 300 {
		values := randomList(rng, 1+rng.IntN(600))
		stored, _ := encodeANS(values, 0)
		require.Error(t, decodePlain(values, stored[:rng.IntN(len(stored))], 0), "cut short")
		for range 30 {
			damaged := slices.Clone(stored)
			damaged[rng.IntN(1+rng.IntN(len(damaged)))] ^= 1 << rng.IntN(8)
			requireWritesWithin(t, 1+rng.IntN(600), func(dst []int64) { _ = decodePlain(dst, damaged, 0) })
		}
	}
}

// requireWritesWithin notices what a bounds check would, had assembly any.
func requireWritesWithin[T int64 | float64](t *testing.T, n int, write func(dst []T)) []T {
	t.Helper()
	const margin, mark = 16, 12345
	all := slices.Repeat([]T{mark}, n+2*margin)
	dst := all[margin : margin+n : margin+n]
	write(dst)
	for i := range margin {
		if all[i] != mark || all[margin+n+i] != mark {
			t.Fatalf("wrote outside of %d values", n)
		}
	}
	return dst
}

// FuzzANS gives any bytes to the ANS stage, as lists of one lane and of four.
func FuzzANS(f *testing.F) {
	rng := rand.New(rand.NewPCG(25, 4))
	for range 20 {
		values := randomList(rng, 1+rng.IntN(2*minInterleaved))
		stored, _ := encodeANS(values, 0)
		f.Add(stored, uint16(len(values)-1))
	}
	f.Fuzz(func(t *testing.T, stored []byte, last uint16) {
		values := requireWritesWithin(t, 1+int(last%1024), func(dst []int64) { _ = decodePlain(dst, stored, 0) })
		requireANSRoundTrip(t, values, 0)
	})
}
