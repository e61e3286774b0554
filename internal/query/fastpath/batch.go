package fastpath

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// batch is some neighbouring series, and their values at each step.
type batch struct {
	number int
	series []batchSeries
	steps  int
	values []float64
	// unfinished counts its tasks that are not yet done.
	unfinished atomic.Int32
	mu         sync.Mutex // guards the histograms of its series while tasks run
}

type batchSeries struct {
	labels labels.Labels
	parts  []overlay.Part
	// histograms is nil, or has each step. Its value is then not absent where it has one.
	histograms []*histogram.FloatHistogram
	// The collector's notes. The series has values from step from up to step to.
	metric        string
	from, to      int
	hash, groupID uint64
	points        []promql.FPoint
	hasFloats     bool
}

func (b *batch) row(i int) []float64 { return b.values[i*b.steps:][:b.steps] }

func (b *batch) keepHistograms(s *batchSeries, fromStep int, histograms []*histogram.FloatHistogram) {
	if !slices.ContainsFunc(histograms, func(h *histogram.FloatHistogram) bool { return h != nil }) {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.histograms == nil {
		s.histograms = make([]*histogram.FloatHistogram, b.steps)
	}
	copy(s.histograms[fromStep:], histograms)
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// task is some series of a batch over some steps.
type task struct {
	batch                                  *batch
	fromSeries, toSeries, fromStep, toStep int
}

// shape is how a subtree's work is cut into tasks.
type shape struct {
	batchSeries, abreast int
	// slices of time are made of every batch. The last, which may be the only one,
	// is cut into lastSlices, or else shared out among so many cores.
	slices, lastSlices, cores int
}

func (s shape) tasks(b *batch, isLast bool) (tasks []task) {
	byTime, bySeries := s.slices, 1
	if isLast && byTime == 1 {
		// A summary is decoded whole for any slice of it, so series are the better cut.
		bySeries = min(s.cores, len(b.series))
		byTime = min(s.cores/bySeries, s.lastSlices)
	}
	for i := range bySeries {
		for j := range byTime {
			tasks = append(tasks, task{b, i * len(b.series) / bySeries, (i + 1) * len(b.series) / bySeries, j * b.steps / byTime, (j + 1) * b.steps / byTime})
		}
	}
	return tasks
}

func shapeOf(s *subtree, cores int) shape {
	const (
		hour         = 3600 * 1000
		maxBatchSize = 1 << 18 // values
		// maxHeldTime bounds the windows that one worker holds at once.
		maxHeldTime = 365 * 24 * hour
	)
	w := s.windows
	mint, maxt := w.Span()
	// Slices read the window at their border twice.
	timeSlices := min(int64(cores), int64(w.Count), (maxt-mint)/max(4*w.Length, 12*hour))
	result := shape{batchSeries: 16, abreast: 16, slices: 1, lastSlices: max(int(timeSlices), 1), cores: cores}
	switch {
	case maxt-mint < 12*hour:
		result.abreast, result.cores = 1, 1
	case w.Suit(s.function.need):
		result.batchSeries = 8
	case w.SuitFine(s.function.need):
	case timeSlices > 1 || cores == 1:
		result.batchSeries, result.abreast, result.slices = 64, 64, result.lastSlices
	}
	result.batchSeries = min(result.batchSeries, max(maxBatchSize/w.Count, 1))
	if s.function.holdsWindow {
		result.abreast = min(result.abreast, int(max(maxHeldTime/w.Length, 1)))
	}
	return result
}
