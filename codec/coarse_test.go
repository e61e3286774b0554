package codec_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

const testInterval = 300_000

func scrapeTimes(rng *rand.Rand, n int) []int64 {
	times := make([]int64, n)
	for i, t := 0, rng.Int64N(1e9)-5e8; i < n; i++ {
		t += 15_000 + rng.Int64N(5)
		if rng.IntN(100) == 0 {
			t += rng.Int64N(1e6)
		}
		times[i] = t
	}
	return times
}

// coarseColumn returns any kind of values after one of the ways to lose detail,
// with a few of them changed afterwards.
func coarseColumn(rng *rand.Rand, n int) ([]float64, codec.Guides) {
	values, g := guided(rng, n)
	g.Times = scrapeTimes(rng, n)
	untouched := slices.Clone(values)
	switch rng.IntN(3) {
	case 0:
		bound := coarse.GaugeBound(values, []float64{0.1, 0.01, 0.0001}[rng.IntN(3)])
		bound.RoundGauge(values)
	case 1:
		walkInStrides(rng, values)
	}
	switch rng.IntN(5) {
	case 2:
		fillSpans(rng, values, g.Times)
	case 0:
		knots := coarse.Knots(nil, g.Times, testInterval)
		for i := 1; i < len(knots); i++ {
			coarse.FillLine(values[knots[i-1]:knots[i]+1], g.Times[knots[i-1]:knots[i]+1])
		}
	case 1:
		for from := 0; from < n; from = coarse.IntervalEnd(g.Times, from, testInterval) {
			rows := values[from:coarse.IntervalEnd(g.Times, from, testInterval)]
			figures := coarse.FiguresOf(rows)
			figures.Fill(rows)
		}
	}
	for range rng.IntN(3) {
		row := rng.IntN(n)
		values[row] = untouched[row]
	}
	return values, g
}

func walkInStrides(rng *rand.Rand, values []float64) {
	unit, at, stride := coarse.Rung(3*(rng.IntN(9)-6)), rng.Int64N(1e9), coarse.Stride(0)
	for i := range values {
		if rng.IntN(30) == 0 {
			stride = coarse.Stride(rng.IntN(40))
		}
		at += stride.Size() * (rng.Int64N(9) - 2)
		values[i] = unit.Times(float64(at))
	}
}

func fillSpans(rng *rand.Rand, values []float64, times []int64) {
	ends, outlines := coarse.Ends(times, testInterval), 1+rng.IntN(int(coarse.HighThenLow)+1)
	for i := 1; i < len(ends); i++ {
		from, to := ends[i-1], ends[i]+1
		if rows := values[from:to]; len(rows) >= coarse.MinLevelRows {
			f := coarse.Filling{Outline: coarse.Outline(rng.IntN(outlines)), Low: slices.Min(rows), High: slices.Max(rows), Level: rows[2]}
			f.Fill(rows, times[from:to])
		}
	}
}

func TestStridesAreThoseThatFit(t *testing.T) {
	rng := rand.New(rand.NewPCG(19, 19))
	for range 300 {
		move := (1 + rng.Int64N(50)) << rng.IntN(45)
		for s := range coarse.MaxStride + 1 {
			require.Equal(t, move%s.Size() == 0, coarse.StridesOf(-move)>>s&1 == 1)
			require.Equal(t, s.Size() <= move, coarse.StridesUpTo(move)>>s&1 == 1)
		}
	}
}

func TestCoarseFormsAreExactAndSurviveDamage(t *testing.T) {
	rng := rand.New(rand.NewPCG(16, 16))
	forms := map[byte]int{}
	for range 2000 {
		values, g := coarseColumn(rng, 1+rng.IntN(300))
		stored := codec.AppendCoarseFloats(nil, values, g, 7000, testInterval)
		decoded := make([]float64, len(values))
		require.NoError(t, codec.DecodeFloats(decoded, stored, g))
		require.Equal(t, patternsOf(values), patternsOf(decoded))
		if len(stored) == 0 || stored[0]&3 != 3 {
			continue
		}
		form := stored[0] & 0x38
		if form&0x18 == 0 {
			form |= stored[0] & 0x40 // strides
		}
		forms[form]++
		for range 10 { // none of these may panic
			damaged := slices.Clone(stored)
			damaged[rng.IntN(min(len(damaged), 1<<rng.IntN(9)))] ^= 1 << rng.IntN(8)
			_ = codec.DecodeFloats(decoded, damaged[:len(damaged)-rng.IntN(2)], g)
			_ = codec.DecodeFloats(decoded[:len(decoded)/2], damaged, codec.Guides{})
		}
	}
	require.Len(t, forms, 10, "each form, with and without exceptions")
}

func TestFloatsStayWithinTheirPrecision(t *testing.T) {
	rng := rand.New(rand.NewPCG(17, 17))
	var exactBytes, boundedBytes int
	for range 1500 {
		values, g := guided(rng, 1+rng.IntN(300))
		precision := []float64{0.5, 0.03, 0.01, 1e-4, 1e-9}[rng.IntN(5)]
		stored := codec.AppendFloatsWithin([]byte{7}, values, g, precision)[1:]
		exact := codec.AppendFloats(nil, values, g)
		require.LessOrEqual(t, len(stored), len(exact))
		exactBytes, boundedBytes = exactBytes+len(exact), boundedBytes+len(stored)

		decoded := make([]float64, len(values))
		require.NoError(t, codec.DecodeFloats(decoded, stored, g))
		low, high := coarse.Spread(values)
		for i, v := range values {
			isSame := math.Float64bits(v) == math.Float64bits(decoded[i])
			if !isSame && !(v != 0 && math.Abs(decoded[i]-v) <= precision*min(math.Abs(v), high-low)) {
				t.Fatalf("%v became %v at a precision of %v", v, decoded[i], precision)
			}
		}
	}
	require.Less(t, boundedBytes, exactBytes*9/10)
}

func TestBoundedCountersKeepTheirRates(t *testing.T) {
	rng := rand.New(rand.NewPCG(18, 18))
	times, values := scrapeTimes(rng, 2000), []float64{1e6}
	for len(values) < len(times) {
		values = append(values, values[len(values)-1]+rng.Float64())
	}
	g := codec.Guides{Times: times}
	stored, decoded := codec.AppendFloatsWithin(nil, values, g, 0.01), make([]float64, len(values))
	require.Less(t, len(stored), len(codec.AppendFloats(nil, values, g))/5)
	require.NoError(t, codec.DecodeFloats(decoded, stored, g))
	require.True(t, slices.IsSorted(decoded))
	increase := (values[1999] - values[0]) * 300_000 / float64(times[1999]-times[0])
	require.InDeltaSlice(t, values, decoded, 0.01*increase)

	for _, none := range []float64{0, -1, 1, math.NaN()} {
		require.Equal(t, codec.AppendFloats(nil, values, g), codec.AppendFloatsWithin(nil, values, g, none))
	}
}
