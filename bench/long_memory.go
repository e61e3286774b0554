package main

import (
	"fmt"
	"net/url"
	"path/filepath"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// A year of 10,000 series at 15 s would take hours to load. The memory of a query
// follows its series, steps and blocks, so these are scraped more rarely.
const (
	fleetHosts, fleetSeriesPerHost = 100, 100
	fleetInterval                  = 10 * 60_000
	fleetEnd                       = 20_000 * dayMillis
	fleetStart                     = fleetEnd - 365*dayMillis
)

// fleetSeries is a counter that grows at a pace of its own, unevenly.
func fleetSeries(host, number int, mint, maxt int64) chunk.Source {
	s := chunk.Samples{Type: chunkenc.ValFloat}
	first := fleetStart + int64(host)*1000
	for scrape := max(mint-first+fleetInterval-1, 0) / fleetInterval; first+scrape*fleetInterval <= maxt; scrape++ {
		s.Times = append(s.Times, first+scrape*fleetInterval)
		s.Floats = append(s.Floats, float64(scrape*int64(number%10+1)+scrape/int64(50+host)))
	}
	return chunk.List(s)
}

// fleetQueries prints the peak memory of queries over a year of 10,000 series.
func (r *speedRun) fleetQueries(dir string) {
	server := peers.NewAdapter(filepath.Join(dir, "fleet"))
	server.Env = []string{"GOMEMLIMIT=921MiB"} // what it sets itself in a container of 1 GiB
	loadOnce(server, func() {
		db := must(store.Open(r.ctx, server.Data(), store.Options{Manual: true}))
		check(db.Import(r.ctx, fleetStart, fleetEnd, func(mint, maxt int64, add store.AddSeries) error {
			for i := range fleetHosts * fleetSeriesPerHost {
				host, number := i/fleetSeriesPerHost, i%fleetSeriesPerHost
				ls := labels.FromStrings("__name__", "requests_total", "instance", fmt.Sprintf("host-%03d", host), "path", fmt.Sprintf("/%03d", number))
				check(add(ls, fleetSeries(host, number, mint, maxt)))
			}
			return nil
		}))
		check(db.Close())
	})
	r.start(server)
	defer server.Kill()
	fmt.Println("| a year of 10,000 series, in steps of 6 hours | seconds | peak memory so far |\n|---|--:|--:|")
	for _, expr := range []string{
		`sum by (instance) (rate(requests_total[6h10m]))`, `max by (path) (max_over_time(requests_total[7d]))`, `sum(increase(requests_total[1y] @ end()))`,
	} {
		began := time.Now()
		must(client.Get(r.ctx, server.URL()+"/api/v1/query_range?"+url.Values{
			"query": {expr}, "start": {fmt.Sprint(fleetStart / 1000)}, "end": {fmt.Sprint(fleetEnd / 1000)}, "step": {"6h"},
		}.Encode()))
		fmt.Printf("| `%s` | %.1f | %.0f MiB |\n", expr, time.Since(began).Seconds(), mebibytes(must(server.Usage()).PeakResident))
	}
	fmt.Println()
}
