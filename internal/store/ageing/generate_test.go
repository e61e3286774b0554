package ageing

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

type generator struct {
	*rand.Rand
	times []int64
}

// newGenerator draws n timestamps, with jitter or on round times, and with gaps.
func newGenerator(seed uint64, n int) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 16))}
	step, jitter := pick(g, int64(5_000), 15_000, 60_000), pick(g, int64(1), 30)
	for t := pick(g, int64(1_700_000_100_000), -9_000_000); len(g.times) < n; t += step {
		if g.IntN(700) == 0 {
			t += step * g.Int64N(100)
		}
		g.times = append(g.times, t+g.Int64N(jitter))
	}
	return g
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// digits returns one of the ways in which programs round what they export.
func (g *generator) digits() func(float64) float64 {
	return pick(g,
		func(v float64) float64 { return v },
		math.Round,
		func(v float64) float64 { return math.Round(v*100) / 100 },
		func(v float64) float64 { return math.Round(v) * 4096 },
	)
}

func (g *generator) sprinkle(values []float64) []float64 {
	for range pick(g, 0, 0, 1, 6) {
		row := g.IntN(len(values))
		special := pick(g, math.NaN(), math.Inf(1), math.Inf(-1), math.Float64frombits(value.StaleNaN))
		for end := min(row+pick(g, 1, 1, 40), len(values)); row < end; row++ {
			values[row] = special
		}
	}
	return values
}

func (g *generator) gauge() []float64 {
	round, scale, offset := g.digits(), pick(g, 1e-6, 3, 80, 1e7), pick(g, 0, 0, 5, 1.7e9)
	var level float64
	next := pick(g,
		g.NormFloat64,
		func() float64 { return math.Exp(2 * g.NormFloat64()) },
		func() float64 { return max(g.NormFloat64(), 0) },
		func() float64 {
			level += g.NormFloat64() / 10
			return level
		},
	)
	values := make([]float64, len(g.times))
	for i := range values {
		values[i] = round(offset + scale*next())
	}
	return g.sprinkle(values)
}

// counter has a steady or an uneven rate, bursts, and resets, some of them tiny.
func (g *generator) counter() []float64 {
	round, rate, noise, total := g.digits(), pick(g, 0.02, 3, 500), pick(g, 0.01, 1), pick(g, 0, 1e9)
	values, busy, resets := make([]float64, len(g.times)), true, pick(g, 1e9, 600)
	for i := range values {
		if g.IntN(200) == 0 && noise == 1 {
			busy = !busy
		}
		if g.IntN(300) == 0 {
			total += 1e4 * rate
		}
		if busy {
			total += rate * (1 + noise*(g.Float64()*2-1))
		}
		if g.Float64()*resets < 1 {
			total = pick(g, 0, 0, rate, max(total-3*rate, 0))
		}
		values[i] = round(total)
	}
	return g.sprinkle(values)
}

// counts returns each sample's counts in some buckets. A restart can hide in a
// bucket, if it is soon as full as before.
func (g *generator) counts(buckets int) (rows [][]float64) {
	rates, row := make([]float64, buckets), make([]float64, buckets)
	for i := range rates {
		rates[i] = pick(g, 0, 0.003, 0.1, 5, 300)
	}
	for range g.times {
		row = slices.Clone(row)
		if g.IntN(400) == 0 {
			for i := range row {
				row[i] = float64(g.IntN(3))
			}
		}
		for i, rate := range rates {
			row[i] += math.Floor(2*rate*g.Float64() + g.Float64())
		}
		rows = append(rows, row)
	}
	return rows
}

// classic returns the buckets of a histogram in rising order, and its count.
func (g *generator) classic(path string) (series []realdata.Mixed) {
	rows := g.counts(7)
	sums := make([]float64, len(rows))
	for i, bound := range []string{"0.5", "1", "2.5", "10", "25", "100", "+Inf"} {
		sums = slices.Clone(sums)
		for row := range rows {
			sums[row] += rows[row][i]
		}
		series = append(series, floatSeries(named("latency_bucket", "le", bound, "path", path), g.times, sums))
	}
	return append(series, floatSeries(named("latency_count", "path", path), g.times, sums))
}

// native returns a counter of whole or float counts, whose buckets appear when
// they are first used, or the float gauge of its rate.
func (g *generator) native(typ chunkenc.ValueType, isGauge bool) realdata.Mixed {
	batch := chunk.Samples{Type: typ, Times: g.times}
	rows, stale := g.counts(9), g.IntN(len(g.times))
	for i, row := range rows {
		h := &histogram.Histogram{Schema: 3, ZeroThreshold: 1e-9, ZeroCount: uint64(row[0]), Count: uint64(row[0]), PositiveSpans: []histogram.Span{{Offset: -2, Length: 8}}}
		var previous int64
		for j, count := range row[1:] {
			if isGauge {
				count = math.Abs(count - rows[max(i-4, 0)][j+1])
			}
			h.PositiveBuckets, previous = append(h.PositiveBuckets, int64(count)-previous), int64(count)
			h.Count, h.Sum = h.Count+uint64(count), h.Sum+count*math.Sqrt(float64(j+2))
		}
		h.Compact(0)
		if i == stale {
			h = &histogram.Histogram{Sum: math.Float64frombits(value.StaleNaN)}
		}
		fh := h.ToFloat(nil)
		if isGauge && i != stale {
			fh.CounterResetHint = histogram.GaugeType
			fh.Mul(1 / (59 + g.Float64()))
		}
		if typ == chunkenc.ValHistogram {
			batch.Histograms = append(batch.Histograms, h)
		} else {
			batch.FloatHistograms = append(batch.FloatHistograms, fh)
		}
	}
	return realdata.Mixed{Labels: named(fmt.Sprint("native_", typ, "_", isGauge)), Batches: []chunk.Samples{batch}}
}

// floats returns gauges and counters, named rightly, wrongly and not at all.
func (g *generator) floats() stored {
	var all []realdata.Mixed
	for i, name := range []string{"gauge", "gauge_bytes", "gauge_bytes", "gauge_bytes", "gauge_count", "counter_total", "counter_total", "counter_total", "counter"} {
		next := g.gauge
		if name[0] == 'c' {
			next = g.counter
		}
		all = append(all, floatSeries(named(name, "i", fmt.Sprint(i)), g.times, next()))
	}
	return exact(append(all, floatSeries(named("declared_gauge"), g.times, g.counter()))...)
}

// between returns the samples from mint to maxt.
func (s stored) between(mint, maxt int64) stored {
	return s.filter(func(t int64) bool { return mint <= t && t <= maxt })
}

func (s stored) filter(keep func(t int64) bool) stored {
	kept := stored{history: s.history}
	for _, series := range s.series {
		batch := chunk.Samples{}
		for i, t := range series.Batches[0].Times {
			if one := series.Batches[0].Slice(i, i+1); keep(t) {
				batch.Append(&one)
			}
		}
		kept.series = append(kept.series, realdata.Mixed{Labels: series.Labels, Batches: []chunk.Samples{batch}})
	}
	return kept
}
