package web

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"
)

var (
	fleetDir     = flag.String("fleet.dir", "", "keep the store of BenchmarkPages here, and use it again")
	fleetTargets = flag.Int("fleet.targets", 1000, "targets of 1,000 series each in BenchmarkPages")
	fleetMonths  = flag.Int("fleet.months", 6, "times of four weeks in BenchmarkPages")
)

// fillFleet writes blocks for each four weeks, and then a head. A tenth of the targets is replaced each time.
func fillFleet(f *fixture) {
	const fourWeeks = 28 * dayMillis
	random := rand.New(rand.NewPCG(7, 8))
	for month := range *fleetMonths + 1 {
		start := int64(700+month) * fourWeeks
		for target := range *fleetTargets {
			pod := fmt.Sprintf("app-%d-%d", target, (month+target%10)/10)
			appender := f.store.AppenderV2(f.tb.Context())
			for i := range 1000 {
				ls := labels.FromStrings("__name__", fmt.Sprint("metric_", (target%20)*50+i/10), "job", fmt.Sprint("job-", target%20),
					"namespace", fmt.Sprint("team-", target%50), "pod", pod, "instance", pod+":8080", "code", fmt.Sprint(200+i%2), "path", fmt.Sprint("/v1/", i%10/2))
				for _, at := range []int64{start + int64(target), start + fourWeeks - 60_000} {
					_, err := appender.Append(0, ls, 0, at, float64(random.Int64N(1<<random.IntN(40))), nil, nil, storage.AOptions{})
					require.NoError(f.tb, err)
				}
			}
			require.NoError(f.tb, appender.Commit())
		}
		if month < *fleetMonths {
			require.NoError(f.tb, f.store.Flush(f.tb.Context()))
		}
	}
}

// BenchmarkPages times first requests: no report is kept between them, and
// nothing is prepared in the background. "unfinished" is the share of pages that said "counting".
func BenchmarkPages(b *testing.B) {
	dir := filepath.Join(b.TempDir(), "data")
	if *fleetDir != "" {
		dir = *fleetDir
	}
	f := newFixtureIn(b, dir, "")
	if len(f.store.Stats().Blocks) == 0 {
		fillFleet(f)
	}
	for _, request := range [][2]string{
		{"status", "/"}, {"cost", "/cost"}, {"json", "/api/v1/cost"}, {"json-30d", "/api/v1/cost?range=30d"}, {"json-by-pod", "/api/v1/cost?by=pod"},
		{"json-job", "/api/v1/cost?match={job=%22job-3%22}"}, {"json-metric", "/api/v1/cost?match=metric_77&by=pod"},
		{"query", "/query"}, {"metric-names", "/api/v1/label/__name__/values"}, {"label-values", "/api/v1/label/pod/values?match[]=metric_77"},
		{"lifetime", "/api/v1/lifetime?query=metric_77"},
	} {
		name, path := request[0], request[1]
		b.Run(name, func(b *testing.B) {
			var unfinished float64
			var slowest time.Duration
			for b.Loop() {
				started := time.Now()
				status, page := f.call(get, path, "")
				slowest = max(slowest, time.Since(started))
				require.Equal(b, 200, status, page)
				b.StopTimer()
				if strings.Contains(page, `id="counting"`) {
					unfinished++
					f.cost()
				}
				f.forgetCosts()
				b.StartTimer()
			}
			b.ReportMetric(unfinished/float64(b.N), "unfinished")
			b.ReportMetric(float64(slowest.Milliseconds()), "slowest-ms")
		})
	}
}
