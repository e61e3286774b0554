package chunk

import (
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// AppendValues appends the batch encoding of the values of s, without their
// timestamps, which a store keeps once for many series. base is nil, or a
// related float column of the same length to predict from.
func AppendValues(dst []byte, s *Samples, base []float64) ([]byte, error) {
	if s.Type == chunkenc.ValFloat {
		return codec.AppendFloats(dst, s.Floats, codec.Guides{Times: s.Times, Base: base}), nil
	}
	return appendHistograms(dst, s)
}

// AppendCoarseValues is to [AppendValues] what [codec.AppendCoarseFloats] is to
// [codec.AppendFloats]: as exact, slower, and shorter for values that have lost detail.
func AppendCoarseValues(dst []byte, s *Samples, base []float64, intervals ...int64) ([]byte, error) {
	if s.Type == chunkenc.ValFloat {
		return codec.AppendCoarseFloats(dst, s.Floats, codec.Guides{Times: s.Times, Base: base}, intervals...), nil
	}
	return appendCoarseHistograms(dst, s, intervals)
}

// DecodeValues fills the values of dst, reusing their memory. dst's Type and
// Times, and base, must be those that [AppendValues] was given.
func DecodeValues(dst *Samples, src []byte, base []float64) error {
	dst.Floats, dst.Histograms, dst.FloatHistograms = dst.Floats[:0], dst.Histograms[:0], dst.FloatHistograms[:0]
	if dst.Type == chunkenc.ValFloat {
		dst.Floats = resized(dst.Floats, dst.Len())
		return codec.DecodeFloats(dst.Floats, src, codec.Guides{Times: dst.Times, Base: base})
	}
	return decodeHistograms(dst, src)
}

// Sealed is an immutable chunk in batch DeXOR that carries its own timestamps.
type Sealed struct{ stream []byte }

var _ chunkenc.Chunk = (*Sealed)(nil)

// Seal compresses 1 to [MaxSamples] samples, which must be in rising time order.
func Seal(s *Samples) (*Sealed, error) {
	if s.Len() == 0 || s.Len() > MaxSamples {
		return nil, fmt.Errorf("a chunk holds 1 to %d samples, not %d", MaxSamples, s.Len())
	}
	for i := 1; i < s.Len(); i++ {
		if s.Times[i] <= s.Times[i-1] {
			return nil, fmt.Errorf("timestamp %d follows %d: a sealed chunk needs rising timestamps", s.Times[i], s.Times[i-1])
		}
	}
	stream := wire.AppendCount([]byte{byte(s.Type)}, s.Len())
	stream = wire.AppendBytes(stream, codec.AppendInts(nil, s.Times, codec.Guides{}))
	stream = wire.AppendBytes(stream, AppendStarts(nil, s))
	stream, err := AppendValues(stream, s, nil)
	if err != nil {
		return nil, err
	}
	return &Sealed{stream}, nil
}

// AppendStarts appends the start timestamps of s: nothing if it has none.
func AppendStarts(dst []byte, s *Samples) []byte {
	if len(s.Starts) == 0 {
		return dst
	}
	return codec.AppendInts(dst, s.Starts, codec.Guides{Times: s.Times})
}

// DecodeStarts fills dst.Starts, reusing its memory. dst.Times must be set.
func DecodeStarts(dst *Samples, src []byte) error {
	dst.Starts = dst.Starts[:0]
	if len(src) == 0 {
		return nil
	}
	dst.Starts = resized(dst.Starts, dst.Len())
	return codec.DecodeInts(dst.Starts, src, codec.Guides{Times: dst.Times})
}

// Decode fills dst, whose memory it reuses, with the samples.
func (c *Sealed) Decode(dst *Samples) error {
	r := wire.NewReader(c.stream)
	dst.Type = chunkenc.ValueType(r.Byte())
	dst.Times = resized(dst.Times, r.UpTo(MaxSamples))
	times, starts := r.Bytes(), r.Bytes()
	if r.Err() != nil || !isSampleType(dst.Type) {
		return codec.ErrCorrupt
	}
	if err := codec.DecodeInts(dst.Times, times, codec.Guides{}); err != nil {
		return err
	}
	if err := DecodeStarts(dst, starts); err != nil {
		return err
	}
	return DecodeValues(dst, r.Take(r.Len()), nil)
}

// Iterator implements [chunkenc.Chunk].
func (c *Sealed) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	return NewIterator(sourceOf(c.Decode), reuse)
}

// Bytes implements [chunkenc.Chunk].
func (c *Sealed) Bytes() []byte { return c.stream }

// Reset implements [chunkenc.Chunk]. It does not copy stream.
func (c *Sealed) Reset(stream []byte) { c.stream = stream }

// Encoding implements [chunkenc.Chunk].
func (*Sealed) Encoding() chunkenc.Encoding { return EncSealed }

// Appender implements [chunkenc.Chunk]. It always fails.
func (*Sealed) Appender() (chunkenc.Appender, error) {
	return nil, errors.New("a sealed chunk takes no more samples")
}

// NumSamples implements [chunkenc.Chunk].
func (c *Sealed) NumSamples() int {
	r := wire.NewReader(c.stream)
	r.Byte()
	return r.UpTo(MaxSamples)
}

// Compact implements [chunkenc.Chunk]. It does nothing.
func (*Sealed) Compact() {}
