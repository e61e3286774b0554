package transfer

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Digest sums up the timestamps and values of a series.
type Digest struct {
	Samples, MinTime, MaxTime int64
	hash                      uint64
}

func mix(hash, word uint64) uint64 {
	return bits.RotateLeft64((hash^word)*0x9e3779b97f4a7c15, 29)
}

func (d *Digest) addOne(t int64, valueBits uint64) {
	if d.Samples == 0 {
		d.MinTime = t
	}
	d.Samples++
	d.MaxTime = t
	d.hash = mix(mix(d.hash, uint64(t)), valueBits)
}

// Add takes in the next samples.
func (d *Digest) Add(s *chunk.Samples) {
	for i, t := range s.Times {
		d.addOne(t, bitsOfSample(s, i))
	}
}

func (d *Digest) appendTo(dst []byte) []byte {
	dst = binary.AppendVarint(wire.AppendCount(dst, d.Samples), d.MinTime)
	dst = binary.AppendVarint(dst, d.MaxTime)
	return binary.LittleEndian.AppendUint64(dst, d.hash)
}

func readDigest(src []byte) (Digest, error) {
	r := wire.NewReader(src)
	d := Digest{Samples: r.Size(), MinTime: r.Varint(), MaxTime: r.Varint(), hash: math.Float64bits(r.Float())}
	return d, r.Finish()
}

// bitsOfSample returns the bits of a float, or a hash of a histogram.
func bitsOfSample(s *chunk.Samples, i int) uint64 {
	switch s.Type {
	case chunkenc.ValHistogram:
		return hashHistogram(s.Histograms[i].ToFloat(nil))
	case chunkenc.ValFloatHistogram:
		return hashHistogram(s.FloatHistograms[i])
	}
	return math.Float64bits(s.Floats[i])
}

// bitsAt is bitsOfSample for an iterator.
func bitsAt(it chunkenc.Iterator, typ chunkenc.ValueType) (t int64, valueBits uint64) {
	if typ == chunkenc.ValFloat {
		t, v := it.At()
		return t, math.Float64bits(v)
	}
	t, h := it.AtFloatHistogram(nil)
	return t, hashHistogram(h)
}

// hashHistogram leaves out empty buckets and the reset hint, in which one
// histogram differs between Prometheus's chunks and its remote write.
func hashHistogram(h *histogram.FloatHistogram) (hash uint64) {
	if value.IsStaleNaN(h.Sum) {
		return value.StaleNaN
	}
	for _, v := range [...]float64{float64(h.Schema), h.Count, h.Sum, h.ZeroCount, h.ZeroThreshold} {
		hash = mix(hash, math.Float64bits(v))
	}
	for _, bound := range h.CustomValues {
		hash = mix(hash, math.Float64bits(bound))
	}
	hash = hashBuckets(hash, h.PositiveSpans, h.PositiveBuckets)
	return hashBuckets(mix(hash, 1), h.NegativeSpans, h.NegativeBuckets)
}

func hashBuckets(hash uint64, spans []histogram.Span, counts []float64) uint64 {
	var index int64
	for _, span := range spans {
		index += int64(span.Offset)
		length := min(int(span.Length), len(counts))
		for i, count := range counts[:length] {
			if count != 0 {
				hash = mix(mix(hash, uint64(index+int64(i))), math.Float64bits(count))
			}
		}
		index += int64(length)
		counts = counts[length:]
	}
	return hash
}
