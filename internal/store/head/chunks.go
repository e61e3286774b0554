package head

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The bytes of a series are its chunks in write order, and are read from the end:
//
//	chunk:   body | trailer | length of the trailer (1)
//	trailer: kind (1) | samples | length of the body | maxTime | maxTime - minTime
//
// The body of floats is a codec.SampleStream. That of histograms has the start
// time, the time and the histogram of each.

const (
	// A chunk ends once it has both chunkSamples and chunkBytes, which keeps short
	// what a query of recent data has to decode, and spares a quiet series trailers.
	chunkSamples, chunkBytes = 120, 128
	// It ends at either of these in any case.
	maxChunkSamples, maxChunkBytes = 1024, 256 << 10
)

// chunkKind is the type of a chunk's samples, and flags.
type chunkKind uint8

const (
	kindTypeMask chunkKind = 3
	// kindLate marks a chunk that begins with a sample that is not the newest of
	// its series. Its samples are in any order. In all other chunks, each sample
	// is newer than all that were written before it.
	kindLate   chunkKind = 1 << 2
	kindStarts chunkKind = 1 << 3 // some have a start time
)

func (k chunkKind) sampleType() chunkenc.ValueType { return chunkenc.ValueType(k & kindTypeMask) }
func (k chunkKind) isLate() bool                   { return k&kindLate != 0 }

// openChunk is the chunk of a series that takes samples. Its whole bytes are in the series' cells.
type openChunk struct {
	floats codec.SampleStream
	size   uint32
	count  uint16
	kind   chunkKind
}

func (c *openChunk) accepts(typ chunkenc.ValueType, late bool) bool {
	isFull := c.count >= chunkSamples && c.size >= chunkBytes || c.count == maxChunkSamples || c.size >= maxChunkBytes
	return !isFull && c.kind.sampleType() == typ && (!late || c.kind.isLate())
}

// appendEnd appends the bytes that close c. times.Min need only be a bound, unless c is late.
func (c *openChunk) appendEnd(dst []byte, times timespan.Span) []byte {
	body := len(dst)
	dst = c.floats.End(dst)
	trailer := len(dst)
	dst = append(dst, byte(c.kind))
	dst = wire.AppendCount(dst, int(c.count))
	dst = wire.AppendCount(dst, int(c.size)+trailer-body)
	dst = binary.AppendVarint(dst, times.Max)
	dst = binary.AppendVarint(dst, times.Max-times.Min)
	return append(dst, byte(len(dst)-trailer))
}

// appendHistogram appends a sample to the body of a chunk of histograms.
func appendHistogram(dst []byte, s *sample, flat *histenc.Flat) []byte {
	dst = binary.AppendVarint(dst, s.start)
	dst = binary.AppendVarint(dst, s.time)
	return histenc.Append(dst, flat)
}

// closedChunk is a chunk to read.
type closedChunk struct {
	body  []byte
	count int
	kind  chunkKind
	// times is exact for a late chunk. For another, min is only a bound.
	times timespan.Span
}

// appendChunks appends, in write order, the chunks of a series that may have samples in wanted.
func appendChunks(dst []closedChunk, series []byte, wanted timespan.Span) ([]closedChunk, error) {
	for len(series) > 0 {
		end := len(series) - 1
		start := end - int(series[end])
		if start < 0 {
			return nil, wire.ErrMalformed
		}
		trailer := wire.NewReader(series[start:end])
		var c closedChunk
		c.kind = chunkKind(trailer.Byte())
		c.count = trailer.UpTo(maxChunkSamples)
		size := trailer.UpTo(start)
		c.times.Max = trailer.Varint()
		c.times.Min = c.times.Max - trailer.Varint()
		if err := trailer.Finish(); err != nil {
			return nil, err
		}
		c.body, series = series[start-size:start], series[:start-size]
		dst = append(dst, c)
	}
	slices.Reverse(dst)
	newest := int64(math.MinInt64)
	for i := range dst {
		if !dst[i].kind.isLate() {
			dst[i].times.Min = max(dst[i].times.Min, newest)
		}
		newest = max(newest, dst[i].times.Max)
	}
	return slices.DeleteFunc(dst, func(c closedChunk) bool { return !c.times.Overlaps(wanted) }), nil
}

// chunkDecoder has the memory that decoding reuses.
type chunkDecoder struct {
	stream []byte
	cells  []int64
}

// decode fills dst, whose memory it reuses, with the samples of c in write order.
func (d *chunkDecoder) decode(dst *chunk.Samples, c *closedChunk) (err error) {
	dst.Reset()
	dst.Type = c.kind.sampleType()
	dst.Times = slices.Grow(dst.Times, c.count)[:c.count]
	dst.Starts = slices.Grow(dst.Starts, c.count)[:c.count]
	if dst.Type == chunkenc.ValFloat {
		dst.Floats = slices.Grow(dst.Floats, c.count)[:c.count]
		d.stream = append(wire.AppendCount(d.stream[:0], c.count), c.body...)
		err = codec.DecodeSamples(dst.Starts, dst.Times, dst.Floats, d.stream)
	} else {
		err = d.decodeHistograms(dst, c.body)
	}
	if c.kind&kindStarts == 0 {
		dst.Starts = dst.Starts[:0]
	}
	return err
}

func (d *chunkDecoder) decodeHistograms(dst *chunk.Samples, body []byte) error {
	r := wire.NewReader(body)
	for i := range dst.Times {
		dst.Starts[i] = r.Varint()
		dst.Times[i] = r.Varint()
		flat := histenc.Read(d.cells[:0], &r)
		if err := r.Err(); err != nil {
			return err
		}
		d.cells = flat.Cells
		if dst.Type == chunkenc.ValHistogram {
			dst.Histograms = append(dst.Histograms, flat.Int())
		} else {
			dst.FloatHistograms = append(dst.FloatHistograms, flat.Float())
		}
	}
	return r.Finish()
}
