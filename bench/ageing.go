package main

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("ageing", "What ageing saves on the real data sets, and what it does to queries.", func(*kingpin.CmdClause) func(*session) {
		return func(s *session) { ageingRun{s}.measure() }
	})
}

type ageingRun struct{ *session }

var agedLevels = [...]ageing.Level{{Precision: 0.01}, {Resolution: 300_000}, {Precision: 0.01, Resolution: 300_000}}

// agedSet is one set of real series, exact and at each level.
type agedSet struct {
	exact   *store.Store
	aged    [len(agedLevels)]*store.Store
	metrics []string
	codes   map[string]*float64
}

func (s ageingRun) measure() {
	var sets []*agedSet
	var savings [len(agedLevels)][]float64
	fmt.Println("| set | exact, bytes a sample | precision 1 % | resolution 5m | both |\n|---|--:|--:|--:|--:|")
	for _, set := range append(slices.Clone(realdata.Sets), realdata.NativeHistograms) {
		loaded := s.loadAged(must(realdata.LoadMixed(set.Dir())))
		exact := bytesPerSample(loaded.exact)
		fmt.Printf("| %s | %.3f |", set.Name, exact)
		for i, db := range loaded.aged {
			savings[i] = append(savings[i], exact/bytesPerSample(db))
			fmt.Printf(" %.3f, %.1f× |", bytesPerSample(db), exact/bytesPerSample(db))
		}
		fmt.Println()
		sets = append(sets, loaded)
	}
	floats := len(realdata.Sets)
	fmt.Printf("| **geometric mean of the first four** | | **%.2f×** | **%.2f×** | **%.2f×** |\n\n",
		geometricMean(savings[0][:floats]), geometricMean(savings[1][:floats]), geometricMean(savings[2][:floats]))
	s.functionErrors(sets[:floats])
	s.writeChart(s.agedChart(sets[0]).svg())
}

func bytesPerSample(db *store.Store) float64 {
	var bytes, samples int64
	for _, b := range db.Stats().Blocks {
		bytes, samples = bytes+b.Size, samples+b.Samples
	}
	return float64(bytes) / float64(samples)
}

func (s ageingRun) loadAged(series []realdata.Mixed) *agedSet {
	set := &agedSet{exact: s.storeOf(series), codes: codesOf(series)}
	for i, level := range agedLevels {
		set.aged[i] = s.storeOf(series, level.Rule())
	}
	for _, one := range series {
		set.metrics = append(set.metrics, one.Labels.Get(model.MetricNameLabel))
	}
	slices.Sort(set.metrics)
	set.metrics = slices.Compact(set.metrics)
	return set
}

