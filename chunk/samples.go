// Package chunk holds the samples of one series.
//
// An [Open] chunk takes samples one at a time, in any order, and compresses
// them with stream DeXOR. A [Sealed] chunk is immutable and uses batch DeXOR.
// Both are Prometheus's [chunkenc.Chunk].
//
// Decoding works a chunk at a time, into the columns of [Samples]. A [Source]
// yields a series that way, [Merge] joins several with the last write winning,
// and [NewIterator] presents one as a [chunkenc.Iterator].
package chunk

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

// Samples are samples of one type, column by column. Of Floats, Histograms and
// FloatHistograms only the one for Type is filled. Starts is either empty, for
// no start timestamps, or as long as Times.
//
// Holders treat the columns as read-only: they may be shared.
type Samples struct {
	Type            chunkenc.ValueType
	Times           []int64
	Starts          []int64
	Floats          []float64
	Histograms      []*histogram.Histogram
	FloatHistograms []*histogram.FloatHistogram
}

// Len returns the number of samples.
func (s *Samples) Len() int { return len(s.Times) }

// Slice returns samples [from, to), without copying.
func (s *Samples) Slice(from, to int) Samples {
	part := Samples{Type: s.Type, Times: s.Times[from:to]}
	if len(s.Starts) > 0 {
		part.Starts = s.Starts[from:to]
	}
	switch s.Type {
	case chunkenc.ValHistogram:
		part.Histograms = s.Histograms[from:to]
	case chunkenc.ValFloatHistogram:
		part.FloatHistograms = s.FloatHistograms[from:to]
	default:
		part.Floats = s.Floats[from:to]
	}
	return part
}

// Between returns the samples from mint to maxt inclusive. The samples must be
// in time order. If it cuts off histograms, the first that is left gets the
// counter reset hint that its predecessor gives it.
func (s *Samples) Between(mint, maxt int64) Samples {
	from, _ := slices.BinarySearch(s.Times, mint)
	to, found := slices.BinarySearch(s.Times, maxt)
	if found {
		to++
	}
	part := s.Slice(from, max(from, to))
	switch {
	case from == 0 || from >= to:
	case s.Type == chunkenc.ValHistogram:
		first := *part.Histograms[0]
		first.CounterResetHint = histenc.HintAfter(s.Histograms[from-1].ToFloat(nil), first.ToFloat(nil))
		part.Histograms = append([]*histogram.Histogram{&first}, part.Histograms[1:]...)
	case s.Type == chunkenc.ValFloatHistogram:
		first := *part.FloatHistograms[0]
		first.CounterResetHint = histenc.HintAfter(s.FloatHistograms[from-1], &first)
		part.FloatHistograms = append([]*histogram.FloatHistogram{&first}, part.FloatHistograms[1:]...)
	}
	return part
}

// Reset empties s and keeps its memory, which s must own.
func (s *Samples) Reset() {
	*s = Samples{s.Type, s.Times[:0], s.Starts[:0], s.Floats[:0], s.Histograms[:0], s.FloatHistograms[:0]}
}

// Append copies more to the end of s, which must be empty or of the same type.
func (s *Samples) Append(more *Samples) {
	if len(s.Starts) > 0 || len(more.Starts) > 0 {
		s.Starts = append(s.Starts, make([]int64, s.Len()-len(s.Starts))...)
		s.Starts = append(s.Starts, more.Starts...)
		s.Starts = append(s.Starts, make([]int64, more.Len()-len(more.Starts))...)
	}
	s.Type = more.Type
	s.Times = append(s.Times, more.Times...)
	s.Floats = append(s.Floats, more.Floats...)
	s.Histograms = append(s.Histograms, more.Histograms...)
	s.FloatHistograms = append(s.FloatHistograms, more.FloatHistograms...)
}

func resized[T int64 | float64](buf []T, n int) []T { return slices.Grow(buf[:0], n)[:n] }
