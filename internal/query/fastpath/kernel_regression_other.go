//go:build !amd64

package fastpath

import "github.com/prometheus/prometheus/promql"

func (s *regressionSums) add(window []promql.FPoint, origin int64) { s.addPortably(window, origin) }
