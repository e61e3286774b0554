package migrate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// ownEncoding is that of transfer.AppendSamples.
const ownEncoding = chunkenc.EncNone

// piece is the samples from minTime to maxTime of a chunk.
type piece struct {
	data             []byte
	minTime, maxTime int64
	part             int32
	encoding         chunkenc.Encoding
}

type decoder struct{ iterator chunkenc.Iterator }

// decode returns the samples of p in time order. It may use buf's memory for them.
func (d *decoder) decode(p *piece, buf *chunk.Samples) (chunk.Samples, error) {
	if p.encoding == ownEncoding {
		err := transfer.ReadSamples(buf, p.data)
		return *buf, err
	}
	if err := d.decodeChunk(p, buf); err != nil {
		return chunk.Samples{}, fmt.Errorf("a chunk at %s is damaged: %w", formatTime(p.minTime), err)
	}
	if !slices.ContainsFunc(buf.Starts, func(start int64) bool { return start != 0 }) {
		buf.Starts = buf.Starts[:0]
	}
	return within(inTimeOrder(buf), p.minTime, p.maxTime), nil
}

// minChunk is the count of samples that starts every chunk.
const minChunk = 2

func (d *decoder) decodeChunk(p *piece, dst *chunk.Samples) error {
	if len(p.data) < minChunk {
		return errors.New("it is empty")
	}
	c, err := chunkenc.FromData(p.encoding, p.data)
	if err != nil {
		return err
	}
	dst.Reset()
	it := c.Iterator(d.iterator)
	d.iterator = it
	for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
		dst.Type = typ
		switch typ {
		case chunkenc.ValFloat:
			t, v := it.At()
			dst.Times, dst.Floats = append(dst.Times, t), append(dst.Floats, v)
		case chunkenc.ValHistogram:
			t, h := it.AtHistogram(new(histogram.Histogram))
			h.CounterResetHint = keptHint(h.CounterResetHint)
			dst.Times, dst.Histograms = append(dst.Times, t), append(dst.Histograms, h)
		default:
			t, h := it.AtFloatHistogram(new(histogram.FloatHistogram))
			h.CounterResetHint = keptHint(h.CounterResetHint)
			dst.Times, dst.FloatHistograms = append(dst.Times, t), append(dst.FloatHistograms, h)
		}
		if p.encoding != chunkenc.EncXOR {
			dst.Starts = append(dst.Starts, it.AtST())
		}
	}
	return it.Err()
}

// keptHint drops "no reset", which queries work out afresh and which would
// only make layouts differ.
func keptHint(hint histogram.CounterResetHint) histogram.CounterResetHint {
	if hint == histogram.NotCounterReset {
		return histogram.UnknownCounterReset
	}
	return hint
}

func isRising(times []int64) bool {
	for i := 1; i < len(times); i++ {
		if times[i] <= times[i-1] {
			return false
		}
	}
	return true
}

// inTimeOrder returns s, or a sorted copy with the last sample of each timestamp.
func inTimeOrder(s *chunk.Samples) chunk.Samples {
	if isRising(s.Times) {
		return *s
	}
	order := make([]int, s.Len())
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(s.Times[a], s.Times[b]) })
	var sorted chunk.Samples
	for n, i := range order {
		if n+1 == len(order) || s.Times[order[n+1]] != s.Times[i] {
			one := s.Slice(i, i+1)
			sorted.Append(&one)
		}
	}
	return sorted
}

// within cuts samples that are in time order. Unlike Samples.Between it changes no reset hint.
func within(s chunk.Samples, mint, maxt int64) chunk.Samples {
	from, _ := slices.BinarySearch(s.Times, mint)
	to, found := slices.BinarySearch(s.Times, maxt)
	if found {
		to++
	}
	return s.Slice(from, max(from, to))
}

func countSamples(s *source.Series) int {
	n := s.Samples.Len()
	for _, c := range s.Chunks {
		if decoded, err := chunkenc.FromData(c.Encoding, c.Data); err == nil && len(c.Data) >= minChunk {
			n += decoded.NumSamples()
		}
	}
	return n
}

// pieceSource is a piece as a chunk.Source.
type pieceSource struct {
	piece   *piece // nil once it is read
	decoder *decoder
	samples chunk.Samples
}

func (s *pieceSource) Next(buf *chunk.Samples) (_ *chunk.Samples, err error) {
	if s.piece == nil {
		s.samples = chunk.Samples{}
		return nil, nil
	}
	s.samples, err = s.decoder.decode(s.piece, buf)
	s.piece = nil
	if err != nil || s.samples.Len() == 0 {
		return nil, err
	}
	return &s.samples, nil
}
