package query

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

var seeds = flag.Int("seeds", 3, "how many stores TestRandomQueriesGetTheEnginesAnswers builds")

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// world is a store with all that makes reading hard. Its time crosses from one partition to the next.
type world struct {
	*store.Store
	t          *testing.T
	rng        *rand.Rand
	start, end int64
	series     []worldSeries
}

type worldSeries struct {
	labels labels.Labels
	chunk.Samples
}

var worldMetrics = []string{"requests_total", "seconds_total", "faults", "level", "steady", "wild", "latency_bucket"}

// maxTerm is above the values of all metrics but wild.
const maxTerm = 1e7

func (w *world) scrapes() (times []int64) {
	interval, jitter := oneOf(w.rng, 10*second, 15*second, 15*second, 30*second, minute), oneOf[int64](w.rng, 1, 1, 4, 900)
	for t := w.start + oneOf(w.rng, 0, w.rng.Int64N(interval), w.rng.Int64N(day)); t < w.end; t += interval {
		times = append(times, t+w.rng.Int64N(jitter))
		if w.rng.IntN(3000) == 0 {
			t += oneOf(w.rng, interval, 6*minute, 29*minute, 3*hour)
		}
	}
	return times
}

func (w *world) values(metric string, n int, weight float64) []float64 {
	rng, values, v := w.rng, make([]float64, n), 0.0
	for i := range values {
		switch metric {
		case "level":
			v = math.Round(1000*rng.NormFloat64()) / 100
		case "steady":
			v = weight
		case "seconds_total":
			v += float64(rng.IntN(1000)) / 1000
		default:
			v += math.Floor(weight * 20 * rng.Float64())
		}
		if rng.IntN(2500) == 0 {
			v = math.Floor(v * oneOf(rng, 0, 0.5))
		}
		values[i] = v
		if rng.IntN(8000) == 0 {
			values[i] = oneOf(rng, math.Float64frombits(value.StaleNaN), math.NaN(), math.Copysign(0, -1))
		} else if metric == "wild" && rng.IntN(1000) == 0 {
			values[i] = oneOf(rng, math.Inf(1), math.Inf(-1), math.MaxFloat64, -1e300, 1e-300)
		}
	}
	return values
}

// histograms gain buckets, and now and then are reset, change their schema or go stale.
func (w *world) histograms(host int) worldSeries {
	s := worldSeries{labels.FromStrings("__name__", "duration_seconds", "host", fmt.Sprint(host)), chunk.Samples{Type: chunkenc.ValHistogram, Times: w.scrapes()}}
	h := &histogram.FloatHistogram{Schema: 2}
	for range s.Times {
		if w.rng.IntN(4000) == 0 {
			h = &histogram.FloatHistogram{Schema: oneOf[int32](w.rng, 2, 2, 2, 1)}
		}
		n, bucket := float64(w.rng.IntN(30)), []histogram.Span{{Offset: int32(w.rng.NormFloat64() * 1.5), Length: 1}}
		more := &histogram.FloatHistogram{Schema: h.Schema, Count: n + 1, ZeroCount: 1, Sum: n / 8, PositiveSpans: bucket, PositiveBuckets: []float64{n}}
		_, _, _, err := h.Add(more)
		require.NoError(w.t, err)
		sample := h.Copy()
		if w.rng.IntN(8000) == 0 {
			sample = &histogram.FloatHistogram{Sum: math.Float64frombits(value.StaleNaN)}
		}
		if host > 0 {
			s.Type, s.FloatHistograms = chunkenc.ValFloatHistogram, append(s.FloatHistograms, sample)
			continue
		}
		whole := &histogram.Histogram{Schema: sample.Schema, Count: uint64(sample.Count), ZeroCount: uint64(sample.ZeroCount), Sum: sample.Sum, PositiveSpans: sample.PositiveSpans}
		var previous float64
		for _, count := range sample.PositiveBuckets {
			whole.PositiveBuckets, previous = append(whole.PositiveBuckets, int64(count-previous)), count
		}
		s.Histograms = append(s.Histograms, whole)
	}
	return s
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 15))}
	boundary, _ := manifest.PartitionRange(700)
	w.start, w.end = boundary-4*day, boundary+30*hour
	options := store.Options{Now: func() time.Time { return time.UnixMilli(w.end) }}
	if seed%2 == 0 {
		options.Retention = retention.Lifecycle{Age: 111*time.Hour + 7*time.Minute}
	}
	if seed%3 == 2 {
		options.Retention.Ageing = []retention.AgeingRule{{After: 24 * time.Hour, Precision: 0.01}, {After: 96 * time.Hour, Resolution: 5 * time.Minute}}
	}
	w.Store = openStore(t, options)
	t.Cleanup(func() { require.NoError(t, w.Close()) })
	for host := range 3 {
		times := w.scrapes()
		for _, metric := range worldMetrics {
			for i, le := range []string{"1", "5", "+Inf"} {
				s := worldSeries{labels.FromStrings("__name__", metric, "host", fmt.Sprint(host), "le", le), chunk.Samples{Type: chunkenc.ValFloat, Times: times}}
				if w.rng.IntN(5) == 0 {
					s.Times = times[w.rng.IntN(len(times)/3) : len(times)-w.rng.IntN(len(times)/3)]
				}
				s.Floats = w.values(metric, s.Len(), float64(i+1))
				if metric == "latency_bucket" && i > 0 && w.rng.IntN(3) > 0 {
					// Like real buckets, it is much like the one before.
					previous := w.series[len(w.series)-1]
					s.Times, s.Floats = previous.Times, slices.Clone(previous.Floats)
					for at := range s.Floats {
						s.Floats[at] += float64(at * i / 700)
					}
				}
				w.series = append(w.series, s)
				if metric != "latency_bucket" && i == 1 {
					break
				}
			}
		}
	}
	for host := range 2 {
		w.series = append(w.series, w.histograms(host))
	}
	slices.SortFunc(w.series, func(a, b worldSeries) int { return labels.Compare(a.labels, b.labels) })
	cut := boundary + 14*hour + w.rng.Int64N(hour)
	w.load(w.start, cut)
	w.load(cut+1, w.end-3*hour)
	w.append(func(app storage.Appender) {
		for _, s := range w.series {
			recent := s.Between(w.end-3*hour+1, w.end)
			for i, at := range recent.Times {
				var err error
				switch s.Type {
				case chunkenc.ValHistogram:
					_, err = app.AppendHistogram(0, s.labels, at, recent.Histograms[i], nil)
				case chunkenc.ValFloatHistogram:
					_, err = app.AppendHistogram(0, s.labels, at, nil, recent.FloatHistograms[i])
				default:
					_, err = app.Append(0, s.labels, at, recent.Floats[i])
				}
				require.NoError(t, err)
			}
		}
		for i := range int64(200) {
			_, err := app.AppendHistogram(0, labels.FromStrings("__name__", "native", "host", "0"), w.end-i*17*minute, tsdbutil.GenerateTestHistogram(200-i), nil)
			require.NoError(t, err)
		}
	})
	return w
}

