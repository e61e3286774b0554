package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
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
	set := &agedSet{exact: s.storeOf(series)}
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
	db := must(store.Open(s.ctx, s.newDir(), store.Options{Manual: true, Settings: store.Settings{Retention: retention.Policy{Ageing: rules}}}))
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
	check(db.Compact(s.ctx))
	return db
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

// agedFunctions have "gauge", "counter" or "buckets" for each metric of that kind.
var agedFunctions = []string{
	"gauge", "min_over_time(gauge[5m])", "max_over_time(gauge[5m])", "avg_over_time(gauge[5m])", "max_over_time(gauge[1m])",
	"quantile_over_time(0.9, gauge[1h])", "stddev_over_time(gauge[1h])", "changes(gauge[1h])", "count_over_time(gauge[5m])",
	"increase(counter[1h])", "rate(counter[5m])", "rate(counter[1m])", "irate(counter[5m])", "resets(counter[1h])",
	"histogram_quantile(0.9, rate(buckets[5m]))",
}

func kindOf(metric string) string {
	switch {
	case strings.HasSuffix(metric, "_bucket"):
		return "buckets"
	case strings.HasSuffix(metric, "_total"), strings.HasSuffix(metric, "_count"), strings.HasSuffix(metric, "_sum"):
		return "counter"
	}
	return "gauge"
}

// functionErrors prints the mean, the 99th percentile and the highest error of each function's points.
func (s ageingRun) functionErrors(sets []*agedSet) {
	fmt.Println("| function | precision 1 % | resolution 5m | both |\n|---|--:|--:|--:|")
	for _, function := range agedFunctions {
		var shares [len(agedLevels)][]float64
		for _, set := range sets {
			for _, metric := range set.metrics {
				expr := strings.Replace(function, kindOf(metric), fmt.Sprintf("{%q}", metric), 1)
				if expr == function {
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

// errorShares returns each point's error as a share of the largest value of its
// line, exact or aged. Lines that are flat either way are left out, as they would flatter the mean.
func errorShares(exact, aged promql.Matrix) (shares []float64) {
	if len(exact) != len(aged) || exact.TotalSamples() != aged.TotalSamples() {
		check(fmt.Errorf("%d points became %d", exact.TotalSamples(), aged.TotalSamples()))
	}
	for i, line := range exact {
		var largest float64
		var moves []float64
		isFlat := true
		for j, p := range line.Floats {
			if other := aged[i].Floats[j].F; coarse.Finite(p.F) && coarse.Finite(other) {
				largest, moves = max(largest, math.Abs(p.F), math.Abs(other)), append(moves, math.Abs(other-p.F))
				isFlat = isFlat && p.F == line.Floats[0].F && other == p.F
			}
		}
		for _, move := range moves {
			if !isFlat && largest > 0 {
				shares = append(shares, move/largest)
			}
		}
	}
	return shares
}

func describeErrors(shares []float64) string {
	if len(shares) == 0 || slices.Max(shares) == 0 {
		return "exact"
	}
	var sum float64
	for _, share := range shares {
		sum += share
	}
	slices.Sort(shares)
	return fmt.Sprintf("%.2f / %.1f / %.0f", 100*sum/float64(len(shares)), 100*shares[len(shares)*99/100], 100*shares[len(shares)-1])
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
