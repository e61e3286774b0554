package ageing

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	seeds = 12
	// oneWindow is few enough samples to be aged together, so that the series' spread is the window's.
	oneWindow = 1200
)

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// column is a series of floats before and after.
type column struct {
	name        string
	times       []int64
	exact, aged []float64
}

func columnsOf(t *testing.T, exact, aged stored) (columns []column) {
	t.Helper()
	require.Len(t, aged.series, len(exact.series))
	for i, s := range exact.series {
		before, after := s.Batches[0], aged.series[i].Batches[0]
		require.True(t, slices.Equal(before.Times, after.Times))
		if before.Type == chunkenc.ValFloat {
			columns = append(columns, column{s.Labels.String(), before.Times, before.Floats, after.Floats})
		}
	}
	return columns
}

// finite checks that the other values have kept their bits, and leaves them out.
func (c column) finite(t *testing.T) column {
	t.Helper()
	kept := column{name: c.name}
	for i, v := range c.exact {
		if isFinite(v) {
			kept.times, kept.exact, kept.aged = append(kept.times, c.times[i]), append(kept.exact, v), append(kept.aged, c.aged[i])
		} else if math.Float64bits(v) != math.Float64bits(c.aged[i]) {
			t.Fatalf("%s, row %d: %v became %v", c.name, i, v, c.aged[i])
		}
	}
	return kept
}

func (c column) spread() float64 { return slices.Max(c.exact) - slices.Min(c.exact) }

func (c column) fiveMinuteIncrease() (increase float64) {
	for i := 1; i < len(c.exact); i++ {
		increase += max(c.exact[i]-c.exact[i-1], 0)
	}
	return increase * fiveMinutes / float64(c.times[len(c.times)-1]-c.times[0])
}

func (c column) requireNear(t *testing.T, what string, want, got, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Fatalf("%s, %s: %v became %v, which is not within %v", c.name, what, want, got, within)
	}
}

func (c column) requireRounded(t *testing.T, precision, most float64) {
	t.Helper()
	for i, v := range c.exact {
		c.requireNear(t, "a value", v, c.aged[i], precision*min(math.Abs(v), most))
	}
}

func (c column) requireSameFalls(t *testing.T) {
	t.Helper()
	for i := 1; i < len(c.exact); i++ {
		if (c.exact[i] < c.exact[i-1]) != (c.aged[i] < c.aged[i-1]) {
			t.Fatalf("%s, row %d: %v became %v", c.name, i, c.exact[i-1:i+1], c.aged[i-1:i+1])
		}
	}
}

func intervalOf(t, length int64) float64 { return math.Ceil(float64(t) / float64(length)) }

func (c column) eachInterval(length int64, visit func(from, to int)) {
	for from, to := 0, 1; to <= len(c.times); to++ {
		if to == len(c.times) || intervalOf(c.times[to], length) != intervalOf(c.times[from], length) {
			visit(from, to)
			from = to
		}
	}
}

func (c column) requireGaugeFigures(t *testing.T, l Level) {
	t.Helper()
	spread := c.spread()
	c.eachInterval(l.Resolution, func(from, to int) {
		exact, aged := c.exact[from:to], c.aged[from:to]
		low, high, n := slices.Min(exact), slices.Max(exact), float64(to-from)
		c.requireNear(t, "the lowest", low, slices.Min(aged), l.Precision*min(math.Abs(low), spread))
		c.requireNear(t, "the highest", high, slices.Max(aged), l.Precision*min(math.Abs(high), spread))
		var moved, size float64
		for i, v := range exact {
			moved, size = moved+(aged[i]-v)/n, size+math.Abs(v)/n
		}
		c.requireNear(t, "the mean", 0, moved, l.Precision*min(size, spread)+2e-9*min(size, high-low)+1e-14*max(-low, high))
	})
}