func (s ageingRun) storeOf(series []realdata.Mixed, rules ...retention.AgeingRule) *store.Store {
	db := must(store.Open(s.ctx, s.newDir(), store.Options{Manual: true, Settings: store.Settings{Retention: retention.Lifecycle{Ageing: rules}}}))
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	for _, one := range series {
		first, last = min(first, one.Batches[0].Times[0]), max(last, slices.Max(one.Batches[len(one.Batches)-1].Times))
	}
	check(db.Import(s.ctx, first, last, func(mint, maxt int64, add store.AddSeries) error {
		for _, one := range series {
			var within []chunk.Samples
			for _, batch := range one.Batches {
				within = append(within, batch.Between(mint, maxt))
			}
			check(add(one.Labels, chunk.List(within...)))
		}
		return nil
	}))
	before := ownCPU()
	check(db.Compact(s.ctx))
	if len(rules) > 0 {
		progress("  %.2f µs of CPU a sample", float64((ownCPU()-before).Microseconds())/float64(manifest.Samples(db.Stats().Blocks...)))
	}
	return db
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

var agedEngine = query.NewEngine(config.Query{
	Timeout: config.Duration(time.Hour), MaxSamples: math.MaxInt32, LookbackDelta: config.Duration(5 * time.Minute), FastPath: true,
}, nil, new(fastpath.Counters))

// graph evaluates a query over all of a store's time, at the multiples of a step.
func (s ageingRun) graph(db *store.Store, expr string, step time.Duration) promql.Matrix {
	stats := db.Stats()
	from, to := time.UnixMilli(stats.MinTime).Truncate(step), time.UnixMilli(stats.MaxTime)
	return must(must(agedEngine.NewRangeQuery(s.ctx, db, nil, expr, from, to, step)).Exec(s.ctx).Matrix())
}

// agedFunctions have a kind of metric, as fillIn names it, for each metric of that kind.
var agedFunctions = []string{
	"gauge", "min_over_time(gauge[5m])", "max_over_time(gauge[5m])", "avg_over_time(gauge[5m])", "delta(gauge[1h])", "max_over_time(gauge[1m])",
	"quantile_over_time(0.9, gauge[1h])", "stddev_over_time(gauge[1h])", "changes(gauge[1h])", "count_over_time(gauge[5m])",
	"time() - unixtime", "count_over_time((whole == code)[1h:1m])",
	"increase(counter[1h])", "rate(counter[5m])", "rate(counter[5m] offset 2m)", "rate(counter[1m])", "irate(counter[5m])", "resets(counter[1h])",
	"rate(sum[5m]) / rate(count[5m])", "histogram_quantile(0.9, rate(buckets[5m]))",
}

var placeholder = regexp.MustCompile(`\b(gauge|counter|buckets|unixtime|whole|code|sum|count)\b`)

// fillIn returns the function for one metric, or false if that is of another kind.
func (set *agedSet) fillIn(function, metric string) (_ string, suits bool) {
	selector, code := fmt.Sprintf("{%q}", metric), set.codes[metric]
	meanings := map[string]string{}
	switch histogram, isSum := strings.CutSuffix(metric, "_sum"); {
	case strings.HasSuffix(metric, "_bucket"):
		meanings["buckets"] = selector
	case isSum:
		meanings["counter"], meanings["sum"], meanings["count"] = selector, selector, fmt.Sprintf("{%q}", histogram+"_count")
	case ageing.NamedLikeCounter(metric):
		meanings["counter"] = selector
	case unixTimeName.MatchString(metric):
		meanings["gauge"], meanings["unixtime"] = selector, selector
	case code != nil:
		meanings["gauge"], meanings["whole"], meanings["code"] = selector, selector, fmt.Sprint(*code)
	default:
		meanings["gauge"] = selector
	}
	suits = true
	expr := placeholder.ReplaceAllStringFunc(function, func(kind string) string {
		suits = suits && meanings[kind] != ""
		return meanings[kind]
	})
	return expr, suits
}

var unixTimeName = regexp.MustCompile(`timestamp|_created$|_(start|boot|last_gc|node)_time|^node_time_seconds`)

// codesOf returns a value from the middle of each metric that has only whole numbers below 1,000.
func codesOf(series []realdata.Mixed) map[string]*float64 {
	codes, others := map[string]*float64{}, map[string]bool{}
	for _, one := range series {
		metric := one.Labels.Get(model.MetricNameLabel)
		for _, batch := range one.Batches {
			values := slices.DeleteFunc(slices.Clone(batch.Floats), math.IsNaN)
			others[metric] = others[metric] || slices.ContainsFunc(values, func(v float64) bool { return v != math.Trunc(v) || math.Abs(v) >= 1000 })
			if len(values) > 0 {
				codes[metric] = &values[len(values)/2]
			}
		}
	}
	maps.DeleteFunc(codes, func(metric string, _ *float64) bool { return others[metric] })
	return codes
}

// functionErrors prints, of each function's points, the share that is off by over 1 %, the 99th percentile and the highest error.
func (s ageingRun) functionErrors(sets []*agedSet) {
	fmt.Println("| function | precision 1 % | resolution 5m | both |\n|---|--:|--:|--:|")
	for _, function := range agedFunctions {
		var shares [len(agedLevels)][]float64
		for _, set := range sets {
			for _, metric := range set.metrics {
				expr, suits := set.fillIn(function, metric)
				if !suits {
					continue
				}
				exact := s.graph(set.exact, expr, 5*time.Minute)
				for i, db := range set.aged {
					shares[i] = append(shares[i], errorShares(exact, s.graph(db, expr, 5*time.Minute))...)
				}
			}
		}
		fmt.Printf("| `%s` | %s | %s | %s |\n", function, describeErrors(shares[0]), describeErrors(shares[1]), describeErrors(shares[2]))
	}
}

// errorShares returns each point's error as a share of its exact value, and 1 for a point that
// only one side has. Lines that are flat either way are left out, as they would flatter the rest.
func errorShares(exact, aged promql.Matrix) (shares []float64) {
	type pair struct{ exact, aged float64 }
	lines := map[string]map[int64]pair{}
	for side, matrix := range [...]promql.Matrix{exact, aged} {
		for _, line := range matrix {
			name := line.Metric.String()
			if lines[name] == nil {
				lines[name] = map[int64]pair{}
			}
			for _, p := range line.Floats {
				values, known := lines[name][p.T]
				switch {
				case side == 0:
					values = pair{p.F, math.NaN()}
				case known:
					values.aged = p.F
				default:
					values = pair{math.NaN(), p.F}
				}
				lines[name][p.T] = values
			}
		}
	}
	for _, line := range lines {
		points := slices.DeleteFunc(slices.Collect(maps.Values(line)), func(p pair) bool { return math.IsNaN(p.exact) && math.IsNaN(p.aged) })
		if slices.ContainsFunc(points, func(p pair) bool { return p != pair{points[0].exact, points[0].exact} }) {
			for _, p := range points {
				shares = append(shares, analyze.ErrorOf(p.exact, p.aged))
			}
		}
	}
	return shares
}

func describeErrors(shares []float64) string {
	if len(shares) == 0 {
		return "no answers"
	}
	slices.Sort(shares)
	worst := shares[len(shares)-1]
	switch {
	case worst == 0:
		return "exact"
	case worst < 1e-8:
		return "eight digits"
	}
	within, _ := slices.BinarySearch(shares, math.Nextafter(0.01, 1))
	over := float64(len(shares)-within) / float64(len(shares))
	return fmt.Sprintf("%s / %s / %s", twoDigits(100*over), twoDigits(100*shares[len(shares)*99/100]), twoDigits(100*worst))
}

func twoDigits(v float64) string {
	if v < 0.005 {
		return "0"
	}
	return strconv.FormatFloat(must(strconv.ParseFloat(fmt.Sprintf("%.2g", v), 64)), 'f', -1, 64)
}

func (s ageingRun) agedChart(set *agedSet) (chart lineChart) {
	for _, expr := range []string{`node_load1`, `sum(rate(node_cpu_seconds_total{mode="user"}[5m]))`} {
		exact := s.graph(set.exact, expr, 15*time.Second)[0].Floats
		var row []panel
		for i, level := range agedLevels[:2] {
			row = append(row, panel{expr + ", " + level.String(), exact, s.graph(set.aged[i], expr, 15*time.Second)[0].Floats})
		}
		chart = append(chart, row)
	}
	return chart
}
