package store

import (
	"context"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// seriesSet reads only indexes. Samples are read when a series is iterated.
type seriesSet struct {
	ctx      context.Context
	reads    *readcount.Counter
	merged   *overlay.Set
	hints    storage.SelectHints
	warnings annotations.Annotations
	// level is the most detail that the series so far have lost.
	level   ageing.Level
	current *series
	count   int
	err     error
}

func (s *seriesSet) Next() bool {
	for s.hints.Limit <= 0 || s.count < s.hints.Limit {
		s.err = s.ctx.Err()
		if s.err != nil {
			return false
		}
		if !s.merged.Next() {
			s.err = failedRead(s.ctx, s.merged.Err())
			return false
		}
		if s.hints.ShardCount > 0 && labels.StableHash(s.merged.Labels)%s.hints.ShardCount != s.hints.ShardIndex {
			continue
		}
		s.current = &series{ctx: s.ctx, reads: s.reads, labels: s.merged.Labels}
		s.current.parts = append(s.current.first[:0], s.merged.Parts...)
		for i := range s.current.parts {
			s.level = s.level.Max(s.current.parts[i].Level())
		}
		s.count++
		s.reads.AddSeries()
		return true
	}
	return false
}

func (s *seriesSet) At() storage.Series { return s.current }
func (s *seriesSet) Err() error         { return s.err }

func (s *seriesSet) Warnings() annotations.Annotations {
	if s.level == (ageing.Level{}) || s.hints.Func == "series" { // a look-up has no values
		return s.warnings
	}
	all := annotations.New().Merge(s.warnings)
	return all.Add(s.level.Annotation())
}

type series struct {
	ctx    context.Context
	reads  *readcount.Counter
	labels labels.Labels
	parts  []overlay.Part
	first  [1]overlay.Part // spares most series an allocation
}

func (s *series) Labels() labels.Labels { return s.labels }

// Parts lets the fast path of queries read the series in its own way.
func (s *series) Parts() []overlay.Part { return s.parts }

func (s *series) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	return chunk.NewIterator(&querySource{ctx: s.ctx, reads: s.reads, all: overlay.Samples(s.parts)}, reuse)
}

// querySource stops with its query, and sets counter reset hints as
// Prometheus's storage does. "No reset" holds only between the samples that a
// query sees, so it is worked out from those, whatever the sender said.
type querySource struct {
	ctx      context.Context
	reads    *readcount.Counter
	all      chunk.Source
	started  bool
	previous *histogram.FloatHistogram
}

func (s *querySource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	batch, err := s.all.Next(buf)
	if batch != nil {
		s.reads.AddDecoded(int64(batch.Len()))
	}
	if batch != nil && overlay.IsSigned(batch) && !signature.IsShown(s.ctx) {
		batch = overlay.Unsign(batch)
	}
	if batch == nil || batch.Type == chunkenc.ValFloat {
		s.started, s.previous = true, nil
		return batch, failedRead(s.ctx, err)
	}
	// Histograms are decoded afresh for each source, so they are ours to change.
	for _, h := range batch.Histograms {
		h.CounterResetHint = s.hint(h.ToFloat(nil))
	}
	for _, h := range batch.FloatHistograms {
		h.CounterResetHint = s.hint(h)
	}
	return batch, nil
}

func (s *querySource) hint(h *histogram.FloatHistogram) histogram.CounterResetHint {
	hint := h.CounterResetHint // the first was compared with its predecessor where the range was cut
	if s.started {
		hint = histenc.HintAfter(s.previous, h)
	}
	s.started, s.previous = true, h
	return hint
}