func (c column) requireCounterFigures(t *testing.T, l Level, most float64) {
	t.Helper()
	near := func(i int) { c.requireNear(t, "a knot", c.exact[i], c.aged[i], l.Precision*min(c.exact[i], most)) }
	c.eachInterval(l.Resolution, func(_, to int) { near(to - 1) })
	for i := 1; i < len(c.exact); i++ {
		if c.exact[i] < c.exact[i-1] {
			near(i - 1)
			near(i)
		}
	}
}

// requireBounds checks all that is promised of floats. The bound by the
// increase needs the series to have been aged as one window.
func requireBounds(t *testing.T, l Level, exact, aged stored, inOneWindow bool) {
	t.Helper()
	for _, c := range columnsOf(t, exact, aged) {
		c = c.finite(t)
		most, isCounter := c.spread(), !strings.Contains(c.name, `"gauge`)
		if isCounter {
			c.requireSameFalls(t)
		}
		if isCounter && inOneWindow {
			most = min(most, c.fiveMinuteIncrease())
		}
		if l.Resolution == 0 {
			c.requireRounded(t, l.Precision, most)
			continue
		}
		if isCounter {
			c.requireCounterFigures(t, l, most)
		}
		if strings.Contains(c.name, "gauge") {
			c.requireGaugeFigures(t, l)
		}
	}
}

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	t.Helper()
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, seed) })
	}
}

func TestEachBoundHolds(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		in := g.floats()
		exactSize := age(t, Level{}, in).size
		other := Level{pick(g, 0.0, 0.0003, 0.07, 0.25), pick(g, int64(7*60_000), 3_600_000)}
		for _, l := range []Level{precise, resolved, both, other, {Precision: pick(g, 0.0003, 0.07, 0.25)}} {
			aged := age(t, l, in)
			requireBounds(t, l, in, aged, true)
			require.Less(t, aged.size, exactSize, l)
		}
	})
}

func TestBoundsHoldAcrossWindowsAndBlocks(t *testing.T) {
	for seed, l := range []Level{precise, resolved, both} {
		g := newGenerator(uint64(seed), 20_000)
		in := g.floats()
		cut := g.times[pick(g, 300, 9000)]
		merged := age(t, l, age(t, l, in.between(math.MinInt64, cut)), age(t, l, in.between(cut+1, math.MaxInt64)))
		requireBounds(t, l, in, merged, false)
		require.Less(t, merged.size, age(t, l, in).size*115/100, "only the chunk with the cut has two grids")
	}
}

func TestErrorsDoNotAddUp(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		in := g.floats()
		for _, steps := range [][]Level{
			{precise, {Precision: 0.012}, {Precision: 0.02}, {Precision: 0.05}},
			{precise, both, {0.01, 3_600_000}},
			{resolved, both, {0.03, 2 * fiveMinutes}},
		} {
			aged := in
			for _, l := range steps {
				aged = age(t, l, aged)
				requireBounds(t, l, in, aged, true)
			}
			// Neither the same rule, a milder one, nor one that does not fit changes anything.
			again := age(t, pick(g, steps[len(steps)-1], steps[0], Level{}, Level{Resolution: steps[len(steps)-1].Resolution * 3 / 2}), aged)
			require.NoError(t, realdata.DiffMixed(aged.series, again.series))
			require.InEpsilon(t, aged.size, again.size, 0.02)
		}
	})
}

func TestACounterRisesEvenly(t *testing.T) {
	g := newGenerator(1, oneWindow)
	values := make([]float64, oneWindow)
	for i := 1; i < len(values); i++ {
		values[i] = values[i-1] + float64(g.IntN(9))
	}
	in := exact(floatSeries(named("unnamed"), g.times, values))
	c := columnsOf(t, in, age(t, resolved, in))[0]
	c.eachInterval(fiveMinutes, func(from, to int) {
		for i := from; i < to && from > 0 && c.times[from]-c.times[from-1] <= fiveMinutes; i++ {
			share := float64(c.times[i]-c.times[from-1]) / float64(c.times[to-1]-c.times[from-1])
			require.InDelta(t, values[from-1]+share*(values[to-1]-values[from-1]), c.aged[i], 1e-6)
		}
	})
}

