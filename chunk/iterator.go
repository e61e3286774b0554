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
	// The current sample's time and float, copied out so that At is two loads.
	t     int64
	v     float64
	at    int
	batch Samples
	src   Source
	buf   Samples
	err   error
}

func (it *iterator) Next() chunkenc.ValueType {
	if at := it.at + 1; uint(at) < uint(len(it.batch.Floats)) {
		it.at, it.t, it.v = at, it.batch.Times[at], it.batch.Floats[at]
		return chunkenc.ValFloat
	}
	return it.moveTo(it.at + 1)
}

// moveTo goes to a sample of the batch or, past its end, to the next batch.
func (it *iterator) moveTo(at int) chunkenc.ValueType {
	if at >= it.batch.Len() {
		var batch *Samples
		if it.src != nil {
			batch, it.err = it.src.Next(&it.buf)
		}
		if batch == nil {
			it.src, it.batch = nil, Samples{}
			return chunkenc.ValNone
		}
		it.batch, at = *batch, 0
	}
	it.at, it.t = at, it.batch.Times[at]
	if it.batch.Type == chunkenc.ValFloat {
		it.v = it.batch.Floats[at]
	}
	return it.batch.Type
}

func (it *iterator) Seek(t int64) chunkenc.ValueType {
	for it.batch.Len() == 0 || it.batch.Times[it.batch.Len()-1] < t {
		if it.moveTo(it.batch.Len()) == chunkenc.ValNone {
			return chunkenc.ValNone
		}
	}
	// Queries step through time, so the target is usually near.
	at, times := it.at, it.batch.Times
	for near := at + 8; at < near && times[at] < t; {
		at++
	}
	if times[at] < t {
		ahead, _ := slices.BinarySearch(times[at:], t)
		at += ahead
	}
	return it.moveTo(at)
}

// Floats returns the current sample, which is a float, and some or none of those after it.
func (it *iterator) Floats() ([]int64, []float64) {
	return it.batch.Times[it.at:], it.batch.Floats[it.at:]
}

// Skip moves past n of the samples that Floats returned.
func (it *iterator) Skip(n int) chunkenc.ValueType { return it.moveTo(it.at + n) }

func (it *iterator) At() (int64, float64) { return it.t, it.v }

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

func (it *iterator) AtT() int64 { return it.t }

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
	*decode = nil
	if err != nil || buf.Len() == 0 {
		return nil, err
	}
	return buf, nil
}

func sourceOf(decode decodeOnce) Source { return &decode }
