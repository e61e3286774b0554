package fastpath

import "github.com/prometheus/prometheus/promql"

func (s *regressionSums) add(window []promql.FPoint, origin int64) { addInPairs(s, window, origin) }

// addInPairs is addPortably with two sums in each SSE2 register.
//
//go:noescape
func addInPairs(s *regressionSums, window []promql.FPoint, origin int64)