func TestWhatNeedsEveryDigitStaysExact(t *testing.T) {
	g := newGenerator(2, oneWindow)
	of := func(name string, next func(i int) float64) realdata.Mixed {
		values := make([]float64, len(g.times))
		for i := range values {
			values[i] = next(i)
		}
		return floatSeries(named(name), g.times, values)
	}
	in := exact(
		of("up", func(int) float64 { return float64(g.IntN(2)) }),
		of("status_code", func(int) float64 { return pick(g, 200.0, 301, 404, 500, 503) }),
		of("constant", func(int) float64 { return math.Pi }),
		of("start_time", func(i int) float64 { return 1.7e9 + 61.37*float64(i/500) }),
		of("rare_steps", func(i int) float64 { return float64(i / 101 * 7 % 12) }),
	)
	for _, l := range []Level{precise, resolved, both} {
		require.NoError(t, realdata.DiffMixed(in.series, age(t, l, in).series))
	}
	counts := exact(of("small_counts", func(int) float64 { return float64(g.IntN(100)) }))
	require.NoError(t, realdata.DiffMixed(counts.series, age(t, precise, counts).series))
}

func requireInOrder(t *testing.T, aged stored, family []realdata.Mixed) {
	t.Helper()
	var below []float64
	for i, member := range family {
		at := slices.IndexFunc(aged.series, func(s realdata.Mixed) bool { return s.Labels.Hash() == member.Labels.Hash() })
		values := aged.series[at].Batches[0].Floats
		for row := range below {
			if values[row] < below[row] || i == len(family)-1 && values[row] != below[row] {
				t.Fatalf("%s, row %d: %v follows %v", member.Labels, row, values[row], below[row])
			}
		}
		below = values
	}
}

func TestBucketsStayInOrderAndEqualSeriesEqual(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		a, b := g.classic("/a"), g.classic("/b")
		twin := func(name string, of realdata.Mixed) realdata.Mixed {
			return realdata.Mixed{Labels: named(name), Batches: of.Batches}
		}
		slow := floatSeries(named("slow_total"), g.times, g.counter())
		in := exact(slices.Concat(a, b, []realdata.Mixed{twin("all_requests", a[7]), slow, twin("a_slow_one", slow)})...)
		for _, l := range []Level{precise, resolved, both} {
			aged := age(t, l, in)
			require.Error(t, realdata.DiffMixed(in.series, aged.series))
			requireBounds(t, l, in, aged, true)
			for _, out := range []stored{aged, age(t, Level{0.05, 2 * fiveMinutes}, aged)} {
				requireInOrder(t, out, a)
				requireInOrder(t, out, b)
				requireInOrder(t, out, []realdata.Mixed{a[7], twin("all_requests", a[7])})
				first, last := out.series[0], out.series[len(out.series)-1]
				require.NoError(t, realdata.DiffMixed([]realdata.Mixed{first}, []realdata.Mixed{twin("a_slow_one", last)}))
			}
		}
	})
}

func TestIrregularBucketsStayExact(t *testing.T) {
	g := newGenerator(3, oneWindow)
	family := g.classic("/")
	family[2].Batches[0] = family[2].Batches[0].Slice(77, oneWindow)
	in := exact(family...)
	require.NoError(t, realdata.DiffMixed(in.series, age(t, both, in).series))

	in = exact(g.classic("/")...)
	pass := passTo(both)
	pass.Rules[0].Matchers = mustParse(t, `{le="10"}`)
	require.NoError(t, realdata.DiffMixed(in.series, rewrite(t, pass, in).series))
}

