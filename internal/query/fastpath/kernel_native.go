package fastpath

import (
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// nativeKernel is a kernel for one series that has native histograms, and maybe floats too.
type nativeKernel interface {
	add(samples *overlay.Batch) error
	finish() error
}

// errUnusual has a series computed again by Prometheus's own function.
var errUnusual = errors.New("the histograms are not those of a plain counter")

// nativeOutput is where a nativeKernel's answers go.
type nativeOutput struct {
	windows summary.Windows
	// out is not absent where there is a histogram.
	out        []float64
	histograms []*histogram.FloatHistogram
}

func (o *nativeOutput) set(i int, v float64, h *histogram.FloatHistogram) {
	o.out[i], o.histograms[i] = v, h
}

// The kernels of functions charge for each histogram that they put out.

func (k *nativeSliding) set(i int, v float64, h *histogram.FloatHistogram) {
	k.nativeOutput.set(i, v, k.holdOutput(h))
}

func (k *nativeRate) set(i int, v float64, h *histogram.FloatHistogram) {
	k.nativeOutput.set(i, v, k.holdOutput(h))
}

// histogramAt returns a copy of a histogram. As for the engine, only counts tell of a reset.
func histogramAt(samples *chunk.Samples, i int) (h *histogram.FloatHistogram) {
	if len(samples.Histograms) > 0 {
		h = samples.Histograms[i].ToFloat(nil)
	} else {
		h = samples.FloatHistograms[i].Copy()
	}
	if h.CounterResetHint != histogram.GaugeType {
		h.CounterResetHint = histogram.UnknownCounterReset
	}
	return h
}

// sizeOf returns how many points the engine counts a histogram as.
func sizeOf(h *histogram.FloatHistogram) int { return (h.Size() + 8) / 16 }

// nativeLatest is a selector.
type nativeLatest struct {
	nativeOutput
	next int // the first window that may end after the samples so far
	made int // bytes of histograms
}

// maxLatestBytes leaves a series with more histograms to the engine, whose memory is charged as it grows.
const maxLatestBytes = 2 << 20

func (k *nativeLatest) add(samples *overlay.Batch) error {
	times, w := samples.Times, k.windows
	k.next = max(k.next, w.EndingFrom(times[0]))
	// Later samples overwrite the answers of the windows that reach them.
	for i := k.next; i < w.Count && w.Start(i) < times[len(times)-1]; i++ {
		after, _ := slices.BinarySearch(times, w.End(i)+1)
		switch v := samples.Values[after-1]; {
		case times[after-1] <= w.Start(i):
		case samples.Native == nil || isAbsent(v):
			k.set(i, v, nil)
		default:
			h := histogramAt(samples.Native, after-1)
			k.made += h.Size()
			if k.made > maxLatestBytes {
				return errUnsure
			}
			k.set(i, 0, h)
		}
	}
	return nil
}

func (*nativeLatest) finish() error { return nil }

// nativeSliding gives Prometheus's function each window whole.
type nativeSliding struct {
	*setting
	nativeOutput
	next      int // the first window without its answer
	window    promql.Matrix
	size      int // of the window's histograms
	arguments parser.Expressions
	helper    promql.EvalNodeHelper
}

func newNativeSliding(s *setting, ls labels.Labels, output nativeOutput) *nativeSliding {
	k := &nativeSliding{setting: s, nativeOutput: output, window: promql.Matrix{{Metric: ls}}, arguments: slices.Clone(s.call.Args)}
	// Some functions work out their window from the offset that the engine sets.
	for i, arg := range k.arguments {
		if original, ok := arg.(*parser.MatrixSelector); ok {
			window, selector := *original, *original.VectorSelector.(*parser.VectorSelector)
			selector.Offset, window.VectorSelector, k.arguments[i] = s.offset(), &selector, &window
		}
	}
	return k
}

func (k *nativeSliding) add(samples *overlay.Batch) error {
	held, w := &k.window[0], k.windows
	for i, t := range samples.Times {
		if err := k.answerBefore(t); err != nil {
			return err
		}
		switch {
		case k.next == w.Count || t <= w.Start(k.next) || isAbsent(samples.Values[i]):
		case samples.Native == nil:
			held.Floats = append(held.Floats, promql.FPoint{T: t, F: samples.Values[i]})
		default:
			h := histogramAt(samples.Native, i)
			held.Histograms, k.size = append(held.Histograms, promql.HPoint{T: t, H: h}), k.size+sizeOf(h)
		}
		if k.size+len(held.Floats) > k.maxSamples {
			return errTooManySamples
		}
	}
	return k.holdWindow(k.size + cap(held.Floats))
}

func (k *nativeSliding) answerBefore(t int64) error {
	held, w := &k.window[0], k.windows
	stop := max(k.next, w.EndingFrom(t))
	for i := k.next; i < stop && len(held.Floats)+len(held.Histograms) > 0; i++ {
		if err := k.ctx.Err(); err != nil {
			return err
		}
		k.helper.Ts = w.End(i) + k.offset().Milliseconds()
		result, warnings := promql.FunctionCalls[k.call.Func.Name]([]promql.Vector{{{F: k.parameter}}}, k.window, k.arguments, &k.helper)
		k.helper.Out = result[:0]
		k.warnings.Merge(warnings)
		if len(result) > 0 {
			k.set(i, result[0].F, result[0].H)
		}
		for len(held.Floats) > 0 && held.Floats[0].T <= w.Start(i+1) {
			held.Floats = held.Floats[1:]
		}
		for len(held.Histograms) > 0 && held.Histograms[0].T <= w.Start(i+1) {
			k.size, held.Histograms = k.size-sizeOf(held.Histograms[0].H), held.Histograms[1:]
		}
	}
	k.next = stop
	return nil
}

func (k *nativeSliding) finish() error { return k.answerBefore(summary.MaxTime) }
