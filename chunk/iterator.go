package chunk

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// NewIterator returns an iterator over src. It takes over the memory of reuse,
// if that came from this function.
func NewIterator(src Source, reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = new(iterator)
	}
	it.src, it.batch, it.at, it.err = src, Samples{}, 0, nil
	return it
}

type iterator struct {
	at    int
	batch Samples
	src   Source
	buf   Samples
	err   error
}

func (it *iterator) Next() chunkenc.ValueType {
	if it.at++; it.at < len(it.batch.Times) {
		return it.batch.Type
	}
	return it.nextBatch()
}

func (it *iterator) nextBatch() chunkenc.ValueType {
	it.batch, it.at = Samples{}, 0
	if it.src == nil {
		return chunkenc.ValNone
	}
	var batch *Samples
	if batch, it.err = it.src.Next(&it.buf); batch == nil {
		it.src = nil
		return chunkenc.ValNone
	}
	it.batch = *batch
	return batch.Type
}

func (it *iterator) Seek(t int64) chunkenc.ValueType {
	for it.batch.Len() == 0 || it.batch.Times[it.batch.Len()-1] < t {
		if it.nextBatch() == chunkenc.ValNone {
			return chunkenc.ValNone
		}
	}
	// Queries step through time, so the target is usually near.
	for range 8 {
		if it.batch.Times[it.at] >= t {
			return it.batch.Type
		}
		it.at++
	}
	ahead, _ := slices.BinarySearch(it.batch.Times[it.at:], t)
	it.at += ahead
	return it.batch.Type
}

func (it *iterator) At() (int64, float64) { return it.batch.Times[it.at], it.batch.Floats[it.at] }

func (it *iterator) AtHistogram(h *histogram.Histogram) (int64, *histogram.Histogram) {
	if h == nil {
		return it.AtT(), it.batch.Histograms[it.at].Copy()
	}
	it.batch.Histograms[it.at].CopyTo(h)
	return it.AtT(), h
}

func (it *iterator) AtFloatHistogram(fh *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	switch {
	case it.batch.Type == chunkenc.ValHistogram:
		fh = it.batch.Histograms[it.at].ToFloat(fh)
	case fh == nil:
		fh = it.batch.FloatHistograms[it.at].Copy()
	default:
		it.batch.FloatHistograms[it.at].CopyTo(fh)
	}
	return it.AtT(), fh
}

func (it *iterator) AtT() int64 { return it.batch.Times[it.at] }

func (it *iterator) AtST() int64 {
	if len(it.batch.Starts) == 0 {
		return 0
	}
	return it.batch.Starts[it.at]
}

func (it *iterator) Err() error { return it.err }

// decodeOnce is the Source of a single chunk.
type decodeOnce func(buf *Samples) error

func (decode *decodeOnce) Next(buf *Samples) (*Samples, error) {
	if *decode == nil {
		return nil, nil
	}
	err := (*decode)(buf)
	if *decode = nil; err != nil || buf.Len() == 0 {
		return nil, err
	}
	return buf, nil
}

func sourceOf(decode decodeOnce) Source { return &decode }