func (w *world) load(from, to int64) {
	require.NoError(w.t, w.Import(w.t.Context(), from, to, func(mint, maxt int64, add store.AddSeries) error {
		for _, s := range w.series {
			if err := add(s.labels, chunk.List(s.Between(mint, maxt))); err != nil {
				return err
			}
		}
		return nil
	}))
}

func (w *world) append(fill func(storage.Appender)) {
	app := w.Appender(w.t.Context())
	fill(app)
	require.NoError(w.t, app.Commit())
}

// disturb writes late samples, over old ones and between them, and deletes others.
func (w *world) disturb() {
	for _, flush := range []bool{true, false} {
		w.append(func(app storage.Appender) {
			for range 6 {
				s := oneOf(w.rng, w.series...)
				at := s.Times[s.Len()/4+w.rng.IntN(s.Len()/2)] + oneOf[int64](w.rng, 0, 1)
				_, err := app.Append(0, s.labels, at, float64(w.rng.IntN(1000)))
				if w.rng.IntN(12) == 0 {
					_, err = app.AppendHistogram(0, s.labels, at+2, tsdbutil.GenerateTestHistogram(1), nil)
				}
				require.NoError(w.t, err)
			}
		})
		if flush {
			require.NoError(w.t, w.Flush(w.t.Context()))
		}
	}
	for range 4 {
		from := w.start + w.rng.Int64N(w.end-w.start)
		matcher := labels.MustNewMatcher(labels.MatchEqual, "__name__", oneOf(w.rng, worldMetrics...))
		require.NoError(w.t, w.Delete(w.t.Context(), from, from+oneOf(w.rng, 20*second, 40*minute, 5*hour), matcher))
	}
}

var rangeFunctions = strings.Fields(`rate rate rate rate increase increase delta irate irate idelta resets changes
	min_over_time max_over_time sum_over_time avg_over_time count_over_time first_over_time last_over_time present_over_time
	absent_over_time stddev_over_time stdvar_over_time mad_over_time ts_of_min_over_time ts_of_max_over_time ts_of_first_over_time
	ts_of_last_over_time deriv quantile_over_time predict_linear`)