func TestLateSamplesMakeNoResetAndLittleSize(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 3*oneWindow)
		values := make([]float64, len(g.times))
		for i := 1; i < len(values); i++ {
			values[i] = values[i-1] + math.Floor(math.Exp(3*g.NormFloat64()))
		}
		family := g.classic("/")
		in := exact(floatSeries(named("gauge"), g.times, g.gauge()), floatSeries(named("counter_total"), g.times, values))
		every := pick(g, int64(2), 900)
		isLate := func(t int64) bool { return int64(slices.Index(g.times, t))%every == 1 }
		isEarly := func(t int64) bool { return !isLate(t) }
		for _, l := range []Level{precise, resolved, both} {
			early := age(t, l, in.filter(isEarly))
			merged := age(t, l, early, in.filter(isLate))
			requireBounds(t, l, in, merged, false)
			if every > 2 {
				require.Less(t, merged.size, early.size*115/100+100, l)
			}
		}
		buckets := exact(family...)
		requireInOrder(t, age(t, both, age(t, both, buckets.filter(isEarly)), buckets.filter(isLate)), family)
	})
}

func TestALateResetIsKept(t *testing.T) {
	g := newGenerator(4, oneWindow)
	values := make([]float64, oneWindow)
	for i := range values {
		values[i] = 1e6 + 100*float64(i) + 50*g.Float64()
	}
	aged := age(t, both, exact(floatSeries(named("work_total"), g.times, values)))
	merged := age(t, both, aged, exact(floatSeries(named("work_total"), g.times[610:611], []float64{3})))
	got := merged.series[0].Batches[0].Floats
	require.Equal(t, 3.0, got[610])
	require.InEpsilon(t, values[609], got[609], 0.001)
}

func floatHistograms(s realdata.Mixed) []*histogram.FloatHistogram {
	all := slices.Clone(s.Batches[0].FloatHistograms)
	for _, h := range s.Batches[0].Histograms {
		all = append(all, h.ToFloat(nil))
	}
	return all
}

// cellColumns returns the count, the sum, the zero bucket and every other, zero where it is absent.
func cellColumns(exact, aged realdata.Mixed) []column {
	columns := make([]column, 11)
	for side, s := range []realdata.Mixed{exact, aged} {
		for _, h := range floatHistograms(s) {
			row := append([]float64{h.Count, h.Sum, h.ZeroCount}, make([]float64, 8)...)
			for it := h.PositiveBucketIterator(); it.Next(); {
				row[5+it.At().Index] = it.At().Count
			}
			for i := range columns {
				c := &columns[i]
				if math.IsNaN(h.Sum) {
					row[i] = h.Sum
				}
				c.name, c.times = fmt.Sprint(s.Labels.String(), " cell ", i), s.Batches[0].Times
				values := [...]*[]float64{&c.exact, &c.aged}[side]
				*values = append(*values, row[i])
			}
		}
	}
	return columns
}

func requireValid(t *testing.T, aged stored) {
	t.Helper()
	for _, s := range aged.series {
		for _, batch := range s.Batches {
			for _, h := range batch.Histograms {
				require.NoError(t, h.Validate())
			}
			for _, h := range batch.FloatHistograms {
				require.NoError(t, h.Validate())
			}
		}
	}
}

func TestNativeHistogramsAgeAndStayValid(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, 500)
		in := exact(g.native(chunkenc.ValHistogram, false), g.native(chunkenc.ValFloatHistogram, false), g.native(chunkenc.ValFloatHistogram, true))
		unaged := age(t, Level{}, in)
		require.NoError(t, realdata.DiffMixed(in.series, unaged.series))
		l := []Level{precise, resolved, both}[seed%3]
		aged := age(t, l, in)
		requireValid(t, aged)
		require.Less(t, aged.size, unaged.size*3/4)
		require.NoError(t, realdata.DiffMixed(aged.series, age(t, l, aged).series))
		for i, s := range in.series {
			isGauge := strings.HasSuffix(s.Labels.Get("__name__"), "true")
			for cell, c := range cellColumns(s, aged.series[i]) {
				c = c.finite(t)
				switch {
				case l.Resolution == 0 && isGauge && cell == 0:
					c.requireRounded(t, l.Precision, math.Inf(1))
				case l.Resolution == 0:
					c.requireRounded(t, l.Precision, c.spread())
				case !isGauge:
					c.requireCounterFigures(t, l, c.spread())
				case cell == 0 && l.Precision == 0:
					c.requireGaugeFigures(t, l)
				}
				if !isGauge {
					c.requireSameFalls(t)
				}
			}
		}
	})
}

