package fastpath

import (
	"math"

	"github.com/prometheus/prometheus/promql"
)

func newSlidingRegression(s *setting) kernel {
	k := newSliding(s).(*sliding)
	k.function = k.regression
	return k
}

// regression is deriv and predict_linear. It rounds as Prometheus does at every
// step, but finds what each sum loses without a branch or a call.
func (k *sliding) regression(window []promql.FPoint, step int) float64 {
	predicts, origin := len(k.subtree.call.Args) > 1, window[0].T
	if predicts {
		origin = k.windows.End(step) + k.offset().Milliseconds()
	}
	if window[0].F == window[len(window)-1].F && isLevel(window) {
		return k.callPrometheus(window[:min(2, len(window))], step)
	}
	var s regressionSums
	s.add(window, origin)
	n := float64(len(window))
	x, y, xx, xy := s.sums[0]+s.lost[0], s.sums[1]+s.lost[1], s.sums[2]+s.lost[2], s.sums[3]+s.lost[3]
	result := (xy - x*y/n) / (xx - x*x/n)
	if predicts {
		intercept := y/n - result*x/n
		result = result*k.parameter + intercept
	}
	if math.IsNaN(result) || math.IsInf(result, 0) {
		return k.callPrometheus(window, step)
	}
	return result
}

func isLevel(window []promql.FPoint) bool {
	for _, p := range window {
		if p.F != window[0].F {
			return false
		}
	}
	return true
}

// regressionSums are those of x, y, x² and xy, and what rounding took from each.
type regressionSums struct{ sums, lost [4]float64 }

func (s *regressionSums) addPortably(window []promql.FPoint, origin int64) {
	for _, p := range window {
		x := float64(p.T-origin) / 1e3
		for i, term := range [...]float64{x, p.F, float64(x * x), float64(x * p.F)} {
			s.sums[i], s.lost[i] = addFinite(term, s.sums[i], s.lost[i])
		}
	}
}
