package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	connections    = 4
	requestSamples = 2000
	scrapeInterval = 15_000
)

// load is real series repeated over many hosts, as the requests that Prometheus
// would send. They are built beforehand, so that sending takes little CPU.
type load struct {
	series, scrapes int
	start, end      int64
	// bodies has, for each connection, the requests of each scrape.
	bodies [connections][][][]byte
}

func (l *load) samples() float64 { return float64(l.series * l.scrapes) }

func newLoad(source []realdata.Series, series, scrapes int) *load {
	l := &load{series: series, scrapes: scrapes, end: time.Now().Add(-2 * time.Minute).UnixMilli()}
	l.start = l.end - int64(scrapes)*scrapeInterval
	var shards [connections][]int
	keys := make([][]byte, series)
	for i := range keys {
		s := source[i%len(source)]
		ls := labels.NewBuilder(s.Labels).Set("host", fmt.Sprintf("host-%04d", i/len(source))).Labels()
		keys[i], shards[ls.Hash()%connections] = serieskey.Append(nil, ls), append(shards[ls.Hash()%connections], i)
	}
	var building errgroup.Group
	for c, shard := range shards {
		building.Go(func() error {
			var request client.Request
			for scrape := range scrapes {
				var bodies [][]byte
				for part := range slices.Chunk(shard, requestSamples) {
					for _, i := range part {
						// Each host has its own phase and its own place in the real values.
						values, host := source[i%len(source)].Values, i/len(source)
						at := (scrape + 37*host) % len(values)
						request.Add(keys[i], []int64{l.start + int64(scrape*scrapeInterval+host*4111%scrapeInterval)}, values[at:at+1])
					}
					bodies = append(bodies, request.Take())
				}
				l.bodies[c] = append(l.bodies[c], bodies)
			}
			return nil
		})
	}
	check(building.Wait())
	return l
}

// scrapesInStep keeps the connections within minutes of each other, as Prometheus needs.
const scrapesInStep = 20

// send sends some scrapes as fast as the server takes them, and returns how long that took.
func (s *session) send(l *load, url string, from, to int) time.Duration {
	start := time.Now()
	for ; from < to; from += scrapesInStep {
		var sending errgroup.Group
		for _, scrapes := range l.bodies {
			sending.Go(func() error {
				for _, body := range slices.Concat(scrapes[from:min(from+scrapesInStep, to)]...) {
					if err := client.Send(s.ctx, url, body); err != nil {
						return err
					}
				}
				return nil
			})
		}
		check(sending.Wait())
	}
	return time.Since(start)
}
