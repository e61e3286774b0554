package codec_test

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

// FuzzDecoders gives any bytes to every decoder. None may panic or hang.
func FuzzDecoders(f *testing.F) {
	const longest = 512
	rng := rand.New(rand.NewPCG(9, 9))
	all := codec.Guides{Times: unevenTimes(rng, longest), Base: column(rng, 1, longest)}
	guides := func(n uint16) codec.Guides { return codec.Guides{Times: all.Times[:n], Base: all.Base[:n]} }
	for i := range 3 * shapes {
		n := uint16(200 + 100*(i%3))
		values := column(rng, i%shapes, int(n))
		var samples codec.SampleEncoder
		for j, v := range values {
			samples.Append(int64(j/50), all.Times[j], v)
		}
		f.Add(codec.AppendFloats(nil, values, guides(n)), n)
		f.Add(encodeStream(values, codec.StreamOptions{}).AppendTo(nil), uint16(0))
		f.Add(samples.AppendTo(nil), n)
	}
	f.Add(codec.AppendInts(nil, all.Times[:200], codec.Guides{}), uint16(200))
	f.Fuzz(func(t *testing.T, data []byte, n uint16) {
		n %= longest
		floats := make([]float64, n)
		for _, g := range []codec.Guides{{}, guides(n)} {
			_ = codec.DecodeInts(make([]int64, n), data, g)
			if codec.DecodeFloats(floats, data, g) == nil {
				batchRoundTrip(t, floats, g)
			}
		}
		_ = codec.DecodeSamples(make([]int64, n), make([]int64, n), floats, data)
		options := codec.StreamOptions{Rho: n % 4, ExceptionsOnlyAfter: n / 64}
		if values, err := decodeStream(data, options); err == nil {
			streamRoundTrip(t, values, options)
		}
	})
}

// FuzzRoundTrip reads its input as values: bit patterns, or steps of a decimal.
func FuzzRoundTrip(f *testing.F) {
	var patterns []byte
	for _, v := range awkward {
		patterns = binary.LittleEndian.AppendUint64(patterns, math.Float64bits(v))
	}
	f.Add(patterns, uint8(0))
	f.Add(patterns, uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, places uint8) {
		var values []float64
		for ; places == 0 && len(data) >= 8; data = data[8:] {
			values = append(values, math.Float64frombits(binary.LittleEndian.Uint64(data)))
		}
		var digits int64
		for step, n := binary.Varint(data); n > 0; step, n = binary.Varint(data) {
			digits, data = digits+step, data[n:]
			values = append(values, float64(digits)/math.Pow10(int(places%32)-8))
		}
		streamRoundTrip(t, values, codec.StreamOptions{})
		half := len(values) / 2
		batchRoundTrip(t, values, codec.Guides{})
		batchRoundTrip(t, values[:half], codec.Guides{Base: values[half : 2*half]})
	})
}
