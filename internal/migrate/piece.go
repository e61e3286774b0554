package migrate

import (
	"cmp"
	"encoding/binary"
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
	origin           uint32
	encoding         chunkenc.Encoding
}

// count returns the samples that a chunk of Prometheus's claims to have, or 1 if it does not tell.
func (p *piece) count() int {
	if len(p.data) < source.MinChunkBytes {
		return 1
	}
	return max(int(binary.BigEndian.Uint16(p.data)), 1)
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

func (d *decoder) decodeChunk(p *piece, dst *chunk.Samples) error {
	if len(p.data) < source.MinChunkBytes {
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

// countSelected returns how many of the samples of s lie in the selected time.
func countSelected(s *source.Series, in *source.Selection) int {
	n := countWithin(s.Samples.Times, in)
	for _, c := range s.Chunks {
		p := piece{data: c.Data, encoding: c.Encoding, minTime: max(c.MinTime, in.MinTime), maxTime: min(c.MaxTime, in.MaxTime)}
		if p.minTime > p.maxTime {
			continue
		}
		if in.MinTime < c.MinTime && c.MaxTime < in.MaxTime && !s.HasCutChunks {
			n += p.count()
		} else if samples, err := new(decoder).decode(&p, &chunk.Samples{}); err == nil {
			n += samples.Len()
		} else {
			n += p.count()
		}
	}
	return n
}

func countWithin(times []int64, in *source.Selection) (n int) {
	for _, t := range times {
		if in.MinTime <= t && t <= in.MaxTime {
			n++
		}
	}
	return n
}

// pieceSource is a piece as a chunk.Source. A damaged one is empty, and keeps its fault.
type pieceSource struct {
	piece   *piece // nil once it is read
	decoder *decoder
	samples chunk.Samples
	fault   error
}

func (s *pieceSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if s.piece == nil {
		s.samples = chunk.Samples{}
		return nil, nil
	}
	s.samples, s.fault = s.decoder.decode(s.piece, buf)
	s.piece = nil
	if s.fault != nil || s.samples.Len() == 0 {
		return nil, nil
	}
	return &s.samples, nil
}