func TestLateHistogramsMakeNoReset(t *testing.T) {
	g := newGenerator(5, 300)
	in := exact(g.native(chunkenc.ValHistogram, false))
	isLate := func(t int64) bool { return slices.Index(g.times, t)%37 == 9 }
	merged := age(t, both, age(t, both, in.filter(func(t int64) bool { return !isLate(t) })), in.filter(isLate))
	requireValid(t, merged)
	for _, c := range cellColumns(in.series[0], merged.series[0]) {
		c.finite(t).requireSameFalls(t)
	}
}

func TestWideHistogramsAgeInSeveralWindows(t *testing.T) {
	const buckets = 2000
	g := newGenerator(6, maxWindowBuckets/buckets+100)
	batch := chunk.Samples{Type: chunkenc.ValHistogram, Times: g.times}
	var count int64
	for range g.times {
		count += g.Int64N(9)
		h := &histogram.Histogram{Schema: 8, Count: uint64(count * buckets), PositiveSpans: []histogram.Span{{Length: buckets}}, PositiveBuckets: make([]int64, buckets)}
		h.PositiveBuckets[0] = count
		batch.Histograms = append(batch.Histograms, h)
	}
	in := exact(realdata.Mixed{Labels: named("wide"), Batches: []chunk.Samples{batch}})
	aged := age(t, resolved, in)
	requireValid(t, aged)
	c := column{times: aged.series[0].Batches[0].Times}
	for i, h := range aged.series[0].Batches[0].Histograms {
		c.exact, c.aged = append(c.exact, float64(batch.Histograms[i].Count)), append(c.aged, float64(h.Count))
	}
	require.Equal(t, g.times, c.times)
	require.NotEqual(t, c.exact, c.aged)
	c.requireSameFalls(t)
	c.requireCounterFigures(t, resolved, 0)
}

func TestTheFirstDueRuleOfEachKindApplies(t *testing.T) {
	const day = 24 * time.Hour
	pass := Pass{Now: 1000 * day.Milliseconds(), MaxTime: math.MaxInt64, Rules: []retention.AgeingRule{
		{Matchers: mustParse(t, `{job="billing"}`), Exact: true},
		{After: 400 * day, Precision: 0.05},
		{After: 30 * day, Precision: 0.01},
		{Matchers: mustParse(t, `{job="node"}`), After: 365 * day, Resolution: 5 * time.Minute},
	}}
	h, err := Decode(History{pass}.Encode())
	require.NoError(t, err)
	at := func(job string, age time.Duration) Level {
		return h.timeline(named("m", "job", job)).at(pass.Now - age.Milliseconds())
	}
	require.Equal(t, Level{}, at("billing", 500*day))
	require.Equal(t, Level{}, at("node", 30*day-time.Millisecond))
	require.Equal(t, precise, at("node", 30*day))
	require.Equal(t, both, at("node", 365*day))
	require.Equal(t, Level{Precision: 0.05}, at("api", 500*day))

	for range 100 {
		pass.Now += day.Milliseconds()
		h = h.With(History{pass})
	}
	require.Len(t, h, 1, "a history must not grow with rewrites")
	_, err = Decode(h.Encode()[:9])
	require.Error(t, err)
}

func TestACounterThatRestartsAsOftenAsItRisesKeepsItsResets(t *testing.T) {
	g := newGenerator(1, oneWindow)
	values := make([]float64, len(g.times))
	for i, total := 0, 0.0; i < len(values); i++ {
		switch i % 30 {
		case 0:
			total = 1 + g.Float64()
		case 11:
			total += g.Float64() / 100
		}
		values[i] = total
	}
	in := exact(floatSeries(named("pause_seconds_sum"), g.times, values))
	for _, l := range []Level{precise, resolved, both} {
		requireBounds(t, l, in, age(t, l, in), true)
	}
}
