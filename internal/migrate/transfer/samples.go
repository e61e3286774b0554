package transfer

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// floatPadding lets a float be read as eight bytes, whatever its length.
const floatPadding = 8

// AppendSamples appends s in a form that is made for speed, not for size.
func AppendSamples(dst []byte, s *chunk.Samples) []byte {
	dst = appendTimes(append(dst, byte(s.Type)), s.Times)
	dst = appendTimes(dst, s.Starts)
	if s.Type == chunkenc.ValFloat {
		return appendFloats(dst, s.Floats)
	}
	var flat histenc.Flat
	for _, h := range s.Histograms {
		flat = histenc.Flatten(flat.Cells[:0], h, nil)
		dst = histenc.Append(dst, &flat)
	}
	for _, h := range s.FloatHistograms {
		flat = histenc.Flatten(flat.Cells[:0], nil, h)
		dst = histenc.Append(dst, &flat)
	}
	return dst
}

func appendTimes(dst []byte, times []int64) []byte {
	dst = wire.AppendCount(dst, len(times))
	var previous, step int64
	for _, t := range times {
		dst = binary.AppendVarint(dst, t-previous-step)
		previous, step = t, t-previous
	}
	return dst
}

// appendFloats writes the bytes in which each differs from the one before,
// after a byte that says where they lie and how many they are.
func appendFloats(dst []byte, values []float64) []byte {
	var previous uint64
	for _, v := range values {
		change := math.Float64bits(v) ^ previous
		previous ^= change
		skipped := bits.TrailingZeros64(change) / 8 % 8
		change >>= 8 * skipped
		length := (bits.Len64(change) + 7) / 8
		dst = append(dst, byte(skipped<<4|length))
		dst = binary.LittleEndian.AppendUint64(dst, change)[:len(dst)+length]
	}
	return append(dst, make([]byte, floatPadding)...)
}

// ReadSamples fills dst, whose memory it reuses, with what AppendSamples wrote.
func ReadSamples(dst *chunk.Samples, src []byte) error {
	dst.Reset()
	r := wire.NewReader(src)
	dst.Type = chunkenc.ValueType(r.Byte())
	dst.Times = readTimes(dst.Times, &r)
	dst.Starts = readTimes(dst.Starts, &r)
	if len(dst.Starts) > 0 && len(dst.Starts) != dst.Len() {
		return wire.ErrMalformed
	}
	switch dst.Type {
	case chunkenc.ValFloat:
		dst.Floats = slices.Grow(dst.Floats, dst.Len())[:dst.Len()]
		if !readFloats(dst.Floats, r.Take(r.Len())) {
			r.Fail()
		}
	case chunkenc.ValHistogram, chunkenc.ValFloatHistogram:
		readHistograms(dst, &r)
	default:
		r.Fail()
	}
	return r.Finish()
}

func readTimes(dst []int64, r *wire.Reader) []int64 {
	var previous, step int64
	for range r.Count() {
		step += r.Varint()
		previous += step
		dst = append(dst, previous)
	}
	return dst
}

func readFloats(dst []float64, src []byte) (ok bool) {
	var previous uint64
	for i := range dst {
		if len(src) < 1+floatPadding || src[0]&15 > 8 {
			return false
		}
		skipped, length := uint(src[0]>>4), uint(src[0]&15)
		change := binary.LittleEndian.Uint64(src[1:]) & (1<<(8*length) - 1)
		previous ^= change << (8 * skipped)
		dst[i] = math.Float64frombits(previous)
		src = src[1+length:]
	}
	return len(src) == floatPadding
}

func readHistograms(dst *chunk.Samples, r *wire.Reader) {
	for range dst.Len() {
		flat := histenc.Read(nil, r)
		if r.Err() != nil {
			return
		}
		if dst.Type == chunkenc.ValHistogram {
			dst.Histograms = append(dst.Histograms, flat.Int())
		} else {
			dst.FloatHistograms = append(dst.FloatHistograms, flat.Float())
		}
	}
}

// frameLength returns how many of the samples, starting at from, go into one frame.
func frameLength(s *chunk.Samples, from int) (n int) {
	if s.Type == chunkenc.ValFloat {
		return min(s.Len()-from, floatsPerFrame)
	}
	for numbers := 0; numbers < floatsPerFrame && from+n < s.Len(); n++ {
		numbers += 4 + widthOf(s, from+n)
	}
	return n
}

// widthOf returns the buckets, spans and bounds of a histogram.
func widthOf(s *chunk.Samples, i int) int {
	if s.Type == chunkenc.ValHistogram {
		h := s.Histograms[i]
		return len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.PositiveSpans) + len(h.NegativeSpans) + len(h.CustomValues)
	}
	h := s.FloatHistograms[i]
	return len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.PositiveSpans) + len(h.NegativeSpans) + len(h.CustomValues)
}

// CheckHistogram applies the checks of remote write to sample i of s.
func CheckHistogram(s *chunk.Samples, i int) error {
	var flat histenc.Flat
	var err error
	if s.Type == chunkenc.ValHistogram {
		flat, err = histenc.Flatten(nil, s.Histograms[i], nil), s.Histograms[i].Validate()
	} else {
		flat, err = histenc.Flatten(nil, nil, s.FloatHistograms[i]), s.FloatHistograms[i].Validate()
	}
	if err == nil && !flat.Fits() {
		return errors.New("it has too many buckets")
	}
	return err
}
