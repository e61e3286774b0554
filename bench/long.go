package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/stretch"
)

// longRanges are those of a panel 1,000 pixels wide, with the steps that Grafana gives them.
var longRanges = []struct{ days, stepMinutes int64 }{{30, 30}, {90, 120}, {365, 360}}

// longQuery has $step and $rate for Grafana's $__interval and $__rate_interval.
type longQuery struct {
	expr string
	// shift is how many seconds its times are off the multiples of its step.
	shift int64
}

var longDashboard = []longQuery{
	{expr: `node_load1`},
	{expr: `sum by (mode) (rate(node_cpu_seconds_total[5m]))`},
	{expr: `sum by (mode) (rate(node_cpu_seconds_total[$rate]))`},
	{expr: `max_over_time(node_memory_Active_bytes[$step])`},
	{expr: `100 * (1 - avg by (host) (rate(node_cpu_seconds_total{mode="idle"}[$rate])))`},
	{expr: `histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[$rate])))`},
	{expr: `sum by (host) (increase(node_network_receive_bytes_total[7d]))`},
}

// longOthers are more kinds, most of which summaries cannot answer.
var longOthers = []longQuery{
	{expr: `sum by (host) (irate(node_network_receive_bytes_total[5m]))`},
	{expr: `avg_over_time(node_load1[$step])`},
	{expr: `avg_over_time(node_load1[10m])`},
	{expr: `quantile_over_time(0.95, node_memory_Active_bytes[$step])`},
	{expr: `sum by (mode) (rate(node_cpu_seconds_total[10m]))`},
	{expr: `node_load1`, shift: 421},
	{expr: `sum by (mode) (rate(node_cpu_seconds_total[$rate]))`, shift: 421},
	{expr: `histogram_quantile(0.99, sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[$rate])))`, shift: 421},
}

func (r *speedRun) longQueries(dir string, days int64) {
	set := r.longSet(dir, days)
	adapter, peer := r.startLongStores(dir, set)
	defer adapter.Kill()
	defer peer.Kill()
	settle(adapter)
	settle(peer)
	samples := float64(set.Samples())
	fmt.Printf("%d series, %.0f million samples. Bytes a sample: %.3f here, %.3f in VictoriaMetrics.\n\n",
		len(set.Series), samples/1e6, float64(storedBytes(adapter))/samples, float64(storedBytes(peer))/samples)
	for _, queries := range [][]longQuery{longDashboard, longOthers} {
		r.longTable(set, adapter, peer, queries)
	}
}

// longTable prints our milliseconds, VictoriaMetrics's and their ratio, for each query and range.
func (r *speedRun) longTable(set *stretch.Set, adapter, peer *peers.Server, queries []longQuery) {
	head, rule, means := "| query |", "|---|", "| **geometric mean** |"
	rows := make([]string, len(queries))
	for _, span := range longRanges {
		if span.days*dayMillis > set.End-set.Start {
			break
		}
		var ratios []float64
		for i, q := range queries {
			step, end := span.stepMinutes*60, set.End/1000-q.shift
			form := url.Values{
				"query": {strings.NewReplacer("$step", fmt.Sprint(step, "s"), "$rate", fmt.Sprint(step+15, "s")).Replace(q.expr)},
				"start": {fmt.Sprint(end - span.days*dayMillis/1000 + step)}, "end": {fmt.Sprint(end)}, "step": {fmt.Sprint(step)},
				"nocache": {"1"}, // VictoriaMetrics would otherwise answer from its cache of results
			}
			times := medianTimes(r.longCalls(form, adapter, peer)...)
			ratios = append(ratios, times[0]/times[1])
			rows[i] += fmt.Sprintf(" %.1f / %.1f | %.2f |", times[0], times[1], times[0]/times[1])
			progress("%d days: %s:%s", span.days, q.expr, rows[i])
		}
		head, rule = head+fmt.Sprintf(" %d days, ms | ÷ |", span.days), rule+"--:|--:|"
		means += fmt.Sprintf(" | **%.2f** |", geometricMean(ratios))
	}
	fmt.Println(head + "\n" + rule)
	for i, q := range queries {
		var note string
		if q.shift != 0 {
			note = fmt.Sprintf(", %d s off the grid", q.shift)
		}
		fmt.Printf("| `%s`%s |%s\n", q.expr, note, rows[i])
	}
	fmt.Println(means + "\n")
}

// longCalls returns a call of each server, after checking that they draw about as many points.
func (r *speedRun) longCalls(form url.Values, servers ...*peers.Server) (calls []func()) {
	var counts []float64
	for _, server := range servers {
		target := server.URL() + "/api/v1/query_range?" + form.Encode()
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
		check(fmt.Errorf("%s gave %v points", form.Get("query"), counts))
	}
	return calls
}
