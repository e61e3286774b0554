package query

import (
	"cmp"
	"math"
	"unsafe"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// selection is what one selector has given to the engine so far.
type selection struct {
	meter  *meter
	at     times
	window int64 // 0 unless it selects ranges

	series, labelBytes float64
	// named is about the labels in meter.names.
	named map[string]*namedLabel
	// held is the bytes of the series and of their iterators.
	held float64
	// points and samples are what it comes to at its steps, and what it has read. A histogram counts as several.
	points, samples float64
	// fullest is the most samples in one window.
	fullest float64
}

type namedLabel struct {
	bytes  float64
	values map[uint64]struct{}
}

func (s *selection) add(series storage.Series) error {
	ls := series.Labels()
	held := float64(selectedBytes)
	// The labels of the fast path's answers have been charged already.
	if stored, ok := series.(interface{ Parts() []overlay.Part }); ok {
		held += float64(ls.ByteSize()) + float64(cap(stored.Parts()))*float64(unsafe.Sizeof(overlay.Part{}))
	}
	if len(s.meter.names) > 0 {
		ls.Range(func(l labels.Label) {
			if s.meter.names[l.Name] {
				s.addNamed(l)
			}
		})
	}
	s.series, s.labelBytes, s.held = s.series+1, s.labelBytes+float64(ls.ByteSize()), s.held+held
	return s.meter.note(selectedBytes + float64(ls.ByteSize()))
}

func (s *selection) addNamed(l labels.Label) {
	named := s.named[l.Name]
	if named == nil {
		if s.named == nil {
			s.named = map[string]*namedLabel{}
		}
		named = &namedLabel{values: map[uint64]struct{}{}}
		s.named[l.Name] = named
	}
	named.bytes += float64(len(l.Value))
	named.values[xxhash.Sum64String(l.Value)] = struct{}{}
}

type meteredSet struct {
	storage.SeriesSet
	selection *selection
	current   storage.Series
}

func (s *meteredSet) Next() bool {
	if !s.SeriesSet.Next() {
		_ = s.selection.meter.settle() // Err has it
		return false
	}
	s.current = s.SeriesSet.At()
	return s.selection.add(s.current) == nil
}

func (s *meteredSet) At() storage.Series { return &meteredSeries{s.current, s.selection} }
func (s *meteredSet) Err() error         { return cmp.Or(s.selection.meter.err, s.SeriesSet.Err()) }

type meteredSeries struct {
	storage.Series
	selection *selection
}

func (s *meteredSeries) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, reused := reuse.(*meteredIterator)
	if !reused {
		it = new(meteredIterator)
	}
	*it = meteredIterator{Iterator: s.Series.Iterator(it.Iterator), selection: s.selection, isNew: !reused, weight: 1, covered: math.Inf(-1), windowEnd: math.Inf(-1)}
	return it
}

// meteredIterator notes the samples that pass, as the engine buffers a whole window before it counts any.
type meteredIterator struct {
	chunkenc.Iterator
	selection *selection
	isNew     bool
	// weight is the size of the last sample, in points.
	weight float64
	// covered is the time up to which steps have been counted.
	covered             float64
	windowEnd, inWindow float64
}

func (it *meteredIterator) Next() chunkenc.ValueType        { return it.arrive(it.Iterator.Next()) }
func (it *meteredIterator) Seek(t int64) chunkenc.ValueType { return it.arrive(it.Iterator.Seek(t)) }
func (it *meteredIterator) Err() error {
	return cmp.Or(it.selection.meter.err, it.Iterator.Err())
}

func (it *meteredIterator) arrive(kind chunkenc.ValueType) chunkenc.ValueType {
	if kind == chunkenc.ValNone {
		return kind
	}
	s, t := it.selection, float64(it.AtT())
	if it.isNew {
		it.noteBuffers()
	}
	if kind == chunkenc.ValFloat {
		it.weight = 1
	}
	// A sample is seen by the steps of one window after it.
	seenUntil := t + float64(cmp.Or(s.window, s.meter.statement.LookbackDelta.Milliseconds()))
	points := it.weight * min(seenUntil-max(it.covered, t), s.at.span+s.at.step) / s.at.step
	it.covered, s.points = seenUntil, s.points+points
	if t > it.windowEnd {
		it.windowEnd, it.inWindow = t+float64(s.window), 0
	}
	it.inWindow += it.weight
	s.samples, s.fullest = s.samples+it.weight, max(s.fullest, it.inWindow)
	if s.meter.note((points+it.weight)*pointBytes) != nil {
		return chunkenc.ValNone
	}
	return kind
}

// noteBuffers is for timestamp(), which has an iterator for each series.
func (it *meteredIterator) noteBuffers() {
	held := float64(iteratorBytes)
	if columns, ok := it.Iterator.(interface{ Floats() ([]int64, []float64) }); ok && it.Iterator.Seek(math.MinInt64) == chunkenc.ValFloat {
		times, _ := columns.Floats()
		held += float64(cap(times)) * pointBytes
	}
	it.isNew, it.selection.held = false, it.selection.held+held
	it.selection.meter.unsettled += held
}

func (it *meteredIterator) AtHistogram(reuse *histogram.Histogram) (int64, *histogram.Histogram) {
	t, h := it.Iterator.AtHistogram(reuse)
	it.weigh(len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.PositiveSpans) + len(h.NegativeSpans))
	return t, h
}

func (it *meteredIterator) AtFloatHistogram(reuse *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	t, h := it.Iterator.AtFloatHistogram(reuse)
	it.weigh(len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.PositiveSpans) + len(h.NegativeSpans))
	return t, h
}

// weigh takes a histogram's size for that of the next, too.
func (it *meteredIterator) weigh(words int) {
	weight := (float64(unsafe.Sizeof(histogram.FloatHistogram{})) + 8*float64(words)) / pointBytes
	more := max(weight-it.weight, 0)
	it.weight, it.inWindow = weight, it.inWindow+more
	it.selection.points, it.selection.samples = it.selection.points+more, it.selection.samples+more
	it.selection.meter.unsettled += more * pointBytes
}
