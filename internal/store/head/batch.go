package head

import (
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// NewSeries marks a series number as one of a batch's own keys, not the index's.
const NewSeries = 1 << 31

// maxKnownKeys bounds the bytes that a batch holds on to for Key.
const maxKnownKeys = 1 << 20

type sample struct {
	series      uint32
	typ         chunkenc.ValueType
	start, time int64
	value       float64 // for a histogram, its place in the batch
}

func (s *sample) histogramIndex() int { return int(math.Float64bits(s.value)) }

type eitherHistogram struct {
	ints   *histogram.Histogram
	floats *histogram.FloatHistogram
}

// Batch is samples on their way into a Head. Filling one changes nothing else.
type Batch struct {
	index      *index.Memory
	samples    []sample
	histograms []eitherHistogram
	newKeys    []byte
	newEnds    []int
	resolved   []uint32
	// knownKeys has the keys that Key has put together from the index.
	knownKeys []byte
}

// Reset empties b. Its series will be numbered by ix.
func (b *Batch) Reset(ix *index.Memory) {
	clear(b.histograms)
	*b = Batch{ix, b.samples[:0], b.histograms[:0], b.newKeys[:0], b.newEnds[:0], b.resolved[:0], b.knownKeys[:0]}
}

// Len returns the number of samples.
func (b *Batch) Len() int { return len(b.samples) }

// Size returns about how many bytes b holds, histograms aside.
func (b *Batch) Size() int { return 32*cap(b.samples) + cap(b.newKeys) + cap(b.knownKeys) }

// AddSeries copies a key that the index lacks and returns a number for it.
func (b *Batch) AddSeries(key []byte) uint32 {
	b.newKeys = append(b.newKeys, key...)
	b.newEnds = append(b.newEnds, len(b.newKeys))
	return NewSeries | uint32(len(b.newEnds)-1)
}

// HasNewSeries reports whether AddSeries was called.
func (b *Batch) HasNewSeries() bool { return len(b.newEnds) > 0 }

// Key returns the key of a series of the index or of AddSeries. It is valid until Reset.
func (b *Batch) Key(series uint32) []byte {
	switch n := series &^ NewSeries; n {
	case series:
		if len(b.knownKeys) > maxKnownKeys {
			b.knownKeys = nil
		}
		from := len(b.knownKeys)
		b.knownKeys = appendKey(b.knownKeys, b.index, n)
		return slices.Clip(b.knownKeys[from:])
	case 0:
		return b.newKeys[:b.newEnds[0]]
	default:
		return b.newKeys[b.newEnds[n-1]:b.newEnds[n]]
	}
}

func appendKey(dst []byte, ix *index.Memory, id uint32) []byte {
	ix.Range(id, func(name, value string) { dst = serieskey.AppendLabel(dst, name, value) })
	return dst
}

// AddFloat adds a float sample.
func (b *Batch) AddFloat(series uint32, st, t int64, v float64) {
	b.samples = append(b.samples, sample{series, chunkenc.ValFloat, st, t, v})
}

// AddHistogram adds fh or, if that is nil, h. It keeps the histogram until Reset.
func (b *Batch) AddHistogram(series uint32, st, t int64, h *histogram.Histogram, fh *histogram.FloatHistogram) error {
	var cells [64]int64
	flat := histenc.Flatten(cells[:0], h, fh)
	if !flat.Fits() {
		return fmt.Errorf("a histogram may have at most %d buckets on each side", histenc.MaxBuckets)
	}
	typ := chunkenc.ValHistogram
	if fh != nil {
		typ = chunkenc.ValFloatHistogram
	}
	b.samples = append(b.samples, sample{series, typ, st, t, math.Float64frombits(uint64(len(b.histograms)))})
	b.histograms = append(b.histograms, eitherHistogram{h, fh})
	return nil
}

// EachTime calls visit with each timestamp that differs from the one before.
func (b *Batch) EachTime(visit func(t int64)) {
	for i := range b.samples {
		if i == 0 || b.samples[i].time != b.samples[i-1].time {
			visit(b.samples[i].time)
		}
	}
}

// Resolve gives every series of b its number in ix, which gains those it lacks.
// Only the goroutine that adds to the Head may call it.
func (b *Batch) Resolve(ix *index.Memory) {
	if ix == b.index && len(b.newEnds) == 0 {
		return
	}
	const unresolved = math.MaxUint32
	for range b.newEnds {
		b.resolved = append(b.resolved, unresolved)
	}
	for i := range b.samples {
		s := &b.samples[i]
		if n := s.series &^ NewSeries; n != s.series {
			if b.resolved[n] == unresolved {
				b.resolved[n] = findOrAdd(ix, b.Key(s.series))
			}
			s.series = b.resolved[n]
		} else if ix != b.index {
			s.series = findOrAdd(ix, b.Key(n))
		}
	}
	b.index, b.newEnds, b.resolved = ix, b.newEnds[:0], b.resolved[:0]
}

func findOrAdd(ix *index.Memory, key []byte) uint32 {
	if id, found := ix.Find(key, math.MaxUint32); found {
		return id
	}
	return ix.Add(key)
}