func (w *world) randomRequest() (r request, like likeness) {
	rng := w.rng
	r.step = oneOf(rng, 30*minute, 30*minute, hour, 2*hour, 6*hour, 13*hour, 20*minute, 10*minute, 5*minute, 15*second, 0)
	r.end = w.end + hour - rng.Int64N(oneOf(rng, 3*hour, 2*day))
	if rng.IntN(6) > 0 {
		r.end -= r.end % (30 * minute)
	}
	r.start = r.end - r.step*min(rng.Int64N(300), 5*day/max(r.step, 1))
	r.options = promql.NewPrometheusQueryOpts(false, oneOf(rng, 0, 0, 0, 7*time.Second, 2*time.Hour), nil)
	length := oneOf(rng, r.step, r.step, 0, 0, 30*minute, 13*hour) + oneOf(rng, 0, 0, 10*second, 15*second, 15*second, 30*second, minute, 5*minute, rng.Int64N(hour))
	selector := oneOf(rng, worldMetrics...) + oneOf(rng, "", `{host="1"}`, `{le!="1"}`)
	if rng.IntN(15) == 0 {
		selector = oneOf(rng, "native", "nothing{a='b'}", `{__name__=~".+_total",host="0"}`, `{__name__=~"native|level"}`)
	}
	modifier := oneOf(rng, "", "", "", "", "", "", " offset 1h", " offset -30m", " offset 77s", " @ end()", fmt.Sprintf(" @ %d offset 5m", w.end/1000-86400))
	function := oneOf(rng, rangeFunctions...)
	if rng.IntN(10) == 0 {
		selector, function = "duration_seconds", oneOf(rng, "rate", "rate", "increase", function)
	}
	window := fmt.Sprintf("%s[%dms]%s", selector, max(length, 1), modifier)
	switch {
	case rng.IntN(8) == 0:
		r.expr = selector + modifier
	case function == "quantile_over_time":
		r.expr = fmt.Sprintf("quantile_over_time(%v, %s)", oneOf(rng, 0, 0.5, 0.99, 1, 2), window)
	case function == "predict_linear":
		r.expr = fmt.Sprintf("predict_linear(%s, 600)", window)
	default:
		r.expr = fmt.Sprintf("%s(%s)", function, window)
	}
	addsUp := strings.HasPrefix(r.expr, "sum_over_time") || strings.HasPrefix(r.expr, "avg_over_time")
	groupings := []string{"", "by (le)", "by (__name__, host)", "without (le)"}
	if rng.IntN(2) == 0 {
		r.expr = fmt.Sprintf("%s %s (%s)", oneOf(rng, "sum", "sum", "avg", "min", "max", "count", "group", "stddev"), oneOf(rng, groupings...), r.expr)
	} else if rng.IntN(4) == 0 && !addsUp {
		r.expr = fmt.Sprintf("%s %s (%d, %s)", oneOf(rng, "topk", "bottomk"), oneOf(rng, groupings...), 1+rng.IntN(4), r.expr)
	}
	if addsUp {
		// Only these add in another order than the engine. The bound is far below 1e-12 of the largest sums.
		like.tolerance = 1e-12 * maxTerm
		return r, like
	}
	outer := oneOf(rng, "%s", "%s", "%s", "%s", "%s", "%s", "1 - %s", "100 * (1 - %s)", "(%s) / (2 * 0) + 1", "sum((%s) / 3)", "-%s", "timestamp(%s)", "absent(%s)", "histogram_count(%s)", "histogram_quantile(0.9, %s)", "%[1]s / %[1]s", "max_over_time((%s)[3h:30m] offset 10m)",
		"min_over_time((%s)[3h:30m] @ end() offset 10m)", `last_over_time(label_replace(%s, "__unit__", "x", "", "")[2h:30m])`, "last_over_time((%s)[2h:30m])",
		"max_over_time((%s)[1h:5m])", "delta((%s)[2h:10m] offset 7m)", "count_over_time((%s)[25m:10m])")
	r.expr, like.anyOrder = fmt.Sprintf(outer, r.expr), strings.Contains(outer, "quantile") || strings.Contains(outer, ":")
	return r, like
}

func TestRandomQueriesGetTheEnginesAnswers(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			const queries = 120
			allSummarised := 0
			age := func() { require.NoError(t, w.Maintain(t.Context())) }
			for _, change := range []func(){age, w.disturb, func() { require.NoError(t, w.Compact(t.Context())) }} {
				change()
				e, summarised, points := newEngines(50_000_000), 0, 0
				for range queries {
					r, like := w.randomRequest()
					before := e.counters.Summarised.Load()
					want, wantCounted := r.runCounted(t.Context(), e.prometheus, w)
					got := r.run(t.Context(), e.fast, w)
					require.NoError(t, like.difference(r.expr, want, got), "%+v", r)
					if e.counters.Summarised.Load() > before {
						summarised++
					}
					again, counted := r.runCounted(withStatistics(t.Context()), e.fast, w)
					require.NoError(t, likeness{}.difference(r.expr, got, again), "the second time: %+v", r)
					if want.Err == nil {
						require.Equal(t, wantCounted, counted, "the statistics of %+v", r)
					}
					points += asMatrix(want).TotalSamples()
				}
				t.Logf("%d points; %d queries took summaries; %d selectors computed, %d declined", points, summarised, e.counters.Computed.Load(), e.counters.Declined.Load())
				require.Greater(t, points, 20*queries)
				require.Greater(t, e.counters.Computed.Load(), int64(queries))
				require.Positive(t, summarised)
				allSummarised += summarised
			}
			require.Greater(t, allSummarised, 3*queries/10)
		})
	}
}
