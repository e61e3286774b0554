package fastpath

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// selectorOf returns a selector that the engine finds an answer under.
func (e *Evaluation) selectorOf(found *answer, at grid) *parser.VectorSelector {
	// It is known by its address. Its empty name is that of no label.
	token := &labels.Matcher{Type: labels.MatchNotEqual}
	if e.answers == nil {
		e.answers = map[*labels.Matcher]storage.SeriesSet{}
	}
	e.answers[token] = &answerSet{answer: found, at: at, next: -1}
	return &parser.VectorSelector{LabelMatchers: []*labels.Matcher{token}}
}

// Querier implements storage.Queryable. The engine gets the same view of the
// storage as Run had, with Run's answers in it.
func (e *Evaluation) Querier(mint, maxt int64) (storage.Querier, error) {
	if e.querier == nil {
		return e.storage.Querier(mint, maxt)
	}
	return withAnswers{e.querier, e.answers}, nil
}

type withAnswers struct {
	storage.Querier
	answers map[*labels.Matcher]storage.SeriesSet
}

func (withAnswers) Close() error { return nil }

func (q withAnswers) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if len(matchers) > 0 && q.answers[matchers[0]] != nil {
		return q.answers[matchers[0]]
	}
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}

type answerSet struct {
	*answer
	at   grid
	next int
}

func (s *answerSet) Next() bool {
	s.next++
	return s.next < len(s.series)
}

func (s *answerSet) At() storage.Series                { return &answerSeries{&s.series[s.next], s.at} }
func (*answerSet) Err() error                          { return nil }
func (s *answerSet) Warnings() annotations.Annotations { return s.warnings }

type answerSeries struct {
	*promql.Series
	at grid
}

func (s *answerSeries) Labels() labels.Labels { return s.Metric }

// Iterator works once: the points are let go as the engine copies them.
func (s *answerSeries) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	source := &pointSource{s.Floats, s.Histograms, s.at.step}
	s.Floats, s.Histograms = nil, nil
	return chunk.NewIterator(source, reuse)
}

// pointSource yields points with a stale marker after each run of them, so that
// the engine does not look back across a gap.
type pointSource struct {
	floats     []promql.FPoint
	histograms []promql.HPoint
	step       int64
}

var staleHistogram = &histogram.FloatHistogram{Sum: absent}

func (s *pointSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	buf.Reset()
	switch {
	case s.nextFloat() < s.nextHistogram():
		buf.Type = chunkenc.ValFloat
		for other := s.nextHistogram(); s.nextFloat() < other; {
			p := s.floats[0]
			buf.Times, buf.Floats, s.floats = append(buf.Times, p.T), append(buf.Floats, p.F), s.floats[1:]
			if min(s.nextFloat(), other) != p.T+s.step {
				buf.Times, buf.Floats = append(buf.Times, p.T+s.step), append(buf.Floats, absent)
			}
		}
	case len(s.histograms) > 0:
		buf.Type = chunkenc.ValFloatHistogram
		for other := s.nextFloat(); s.nextHistogram() < other; {
			p := s.histograms[0]
			buf.Times, buf.FloatHistograms, s.histograms = append(buf.Times, p.T), append(buf.FloatHistograms, p.H), s.histograms[1:]
			if min(s.nextHistogram(), other) != p.T+s.step {
				buf.Times, buf.FloatHistograms = append(buf.Times, p.T+s.step), append(buf.FloatHistograms, staleHistogram)
			}
		}
	default:
		s.floats, s.histograms = nil, nil
		return nil, nil
	}
	return buf, nil
}

func (s *pointSource) nextFloat() int64 {
	if len(s.floats) == 0 {
		return math.MaxInt64
	}
	return s.floats[0].T
}

func (s *pointSource) nextHistogram() int64 {
	if len(s.histograms) == 0 {
		return math.MaxInt64
	}
	return s.histograms[0].T
}
