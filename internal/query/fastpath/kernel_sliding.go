package fastpath

import (
	"math"

	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// sliding holds the samples of one window at a time, for functions that need them all.
type sliding struct {
	*setting
	function func(window []promql.FPoint, step int) float64

	windows summary.Windows
	out     []float64
	next    int // the first window without its answer
	// The next window's samples so far are held[from:].
	held []promql.FPoint
	from int
	err  error

	// What a call of Prometheus's function takes.
	call      promql.FunctionCall
	helper    promql.EvalNodeHelper
	matrix    promql.Matrix
	arguments []promql.Vector

	values []float64
}

func newSliding(s *setting) kernel {
	k := &sliding{
		setting: s, call: promql.FunctionCalls[s.call.Func.Name],
		matrix: make(promql.Matrix, 1), arguments: []promql.Vector{{{F: s.parameter}}},
	}
	k.function = k.callPrometheus
	return k
}

func newSlidingQuantile(s *setting) kernel {
	k := newSliding(s).(*sliding)
	if s.parameter >= 0 && s.parameter <= 1 {
		k.function = k.quantile
	}
	return k
}

func (k *sliding) start(windows summary.Windows, out []float64) {
	k.windows, k.out, k.next, k.held, k.from, k.err = windows, out, 0, k.held[:0], 0, nil
}

func (k *sliding) add(samples *summary.Thinned) {
	start, end := k.windows.Start(k.next), k.windows.End(k.next)
	for i, t := range samples.Times {
		if t > end {
			k.answerBefore(t)
			start, end = k.windows.Start(k.next), k.windows.End(k.next)
		}
		if k.next == k.windows.Count || k.err != nil {
			return
		}
		if t > start {
			k.held = append(k.held, promql.FPoint{T: t, F: samples.Values[i]})
		}
	}
	if len(k.held)-k.from > k.maxSamples {
		k.err = errTooManySamples
	} else if k.err == nil {
		k.err = k.holdWindow(cap(k.held))
	}
}

func (k *sliding) answerBefore(t int64) {
	stop := max(k.next, k.windows.EndingFrom(t))
	for i := k.next; i < stop && k.from < len(k.held) && k.err == nil; i++ {
		window := k.held[k.from:]
		if len(window) > k.maxSamples {
			k.err = errTooManySamples
		} else if len(window) > checkEvery {
			k.err = k.ctx.Err()
		}
		k.out[i] = k.function(window, i)
		for k.from < len(k.held) && k.held[k.from].T <= k.windows.Start(i+1) {
			k.from++
		}
	}
	k.next = stop
	if 2*k.from >= len(k.held) {
		k.held, k.from = append(k.held[:0], k.held[k.from:]...), 0
	}
}

func (k *sliding) finish() error {
	k.answerBefore(summary.MaxTime)
	return k.err
}

func (k *sliding) callPrometheus(window []promql.FPoint, step int) float64 {
	k.matrix[0].Floats = window
	k.helper.Ts = k.windows.End(step) + k.offset().Milliseconds()
	result, warnings := k.call(k.arguments, k.matrix, k.subtree.call.Args, &k.helper)
	k.helper.Out = result[:0]
	k.warnings.Merge(warnings)
	if len(result) == 0 {
		return absent
	}
	return result[0].F
}

// quantile finds two neighbouring ranks without sorting the window.
func (k *sliding) quantile(window []promql.FPoint, step int) float64 {
	k.values = k.values[:0]
	for _, p := range window {
		// Their order among equals is whatever Prometheus's sort leaves.
		if math.IsNaN(p.F) || math.Float64bits(p.F) == 1<<63 {
			return k.callPrometheus(window, step)
		}
		k.values = append(k.values, p.F)
	}
	rank := k.parameter * float64(len(window)-1)
	below, weight := int(rank), rank-math.Floor(rank)
	partitionAt(k.values, below)
	if weight == 0 {
		return k.values[below]
	}
	above := k.values[min(below+1, len(window)-1)]
	for _, v := range k.values[below+1:] {
		above = lower(above, v)
	}
	return k.values[below]*(1-weight) + above*weight
}

// partitionAt puts at values[n] what sorting would, with none higher before it and none lower after.
func partitionAt(values []float64, n int) {
	random := uint64(len(values))
	for low, high := 0, len(values)-1; low < high; {
		// A pivot by position would be slow on some regular series.
		random = random*6364136223846793005 + 1442695040888963407
		pivot := values[low+int(random>>32*uint64(high-low+1)>>32)]
		i, j := low, high
		for i <= j {
			for values[i] < pivot {
				i++
			}
			for values[j] > pivot {
				j--
			}
			if i <= j {
				values[i], values[j] = values[j], values[i]
				i, j = i+1, j-1
			}
		}
		switch {
		case n >= i:
			low = i
		case n <= j:
			high = j
		default:
			return
		}
	}
}
