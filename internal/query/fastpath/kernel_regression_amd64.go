package fastpath

import (
	"github.com/prometheus/prometheus/promql"
	"golang.org/x/sys/cpu"
)

func (s *regressionSums) add(window []promql.FPoint, origin int64) {
	if cpu.X86.HasAVX2 {
		addAVX2(s, window, origin)
	} else {
		s.addPortably(window, origin)
	}
}

// addAVX2 is addPortably with the four sums in one register.
//
//go:noescape
func addAVX2(s *regressionSums, window []promql.FPoint, origin int64)
