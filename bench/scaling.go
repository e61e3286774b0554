package main

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

func (r *speedRun) scaling() {
	fmt.Println("\n| ten times | measure | before | after | ratio |\n|---|---|--:|--:|--:|")
	r.tenfold("series: 100,000 to 1,000,000, × 30 scrapes", newLoad(r.real, 100_000, 30), newLoad(r.real, 1_000_000, 30))
	r.tenfold("history: 10,000 series × 2,400 to 24,000 scrapes", newLoad(r.real, 10_000, 2400), newLoad(r.real, 10_000, 24_000))
	r.writeLatency()
}

func (r *speedRun) tenfold(name string, small, large *load) {
	loads := []*load{small, large}
	var servers []*peers.Server
	var cpu, mergePeak []float64
	for _, l := range loads {
		server := r.startContender(ours)
		cost, _ := r.ingestCost(l, server)
		servers, cpu = append(servers, server), append(cpu, cost)
	}
	oneSeriesTimes := func() []float64 {
		return medianTimes(r.rangeQuery(servers[0], small, oneSeries), r.rangeQuery(servers[1], large, oneSeries))
	}
	row := func(measure, format string, pair []float64) {
		fmt.Printf("| %s | %s | "+format+" | "+format+" | %.2f |\n", name, measure, pair[0], pair[1], pair[1]/pair[0])
		name = ""
	}
	row("CPU a sample", "%.2f µs", cpu)
	row("one-series query from the head", "%.2f ms", oneSeriesTimes())
	for i, server := range servers {
		// A resent scrape makes a second block. A fresh process then does nothing but merge them.
		must(client.Admin(r.ctx, server.URL(), "compact"))
		r.send(loads[i], server.URL(), 0, 1)
		must(client.Admin(r.ctx, server.URL(), "snapshot"))
		check(server.Stop())
		must(server.Start(r.ctx))
		must(client.Admin(r.ctx, server.URL(), "compact"))
		mergePeak = append(mergePeak, mebibytes(must(server.Usage()).PeakResident))
	}
	row("one-series query from blocks", "%.2f ms", oneSeriesTimes())
	row("peak memory of merging it all", "%.0f MiB", mergePeak)
	for _, server := range servers {
		server.Kill()
	}
}

// writeLatency sends at a steady pace, first to a quiet server and then to one that flushes and merges.
func (r *speedRun) writeLatency() {
	const requestsPerSecond = 100
	l, server := newLoad(r.real, 1_000_000, 20), r.startContender(ours)
	defer server.Kill()
	r.send(l, server.URL(), 0, 5)
	must(client.Admin(r.ctx, server.URL(), "compact"))
	r.send(l, server.URL(), 5, 10)
	fmt.Println("\n| write latency, 1,000,000 series, 200,000 samples a second | requests | median | 99th percentile | highest |\n|---|--:|--:|--:|--:|")
	measure := func(name string, work func()) {
		done, times := make(chan struct{}), make([][]time.Duration, connections)
		var sending errgroup.Group
		for c := range times {
			sending.Go(func() error {
				bodies, pace := slices.Concat(l.bodies[c][10:]...), time.Tick(time.Second*connections/requestsPerSecond)
				for i := 0; ; i++ {
					select {
					case <-done:
						return nil
					case <-pace:
					}
					start := time.Now()
					if err := client.Send(r.ctx, server.URL(), bodies[i%len(bodies)]); err != nil {
						return err
					}
					times[c] = append(times[c], time.Since(start))
				}
			})
		}
		work()
		close(done)
		check(sending.Wait())
		all := slices.Concat(times...)
		fmt.Printf("| %s | %d | %.1f ms | %.1f ms | %.1f ms |\n", name, len(all), quantile(all, 0.5), quantile(all, 0.99), quantile(all, 1))
	}
	measure("quiet", func() { time.Sleep(10 * time.Second) })
	measure("during a flush and a merge", func() { must(client.Admin(r.ctx, server.URL(), "compact")) })
}
