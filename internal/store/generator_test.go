package store

import (
	"math"
	"math/rand/v2"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
)

type generator struct{ *rand.Rand }

func pick[T string | int64 | float64 | labels.MatchType](g generator, from ...T) T {
	return from[g.IntN(len(from))]
}

func (g generator) series() labels.Labels {
	return metric(pick(g, "cpu", "mem", "größe.total"), "job", pick(g, "api", "debug", "a\nb"), "Zone", pick(g, "", "", "eu"), "pod", pick(g, "", "p1", "p22")).WithoutEmpty()
}

func (g generator) matchers() (matchers []*labels.Matcher) {
	for range 1 + g.IntN(3) {
		typ := pick(g, labels.MatchEqual, labels.MatchNotEqual, labels.MatchRegexp, labels.MatchNotRegexp)
		text := pick(g, "", "cpu", "api", "eu", "p1", "nope")
		if typ >= labels.MatchRegexp {
			text = pick(g, text, ".*", ".+", "p.*", "cpu|mem", "api|", "(?i)EU", "a.b", "p1|p22|p3", "[^d]+")
		}
		matchers = append(matchers, labels.MustNewMatcher(typ, pick(g, "__name__", "job", "Zone", "pod", "absent"), text))
	}
	return matchers
}

// time favours a few grids, so that writes collide and columns are shared.
func (g generator) time() int64 {
	if g.IntN(60) == 0 {
		return pick[int64](g, math.MinInt64, -1, 0, 1, math.MaxInt64)
	}
	return epoch + pick(g, -30*day, -hour, 0, hour) + 15_000*g.Int64N(300) + pick[int64](g, 0, 0, 0, 7)
}

func (g generator) timeRange() (int64, int64) {
	a, b := g.time(), g.time()
	if g.IntN(3) == 0 {
		return math.MinInt64, math.MaxInt64
	}
	return min(a, b), max(a, b)
}

func (g generator) histogram(s *sample) {
	n := g.Int64N(20)
	h := []func(int64) *histogram.Histogram{tsdbutil.GenerateTestHistogram, tsdbutil.GenerateTestGaugeHistogram, tsdbutil.GenerateTestCustomBucketsHistogram}[g.IntN(3)](n)
	if h.Schema != histogram.CustomBucketsSchema {
		h.PositiveSpans[0].Offset += int32(g.IntN(3))
	}
	if g.IntN(10) == 0 {
		h = &histogram.Histogram{Sum: math.Float64frombits(value.StaleNaN)}
	}
	if s.h = h; s.series.Get("pod") == "p1" {
		s.h, s.fh = nil, h.ToFloat(nil).Mul(0.1)
	}
}

// request returns scrapes of a few series, with gaps, late starts and changes of type.
func (g generator) request() (samples []sample) {
	start, n := g.time(), 1+g.IntN(1<<g.IntN(8))
	if g.IntN(25) == 0 {
		n = 2000 + g.IntN(3000)
	}
	if start == math.MaxInt64 {
		n = 1
	}
	shared := make([]float64, n)
	for i := 1; i < n; i++ {
		shared[i] = shared[i-1] + float64(g.IntN(1000)*g.IntN(2))
	}
	for range 1 + g.IntN(4) {
		series, shape, gaps, histograms := g.series(), g.IntN(4), pick(g, 0, 0, 0.01, 0.4), pick(g, 0, 0, 0, 0.02, 1)
		st := pick(g, 0, 0, start-5)
		for i := g.IntN(n) * g.IntN(2); i < n; i++ {
			s := sample{series: series, st: st, t: start + 15_000*int64(i)}
			s.v = []float64{0, shared[i], shared[i] + float64(i/50), pick(g, math.Copysign(0, -1), math.NaN(), g.Float64())}[shape]
			if g.Float64() < histograms && n < 1000 {
				g.histogram(&s)
			}
			if g.Float64() >= gaps {
				samples = append(samples, s)
			}
		}
	}
	if g.IntN(5) == 0 {
		g.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
	}
	return samples
}
