package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/prompb"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("queries", "Queries of an hour to a year, and remote reads, beside the peers.", func(flags *kingpin.CmdClause) func(*session) {
		only := flags.Flag("only", "Run only this part.").Enum("grid", "kinds", "memory", "hour")
		keep := flags.Flag("stores", "Keep the stores of the long queries here, and use those that are here.").PlaceHolder("DIR").String()
		days := flags.Flag("days", "How much time those stores have, when they are loaded.").Default("365").Int64()
		scrapes := flags.Flag("scrape", "Run only the grid's cells of this scrape interval: 15, 30 or 60. Can be repeated.").PlaceHolder("SECONDS").Int64List()
		ranges := flags.Flag("range", "Run only the grid's cells of this range. Can be repeated.").PlaceHolder("DAYS").Int64List()
		late := flags.Flag("late", "Send the grid some samples again, late. --no-late does not.").Default("true").Bool()
		return func(s *session) {
			if slices.ContainsFunc(*scrapes, func(seconds int64) bool { return seconds < 15 || seconds%15 != 0 }) {
				check(errors.New("--scrape must be a multiple of 15"))
			}
			r := s.newSpeedRun("The same queries on each server; shorter is better")
			dir := cmp.Or(*keep, s.newDir())
			if cmp.Or(*only, "grid") == "grid" {
				r.longGrid(dir, longChoice{*days, *scrapes, *ranges, *late})
			}
			if cmp.Or(*only, "kinds") == "kinds" {
				r.longKinds(dir, *days)
			}
			if cmp.Or(*only, "memory") == "memory" {
				r.fleetQueries(dir)
			}
			if cmp.Or(*only, "hour") == "hour" {
				printTableHead()
				r.queries()
			}
			s.draw(r.chart)
		}
	})
}

func geometricMean(ratios []float64) float64 {
	var sum float64
	for _, ratio := range ratios {
		sum += math.Log(ratio)
	}
	return math.Exp(sum / float64(len(ratios)))
}

const oneSeries = `node_load1{host="host-0001"}`

var dashboardQueries = []struct{ name, expr string }{
	{"one series", oneSeries},
	{"rate of one metric", `sum by (host, mode) (rate(node_cpu_seconds_total[5m]))`},
	{"histogram quantile", `histogram_quantile(0.99, sum by (le) (rate(prometheus_http_request_duration_seconds_bucket[5m])))`},
	{"regex over metrics", `sum by (job) ({__name__=~"go_memstats_.+"})`},
	{"all series", `count by (job) ({__name__=~".+"})`},
}

// rangeQuery returns a call that asks for the load's last hour, as Grafana would.
func (s *session) rangeQuery(server *peers.Server, l *load, expr string) func() {
	end := l.end / scrapeInterval * scrapeInterval / 1000
	// VictoriaMetrics would otherwise answer from its cache of results.
	target := server.URL() + "/api/v1/query_range?" + url.Values{
		"query": {expr}, "start": {fmt.Sprint(end - 3600)}, "end": {fmt.Sprint(end)}, "step": {"15"}, "nocache": {"1"},
	}.Encode()
	var answer struct {
		Data struct{ Result []json.RawMessage }
	}
	check(json.Unmarshal(must(client.Get(s.ctx, target)), &answer))
	if len(answer.Data.Result) == 0 {
		check(fmt.Errorf("%s gave no series", target))
	}
	return func() { must(client.Get(s.ctx, target)) }
}

// remoteRead returns a call that fetches everything, and does not decode it.
func (s *session) remoteRead(server *peers.Server, l *load, mode prompb.ReadRequest_ResponseType) func() {
	if got := realdata.Count(must(client.Read(s.ctx, server.URL(), mode, l.start, l.end, realdata.Everything))); got != int(l.samples()) {
		check(fmt.Errorf("remote read gave %d samples of %.0f", got, l.samples()))
	}
	request := must(client.ReadBody(mode, l.start, l.end, realdata.Everything))
	return func() {
		body := must(client.Open(s.ctx, http.MethodPost, server.URL()+"/api/v1/read", client.Protobuf, request))
		defer body.Close()
		must(io.Copy(io.Discard, body))
	}
}

func (r *speedRun) queries() {
	l := newLoad(r.real, 10_000, 600)
	var servers [contenders]*peers.Server
	for c := range servers {
		servers[c] = r.startContender(c)
		r.send(l, servers[c].URL(), 0, l.scrapes)
		settle(servers[c])
	}
	must(client.Get(r.ctx, servers[victoria].URL()+"/internal/force_flush"))
	r.queryRows(l, servers, "head")
	for c, server := range servers {
		answer := r.flush(c, server)
		settle(server)
		check(server.Stop())
		if c == prometheus { // restart it on the snapshot, which is one block
			var snapshot struct{ Data struct{ Name string } }
			check(json.Unmarshal(answer, &snapshot))
			old := filepath.Join(server.Dir, "old")
			check(os.Rename(server.Data(), old))
			check(os.Rename(filepath.Join(old, "snapshots", snapshot.Data.Name), server.Data()))
		}
		must(server.Start(r.ctx))
	}
	r.queryRows(l, servers, "blocks")
	for _, server := range servers {
		server.Kill()
	}
}

func (r *speedRun) queryRows(l *load, servers [contenders]*peers.Server, from string) {
	var ratios []float64
	for i, q := range dashboardQueries {
		var calls []func()
		for _, server := range servers {
			calls = append(calls, r.rangeQuery(server, l, q.expr))
		}
		times := figures(medianTimes(calls...))
		r.row(fmt.Sprintf("query from %s: %s", from, q.name), "%.2f ms", times, from == "blocks" && i%2 == 0)
		ratios = append(ratios, times[ours]/times[victoria])
	}
	fmt.Printf("| **geometric mean of the five from %s** | | | | | **%.2f** |\n", from, geometricMean(ratios))
	times := medianTimes(
		r.remoteRead(servers[ours], l, client.Sampled), r.remoteRead(servers[prometheus], l, client.Sampled),
		r.remoteRead(servers[ours], l, client.Streamed), r.remoteRead(servers[prometheus], l, client.Streamed),
	)
	r.row("sampled read from "+from, "%.0f ms", figures{times[0], times[1]}, from == "blocks")
	r.row("streamed read from "+from+", against Prometheus's sampled", "%.0f ms", figures{times[2], times[1]}, false)
	r.row("streamed read from "+from, "%.0f ms", figures{times[2], times[3]}, from == "blocks")
}
