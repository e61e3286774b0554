package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// longView is a range with one of Grafana's steps.
type longView struct{ days, stepMinutes int64 }

// longViews are those of a screen 1,920 pixels wide: a half-width panel and a full one.
var longViews = [][2]longView{
	{{1, 2}, {1, 1}}, {{7, 10}, {7, 5}}, {{14, 20}, {14, 10}}, {{30, 60}, {30, 20}}, {{90, 120}, {90, 60}}, {{365, 720}, {365, 360}},
}

// otherDays is the range of the queries that are not in the grid.
const otherDays = 30

var otherViews = [2]longView{{otherDays, 60}, {otherDays, 20}}

// The queries have $step and $rate for Grafana's $__interval and $__rate_interval.
var longDashboard = []string{
	`node_load1`,
	`sum by (mode) (rate(node_cpu_seconds_total[5m]))`,
	`sum by (mode) (rate(node_cpu_seconds_total[$rate]))`,
	`max_over_time(node_memory_Active_bytes[$step])`,
	`100 * (1 - avg by (host) (rate(node_cpu_seconds_total{mode="idle"}[$rate])))`,
	`histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[$rate])))`,
	`sum by (host) (increase(node_network_receive_bytes_total[7d]))`,
}

var longOthers = []string{
	`predict_linear(node_memory_Active_bytes[1d], 86400)`,
	`sum by (mode) (rate(node_cpu_seconds_total[2m]))`,
	`timestamp(node_load1)`,
	`absent(node_load1) or vector(0)`,
	`max_over_time(sum by (host) (rate(node_network_receive_bytes_total[5m]))[1h:5m])`,
	`avg_over_time(node_load1[10m])`,
	`quantile_over_time(0.95, node_memory_Active_bytes[$step])`,
	`topk(3, rate(node_network_receive_bytes_total[$rate]))`,
}

// VictoriaMetrics needs to be told of the label that its buckets differ in.
const (
	nativeQuery = `histogram_quantile(0.99, sum(rate(etcd_disk_wal_fsync_duration_seconds[$rate])))`
	rangesQuery = `histogram_quantile(0.99, sum by (vmrange) (rate(etcd_disk_wal_fsync_duration_seconds[$rate])))`
)

// longChoice is the part of the grid to run. Empty lists mean all.
type longChoice struct {
	days            int64
	scrapes, ranges []int64
	late            bool
}

// longGrid prints the dashboard's mean ratio and its worst query, for each view and scrape interval.
func (r *speedRun) longGrid(dir string, choice longChoice) {
	if len(choice.scrapes) == 0 {
		choice.scrapes = []int64{15, 30, 60}
	}
	head, rule, sizes, rows := "| range, step |", "|---|", "| bytes a sample, here and there |", map[longView]string{}
	var means []float64
	for _, scrape := range choice.scrapes {
		stores := r.startScraped(dir, choice.days, scrape, choice.late)
		head, rule = head+fmt.Sprintf(" scrape %d s |", scrape), rule+"--:|"
		sizes += fmt.Sprintf(" %.3f, %.3f |", float64(storedBytes(stores.adapter))/float64(stores.Samples()), float64(storedBytes(stores.peer))/float64(stores.Samples()))
		for _, widths := range longViews {
			if days := widths[0].days; days*dayMillis > stores.End-stores.Start || len(choice.ranges) > 0 && !slices.Contains(choice.ranges, days) {
				continue
			}
			for _, view := range widths {
				var ratios []float64
				for _, expr := range longDashboard {
					ratios = append(ratios, r.longRatio(stores, view, expr, expr))
				}
				rows[view] += fmt.Sprintf(" %.2f (%.2f) |", geometricMean(ratios), slices.Max(ratios))
				means = append(means, geometricMean(ratios))
			}
		}
		stores.kill()
	}
	if len(means) == 0 {
		check(errors.New("no --range is one of 1, 7, 14, 30, 90 and 365 days and within the stores"))
	}
	fmt.Println(head + "\n" + rule)
	for _, widths := range longViews {
		for _, view := range widths {
			if rows[view] != "" {
				fmt.Printf("| %dd, %s |%s\n", view.days, model.Duration(time.Duration(view.stepMinutes)*time.Minute), rows[view])
			}
		}
	}
	fmt.Printf("%s\n\nThe geometric mean of the %d cells is %.2f, and the worst is %.2f.\n\n", sizes, len(means), geometricMean(means), slices.Max(means))
}

// longKinds prints other kinds of query, at a scrape every 15 s.
func (r *speedRun) longKinds(dir string, days int64) {
	fmt.Println("| 30 days | step 1h | step 20m |\n|---|--:|--:|")
	row := func(stores longStores, name, ours, theirs string) []float64 {
		ratios := []float64{r.longRatio(stores, otherViews[0], ours, theirs), r.longRatio(stores, otherViews[1], ours, theirs)}
		fmt.Printf("| %s | %.2f | %.2f |\n", name, ratios[0], ratios[1])
		return ratios
	}
	stores := r.startScraped(dir, days, 15, true)
	var ratios []float64
	for _, expr := range longOthers {
		ratios = append(ratios, row(stores, "`"+expr+"`", expr, expr)...)
	}
	stores.kill()
	stores = r.startNative(dir)
	row(stores, "`"+nativeQuery+"` of native histograms", nativeQuery, rangesQuery)
	stores.kill()
	fmt.Printf("\nThe geometric mean of all but the last row is %.2f.\n\n", geometricMean(ratios))
}

// longRatio returns our median time for a panel, over VictoriaMetrics's.
func (r *speedRun) longRatio(stores longStores, view longView, ours, theirs string) float64 {
	step, scrape, end := view.stepMinutes*60, stores.Interval/1000, stores.End/1000
	variables := strings.NewReplacer("$step", fmt.Sprint(step, "s"), "$rate", fmt.Sprint(max(step+scrape, 4*scrape), "s"))
	target := func(server *peers.Server, expr string) string {
		return server.URL() + "/api/v1/query_range?" + url.Values{
			"query": {variables.Replace(expr)}, "start": {fmt.Sprint(end - view.days*dayMillis/1000 + step)}, "end": {fmt.Sprint(end)}, "step": {fmt.Sprint(step)},
			"nocache": {"1"}, // VictoriaMetrics would otherwise answer from its cache of results
		}.Encode()
	}
	// The grid has hundreds of these.
	times := medianTimesFor(5, 200*time.Millisecond, r.longCalls(target(stores.adapter, ours), target(stores.peer, theirs))...)
	progress("%d s, %d days, %d min: %.1f / %.1f ms = %.2f %s", scrape, view.days, view.stepMinutes, times[0], times[1], times[0]/times[1], ours)
	return times[0] / times[1]
}

// longCalls returns a call of each target, after checking that they draw about as many points.
func (r *speedRun) longCalls(targets ...string) (calls []func()) {
	var counts []float64
	for _, target := range targets {
		var answer struct {
			Data struct {
				Result []struct{ Values []json.RawMessage }
			}
		}
		check(json.Unmarshal(must(client.Get(r.ctx, target)), &answer))
		points := 0
		for _, series := range answer.Data.Result {
			points += len(series.Values)
		}
		counts = append(counts, float64(points))
		calls = append(calls, func() {
			body := must(client.Open(r.ctx, http.MethodGet, target, nil, nil))
			defer body.Close()
			must(io.Copy(io.Discard, body))
		})
	}
	if !(math.Abs(slices.Min(counts)/slices.Max(counts)-1) < 0.01) {
		check(fmt.Errorf("%s gave %v points", targets[0], counts))
	}
	return calls
}
