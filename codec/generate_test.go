package codec_test

import (
	"io"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

var awkward = []float64{
	0, math.Copysign(0, -1), math.Inf(1), math.Inf(-1), math.NaN(),
	math.Float64frombits(0x7ff0000000000002), math.Float64frombits(0xfff8dead0000beef),
	math.SmallestNonzeroFloat64, -2.2250738585072009e-308, math.MaxFloat64, -math.MaxFloat64,
	1 << 53, 1<<53 + 2, 1<<53 - 1, 1 << 63, -(1 << 63), 1e22, 1e23, 1e-20, 1e-21, 123e11, 1e12,
	0.30000000000000004, 19.0000005, 88.1479, -0.5,
}

const shapes = 11

// column returns values of one of the shapes that the stages look for, with
// awkward values mixed in at a random rate. The explicit conversions keep it
// the same on every CPU.
func column(rng *rand.Rand, shape, n int) []float64 {
	values := make([]float64, n)
	scale, level := math.Pow10(rng.IntN(10)), float64(rng.IntN(1e6))
	sticky, noise := []float64{0, 0, 0.5, 0.98}[rng.IntN(4)], []float64{0, 0, 0.002, 0.3}[rng.IntN(4)]
	var v float64
	for i := range values {
		if i == 0 || rng.Float64() >= sticky {
			switch shape {
			case 0:
				v = math.Float64frombits(rng.Uint64())
			case 1:
				level += float64(rng.IntN(200) - 100)
				v = level / scale
			case 2:
				v += float64(rng.IntN(1e6)) / scale
			case 3:
				v = float64(rng.IntN(5000)) * (1 / scale)
			case 4:
				v = float64(rng.IntN(7)) / 7
			case 5:
				v += 4096 * float64(100+rng.IntN(3))
			case 6:
				v = level
			case 7:
				v = float64(float32(rng.Float64()))
			case 8:
				v += []float64{17, 90001, 123456789}[rng.IntN(3)]
			case 9:
				level += float64(rng.IntN(21) - 10)
				v += level
			default:
				v = float64(i*1000+rng.IntN(20)) / scale
			}
		}
		if values[i] = v; rng.Float64() < noise {
			values[i] = awkward[rng.IntN(len(awkward))]
		}
	}
	return values
}

func unevenTimes(rng *rand.Rand, n int) []int64 {
	times := make([]int64, n)
	t := rng.Int64N(2e12)
	for i := range times {
		t += 10_000 + rng.Int64N(10_000)
		times[i] = t
	}
	return times
}

// guided returns a column with guides, which half of the time explain it.
func guided(rng *rand.Rand, n int) ([]float64, codec.Guides) {
	values := column(rng, rng.IntN(shapes), n)
	g := codec.Guides{Times: unevenTimes(rng, n), Base: column(rng, rng.IntN(shapes), n)}
	switch rng.IntN(6) {
	case 0:
		for i := range values {
			values[i] += g.Base[i]
		}
	case 1:
		for i := range values {
			values[i] = g.Base[i] * 3
		}
	case 2:
		for i := range values {
			values[i] = float64(g.Times[i]*7+rng.Int64N(5)) / 1000
		}
	case 3:
		g = codec.Guides{}
	}
	return values, g
}

func requireSameBits(tb testing.TB, want, got []float64) {
	tb.Helper()
	require.Len(tb, got, len(want))
	for i := range want {
		if math.Float64bits(want[i]) != math.Float64bits(got[i]) {
			tb.Fatalf("value %d of %d: want %x (%v), got %x", i, len(want), math.Float64bits(want[i]), want[i], math.Float64bits(got[i]))
		}
	}
}

func encodeStream(values []float64, options codec.StreamOptions) *codec.Encoder {
	e := codec.NewEncoder(options)
	for _, v := range values {
		e.Append(v)
	}
	return e
}

func decodeStream(stream []byte, options codec.StreamOptions) (values []float64, _ error) {
	for d := codec.NewDecoder(stream, options); ; {
		v, err := d.Next()
		if err == io.EOF { //nolint:errorlint // promised unwrapped
			return values, nil
		} else if err != nil {
			return values, err
		}
		values = append(values, v)
	}
}

// streamRoundTrip returns the bits that values take.
func streamRoundTrip(tb testing.TB, values []float64, options codec.StreamOptions) int {
	tb.Helper()
	e := encodeStream(values, options)
	got, err := decodeStream(e.AppendTo(nil), options)
	require.NoError(tb, err)
	requireSameBits(tb, values, got)
	return e.BitLen()
}

func batchRoundTrip(tb testing.TB, values []float64, g codec.Guides) []byte {
	tb.Helper()
	encoded := codec.AppendFloats([]byte{0xff}, values, g)
	require.EqualValues(tb, 0xff, encoded[0], "what dst held must stay")
	got := make([]float64, len(values))
	require.NoError(tb, codec.DecodeFloats(got, encoded[1:], g))
	requireSameBits(tb, values, got)
	return encoded[1:]
}
