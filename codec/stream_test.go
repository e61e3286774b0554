package codec_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

func TestStreamIsExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, a := range awkward {
		for _, b := range awkward {
			streamRoundTrip(t, []float64{a, b, a, a, -b}, codec.StreamOptions{})
		}
	}
	for i := range 2000 {
		options := codec.StreamOptions{Rho: uint16(rng.IntN(4)), ExceptionsOnlyAfter: uint16(rng.IntN(4))}
		streamRoundTrip(t, column(rng, i%shapes, rng.IntN(300)), options)
	}
}

func TestStreamBitsFollowThePaper(t *testing.T) {
	cost := func(options codec.StreamOptions, values ...float64) int {
		return streamRoundTrip(t, values, options) - streamRoundTrip(t, values[:len(values)-1], options)
	}
	plain := codec.StreamOptions{}
	require.Equal(t, 2+5+4+1+20, cost(plain, 88.1537), "new tail; no prefix, so a sign")
	require.Equal(t, 2+4+10, cost(plain, 88.1537, 88.1479), "the paper's example")
	require.Equal(t, 2+10, cost(plain, 88.1537, 88.1479, 88.1321), "both coordinates reused")
	require.Equal(t, 2+4+10, cost(plain, -88.1537, -88.1479), "the prefix carries the sign")

	big, small := math.Pi*1e100, math.Pi/3
	require.Equal(t, 2+1+53, cost(plain, small), "the exponent is as before")
	require.Equal(t, 2+1+64, cost(plain, big), "overflow")
	require.Equal(t, 2+2+53, cost(plain, big, big), "the field has grown")
	require.Equal(t, 2+2+53, cost(codec.StreamOptions{Rho: 2}, big, big, big))
	require.Equal(t, 2+1+53, cost(codec.StreamOptions{Rho: 2}, big, big, big, big), "it shrinks after ρ fits")
	require.Equal(t, 1+53, cost(codec.StreamOptions{ExceptionsOnlyAfter: 2}, small, small, small), "no case code")
}

func TestStreamRejectsEveryTruncation(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for shape := range shapes {
		stream := encodeStream(column(rng, shape, 200), codec.StreamOptions{}).AppendTo(nil)
		for n := range stream {
			_, err := decodeStream(stream[:n], codec.StreamOptions{})
			require.ErrorIs(t, err, codec.ErrCorrupt)
		}
		_, err := decodeStream(append(stream, 0), codec.StreamOptions{})
		require.ErrorIs(t, err, codec.ErrCorrupt)
	}
}

func TestStreamDoesNotAllocate(t *testing.T) {
	values := column(rand.New(rand.NewPCG(3, 3)), 2, 1000)
	e := encodeStream(values, codec.StreamOptions{})
	stream := e.AppendTo(nil)
	allocations := testing.AllocsPerRun(10, func() {
		e.Reset()
		d := codec.NewDecoder(stream, codec.StreamOptions{})
		for range values {
			v, _ := d.Next()
			e.Append(v)
		}
	})
	require.LessOrEqual(t, allocations, 1.0, "only the Decoder itself")
}

func TestSamplesAreExactInAnyOrder(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for i := range 2000 {
		n := rng.IntN(200)
		values, starts, times := column(rng, i%shapes, n), make([]int64, n), make([]int64, n)
		var e codec.SampleEncoder
		var start, now int64
		for j := range n {
			switch now += int64(i % 3 * 15_000); rng.IntN(40) {
			case 0:
				now = int64(rng.Uint64())
			case 1:
				now += rng.Int64N(100) - 50
			case 2:
				start = []int64{0, now - 1, math.MinInt64}[rng.IntN(3)]
			}
			starts[j], times[j] = start, now
			e.Append(start, now, values[j])
		}
		gotStarts, gotTimes, got := make([]int64, n), make([]int64, n), make([]float64, n)
		require.NoError(t, codec.DecodeSamples(gotStarts, gotTimes, got, e.AppendTo(nil)))
		require.Equal(t, starts, gotStarts)
		require.Equal(t, times, gotTimes)
		requireSameBits(t, values, got)
	}
}

func TestRepeatedSamplesAreFree(t *testing.T) {
	var e codec.SampleEncoder
	for i := range int64(10_000) {
		e.Append(0, 1_700_000_000_000+15_000*i, math.NaN())
	}
	require.Less(t, len(e.AppendTo(nil)), 24)
}
