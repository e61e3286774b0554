package head

import (
	"context"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// sortBounds keep the memory for sorting a series near what its chunks take, however many samples those are.
type sortBounds struct {
	// bytes of decoded samples are sorted at once, and then packed into a run.
	bytes int
	// fanIn runs of like length are merged into one, as each has a chunk decoded while it is read.
	fanIn int
}

var defaultSortBounds = sortBounds{bytes: 8 << 20, fanIn: 16}

// lateSorter sorts the samples of late chunks. Sorting many at once is many
// times faster than merging the chunks.
type lateSorter struct {
	sortBounds
	// runs were written before pending, and both are in write order.
	runs []packedRun
	// pending has a list for each stretch of one type.
	pending      []chunk.Samples
	pendingBytes int
}

// packedRun is sorted samples, as chunks.
type packedRun struct {
	bytes []byte
	times timespan.Span
	// merges is how many it has been through.
	merges int
}

// decodedBytes returns about what some samples take in memory, as a list of their own.
func decodedBytes(s *chunk.Samples) int {
	const perList, perHistogram = 512, 200
	bytes := perList + 8*(len(s.Times)+len(s.Starts)+len(s.Floats))
	for _, h := range s.Histograms {
		bytes += perHistogram + 8*(len(h.PositiveBuckets)+len(h.NegativeBuckets)+len(h.PositiveSpans)+len(h.NegativeSpans)+len(h.CustomValues))
	}
	for _, h := range s.FloatHistograms {
		bytes += perHistogram + 8*(len(h.PositiveBuckets)+len(h.NegativeBuckets)+len(h.PositiveSpans)+len(h.NegativeSpans)+len(h.CustomValues))
	}
	return bytes
}

// add copies samples that were written after all so far.
func (s *lateSorter) add(ctx context.Context, more *chunk.Samples) error {
	if more.Len() == 0 {
		return nil
	}
	if len(s.pending) == 0 || s.pending[len(s.pending)-1].Type != more.Type {
		s.pending = append(s.pending, chunk.Samples{})
	}
	list := &s.pending[len(s.pending)-1]
	reserve(list, more)
	list.Append(more)
	s.pendingBytes += decodedBytes(more)
	if s.pendingBytes < s.bytes {
		return nil
	}
	if err := s.pack(ctx, s.takePending(), 0); err != nil {
		return err
	}
	for from := len(s.runs) - s.fanIn; from >= 0 && s.runs[from].merges == s.runs[len(s.runs)-1].merges; from = len(s.runs) - s.fanIn {
		merges := s.runs[from].merges + 1
		spans, err := s.takeRuns(from)
		if err == nil {
			err = s.pack(ctx, spans, merges)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// reserve makes room for more by doubling, where append would copy a long list five times over.
func reserve(list, more *chunk.Samples) {
	if list.Len()+more.Len() > cap(list.Times) {
		list.Times = slices.Grow(list.Times, len(list.Times)+len(more.Times))
		list.Floats = slices.Grow(list.Floats, len(list.Floats)+len(more.Floats))
	}
}

func (s *lateSorter) takePending() (spans []chunk.Span) {
	for _, list := range s.pending {
		list.Sort()
		spans = append(spans, chunk.Span{Source: chunk.List(list), MinTime: list.Times[0], MaxTime: list.Times[list.Len()-1]})
	}
	s.pending, s.pendingBytes = nil, 0
	return spans
}

func (s *lateSorter) takeRuns(from int) (spans []chunk.Span, _ error) {
	for _, run := range s.runs[from:] {
		chunks, err := appendChunks(nil, run.bytes, timespan.All)
		if err != nil {
			return nil, err
		}
		spans = append(spans, chunk.Span{Source: &copiedSeries{chunks: chunks}, MinTime: run.times.Min, MaxTime: run.times.Max})
	}
	s.runs = slices.Delete(s.runs, from, len(s.runs))
	return spans, nil
}

// pack adds a run with the samples of some spans.
func (s *lateSorter) pack(ctx context.Context, spans []chunk.Span, merges int) (err error) {
	run := packedRun{times: timespan.None, merges: merges}
	for _, span := range spans {
		run.times = run.times.Hull(timespan.Of(span.MinTime, span.MaxTime))
	}
	run.bytes, err = appendInOrder(ctx, nil, chunk.Merge(spans...))
	s.runs = append(s.runs, run)
	return err
}

// sorted returns all that was added, as sorted spans in write order.
func (s *lateSorter) sorted() ([]chunk.Span, error) {
	spans, err := s.takeRuns(0)
	return append(spans, s.takePending()...), err
}
