package chunk

import (
	"errors"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The encodings of this package, well clear of Prometheus's own.
const (
	EncOpen   chunkenc.Encoding = 0xd0
	EncSealed chunkenc.Encoding = 0xd1
)

// MaxSamples is the most samples in a chunk.
const MaxSamples = 1<<16 - 1

var errUnreadable = errors.New("chunk was reset to bytes that are truncated or corrupt")

// Open is a chunk that takes up to [MaxSamples] samples of one type, in any
// order. It yields them in time order, and for each timestamp the last one.
//
// The zero value is empty. A copy is a snapshot: it may be read while the
// original is appended to.
type Open struct {
	samples    codec.SampleEncoder
	histograms []byte
	minT, maxT int64
	typ        chunkenc.ValueType
	unordered  bool
	unreadable bool
}

var _ chunkenc.Chunk = (*Open)(nil)

// Accepts reports whether a sample of the given type can be appended.
func (c *Open) Accepts(typ chunkenc.ValueType) bool {
	return c.samples.Len() == 0 || c.typ == typ && c.samples.Len() < MaxSamples
}

// Append adds a float sample. It panics if the chunk does not accept one.
func (c *Open) Append(st, t int64, v float64) { c.append(chunkenc.ValFloat, st, t, v) }

func (c *Open) append(typ chunkenc.ValueType, st, t int64, v float64) {
	switch {
	case c.samples.Len() == 0:
		c.typ, c.minT, c.maxT = typ, t, t
	case !c.Accepts(typ):
		panic("chunk: append to a chunk that is full or holds another type")
	case t > c.maxT:
		c.maxT = t
	default:
		c.unordered, c.minT = true, min(c.minT, t)
	}
	c.samples.Append(st, t, v)
}

// AppendHistogram implements [chunkenc.Appender]. If c does not accept the
// sample, it goes into a new chunk, which is returned.
func (c *Open) AppendHistogram(_ chunkenc.Appender, st, t int64, h *histogram.Histogram, appendOnly bool) (chunkenc.Chunk, bool, chunkenc.Appender, error) {
	return c.appendFlat(chunkenc.ValHistogram, st, t, h, nil, appendOnly)
}

// AppendFloatHistogram is like [Open.AppendHistogram].
func (c *Open) AppendFloatHistogram(_ chunkenc.Appender, st, t int64, fh *histogram.FloatHistogram, appendOnly bool) (chunkenc.Chunk, bool, chunkenc.Appender, error) {
	return c.appendFlat(chunkenc.ValFloatHistogram, st, t, nil, fh, appendOnly)
}

func (c *Open) appendFlat(typ chunkenc.ValueType, st, t int64, h *histogram.Histogram, fh *histogram.FloatHistogram, appendOnly bool) (chunkenc.Chunk, bool, chunkenc.Appender, error) {
	var cells [64]int64
	flat := histenc.Flatten(cells[:0], h, fh)
	if !flat.Fits() {
		return nil, false, c, errTooManyBuckets
	}
	var next chunkenc.Chunk
	if !c.Accepts(typ) {
		if appendOnly {
			return nil, false, c, errors.New("chunk is full or holds another type of sample")
		}
		c = new(Open)
		next = c
	}
	c.append(typ, st, t, 0)
	c.histograms = histenc.Append(c.histograms, &flat)
	return next, false, c, nil
}

// Span returns the chunk as a Source. It reads c when first used.
func (c *Open) Span() Span { return Span{sourceOf(c.Decode), c.minT, c.maxT} }

// TimeRange returns the lowest and the highest timestamp.
func (c *Open) TimeRange() (mint, maxt int64) { return c.minT, c.maxT }

// Size returns the bytes of memory that c points to.
func (c *Open) Size() int { return c.samples.Size() + cap(c.histograms) }

var streamBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Decode fills dst, whose memory it reuses, with the samples in time order.
func (c *Open) Decode(dst *Samples) error {
	if c.unreadable {
		return errUnreadable
	}
	stream := streamBuffers.Get().(*[]byte)
	defer streamBuffers.Put(stream)
	*stream = c.samples.AppendTo((*stream)[:0])
	err := decodeOpen(dst, c.typ, c.samples.Len(), *stream, c.histograms)
	if err == nil && c.unordered {
		dst.Sort()
	}
	return err
}

// decodeOpen fills dst with the samples in the order they were appended.
func decodeOpen(dst *Samples, typ chunkenc.ValueType, n int, stream, histograms []byte) error {
	dst.Reset()
	dst.Type, dst.Starts, dst.Times, dst.Floats = typ, resized(dst.Starts, n), resized(dst.Times, n), resized(dst.Floats, n)
	if err := codec.DecodeSamples(dst.Starts, dst.Times, dst.Floats, stream); err != nil {
		return err
	}
	if !slices.ContainsFunc(dst.Starts, func(st int64) bool { return st != 0 }) {
		dst.Starts = dst.Starts[:0]
	}
	r := wire.NewReader(histograms)
	if typ != chunkenc.ValFloat {
		dst.Floats = dst.Floats[:0]
		var flat histenc.Flat
		for range n {
			flat = histenc.Read(flat.Cells[:0], &r)
			dst.appendHistogram(&flat)
		}
	}
	return r.Finish()
}

// Iterator implements [chunkenc.Chunk]. It sees the samples appended so far.
func (c *Open) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	snapshot := *c
	return NewIterator(sourceOf(snapshot.Decode), reuse)
}

// Bytes implements [chunkenc.Chunk]. The result is a copy.
func (c *Open) Bytes() []byte {
	b := wire.AppendCount([]byte{byte(c.typ)}, c.samples.Len())
	return c.samples.AppendTo(wire.AppendBytes(b, c.histograms))
}

// Reset implements [chunkenc.Chunk]. If stream did not come from Bytes,
// reading the chunk gives an error.
func (c *Open) Reset(stream []byte) {
	*c = Open{}
	if len(stream) == 0 {
		return
	}
	r := wire.NewReader(stream)
	typ := chunkenc.ValueType(r.Byte())
	n := r.UpTo(MaxSamples)
	histograms := r.Bytes()
	if r.Err() != nil || n > 0 && !isSampleType(typ) {
		c.unreadable = true
		return
	}
	var s Samples
	if err := decodeOpen(&s, typ, n, r.Take(r.Len()), histograms); err != nil {
		c.unreadable = true
		return
	}
	starts, floats := s.Starts[:n], s.Floats[:n] // filled even where left empty
	for i, t := range s.Times {
		c.append(typ, starts[i], t, floats[i])
	}
	c.histograms = slices.Clone(histograms)
}

func isSampleType(typ chunkenc.ValueType) bool {
	return typ >= chunkenc.ValFloat && typ <= chunkenc.ValFloatHistogram
}

// Encoding implements [chunkenc.Chunk].
func (*Open) Encoding() chunkenc.Encoding { return EncOpen }

// Appender implements [chunkenc.Chunk].
func (c *Open) Appender() (chunkenc.Appender, error) {
	if c.unreadable {
		return nil, errUnreadable
	}
	return c, nil
}

// NumSamples implements [chunkenc.Chunk]. Overwritten samples count too.
func (c *Open) NumSamples() int { return c.samples.Len() }

// Compact implements [chunkenc.Chunk]. It does nothing.
func (*Open) Compact() {}
