package ageing

import (
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

const (
	// maxWindowBuckets bounds the memory of a window of wide histograms.
	maxWindowBuckets = 1 << 20
	// longRun is how many samples with one history are aged apart from their
	// neighbours. Fewer are late samples among others.
	longRun = 32
)

// window is samples of one series and type that are aged together. It owns its
// columns, but not the histograms in them.
type window struct {
	chunk.Samples
	// priors has each sample's level so far, and target the one that the rules ask of all.
	priors []Level
	target Level
}

// layer is a Part that is being read. It remembers the timestamps that it has
// given, which tells the merged samples' origins.
type layer struct {
	source     chunk.Source
	levels     timeline
	mint, maxt int64
	given      []int64
}

func (l *layer) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := l.source.Next(buf)
	if batch != nil {
		l.given = append(l.given, batch.Times...)
	}
	return batch, err
}

// windows cuts a series into windows. The cuts depend only on its timestamps
// and levels, so related series are cut alike.
type windows struct {
	layers []*layer
	merged chunk.Source
	target timeline
	metric string
	// depth is how many windows are read ahead. One more lets late samples move the aged ones before a cut.
	depth int
	buf   chunk.Samples

	// ahead is what is left of the source's last batch.
	ahead   chunk.Samples
	ended   bool
	pending window
	// origins has the layer of each pending row.
	origins []*layer
	buckets int
	// taken is the rows of pending that were returned, and cut those of its first window.
	taken, cut int
}

func newWindows(s *series) *windows {
	w := &windows{target: s.target, metric: s.Labels.Get(model.MetricNameLabel), depth: min(len(s.Parts), 2)}
	spans := make([]chunk.Span, len(s.Parts))
	for i, part := range s.Parts {
		spans[i] = part.Open()
		w.layers = append(w.layers, &layer{source: spans[i].Source, levels: s.priors[i], mint: part.MinTime, maxt: part.MaxTime})
		spans[i].Source = w.layers[i]
	}
	w.merged = chunk.Merge(spans...)
	return w
}

// originAt returns the layer of the sample that won at t. Times must rise from call to call.
func (w *windows) originAt(t int64) (origin *layer) {
	for _, l := range w.layers {
		if len(l.given) > 0 && l.given[0] == t {
			origin, l.given = l, l.given[1:]
		}
	}
	return origin
}

func (w *windows) fill() error {
	p := &w.pending
	for p.Len() < w.depth*coarse.Lookahead && w.buckets < w.depth*maxWindowBuckets {
		if w.ahead.Len() == 0 && !w.ended {
			batch, err := w.merged.Next(&w.buf)
			if err != nil {
				return err
			}
			w.ended = batch == nil
			if batch != nil {
				w.ahead = *batch
			}
		}
		if w.ahead.Len() == 0 || p.Len() > 0 && w.ahead.Type != p.Type {
			break
		}
		n := min(w.ahead.Len(), w.depth*coarse.Lookahead-p.Len())
		if len(w.ahead.Floats) == 0 {
			n = 1
		}
		more := w.ahead.Slice(0, n)
		p.Append(&more)
		for _, t := range more.Times {
			origin := w.originAt(t)
			p.priors, w.origins = append(p.priors, origin.levels.at(t)), append(w.origins, origin)
		}
		w.buckets += bucketCount(&more)
		w.ahead = w.ahead.Slice(n, w.ahead.Len())
	}
	return nil
}

func bucketCount(s *chunk.Samples) int { return histenc.CountBuckets(s.Histograms, s.FloatHistograms) }

// advance drops the rows that were returned, and cuts the next window.
func (w *windows) advance() error {
	p := &w.pending
	rest := p.Slice(w.taken, p.Len())
	p.Reset()
	p.Append(&rest) // copies downwards, within the same memory
	p.priors, w.origins = slices.Delete(p.priors, 0, w.taken), slices.Delete(w.origins, 0, w.taken)
	w.taken, w.buckets = 0, bucketCount(&p.Samples)
	if err := w.fill(); err != nil {
		return err
	}
	w.reconcile()
	w.cut = firstCut(&p.Samples)
	return nil
}

// firstCut returns the rows of the first window, however many follow it.
func firstCut(s *chunk.Samples) int {
	rows, buckets := min(s.Len(), coarse.Lookahead), 0
	for row := 0; s.Type != chunkenc.ValFloat && row < rows; row++ {
		one := s.Slice(row, row+1)
		buckets += bucketCount(&one)
		if buckets >= maxWindowBuckets {
			rows = row + 1
		}
	}
	cut := coarse.Window(s.Times[:rows])
	if buckets >= maxWindowBuckets && cut == rows && cut > 1 {
		return coarse.RoundCut(s.Times[:rows])
	}
	return cut
}

// next returns a window that is valid until the next call, or nil at the end.
func (w *windows) next() (*window, error) {
	if w.taken == w.cut {
		if err := w.advance(); err != nil || w.cut == 0 {
			return nil, err
		}
	}
	p, from := &w.pending, w.taken
	target := w.target.at(p.Times[from])
	to := from + 1
	for to < w.cut && w.target.at(p.Times[to]) == target && !historyChanges(p.priors[from:w.cut], to-from) {
		to++
	}
	w.taken = to
	return &window{Samples: p.Slice(from, to), priors: p.priors[from:to], target: target}, nil
}

// historyChanges reports whether two long runs of levels meet at a row.
func historyChanges(priors []Level, row int) bool {
	if priors[row] == priors[row-1] || row < longRun || row+longRun > len(priors) {
		return false
	}
	return allEqual(priors[row-longRun:row]) && allEqual(priors[row:row+longRun])
}

func allEqual(levels []Level) bool {
	return !slices.ContainsFunc(levels, func(l Level) bool { return l != levels[0] })
}

// coarsest returns the most that any sample has lost so far.
func (w *window) coarsest() (l Level) {
	for _, prior := range w.priors {
		l = l.Max(prior)
	}
	return l
}

// work is what is left to do to a window.
type work struct {
	// share is the part of the precision that earlier rounding has not used.
	share float64
	// interval is the resolution to take figures for, or zero.
	interval int64
}

func (w *window) work() (todo work) {
	prior := w.coarsest()
	goal := prior.then(w.target)
	// The values and their spread may themselves be too large, by the earlier error.
	todo.share = (goal.Precision - prior.Precision) / (1 + 2*prior.Precision)
	someUnresolved := slices.ContainsFunc(w.priors, func(l Level) bool { return l.Resolution != goal.Resolution })
	if someUnresolved && w.target.Resolution > 0 || !someUnresolved && todo.share > 0 {
		todo.interval = goal.Resolution
	}
	return todo
}
