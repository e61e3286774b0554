package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	// hostScrapes is how long a host lives until one of another name replaces it: four hours.
	hostScrapes = 960
	// One scrape in lateEvery is some milliseconds off its schedule.
	lateEvery = 10
)

// churningFleet is real series repeated over hosts that come and go. Unlike a load it
// builds its requests as it sends them, so it can go on for any time.
type churningFleet struct {
	source []realdata.Series
	// values has a row for each step of the real series, and a column for each of them.
	values  [][]float64
	hosts   []host
	series  int
	start   int64
	scrapes int // sent so far
	jitter  *rand.Rand
}

type host struct {
	generation int
	time       int64 // of the current scrape
	// shards has the series that each connection sends.
	shards [connections][]hostSeries
}

type hostSeries struct {
	key    []byte
	source int
}

// newChurningFleet returns a fleet whose first day is in the past.
func newChurningFleet(source []realdata.Series, series int) *churningFleet {
	f := &churningFleet{
		source: source, series: series, hosts: make([]host, (series+len(source)-1)/len(source)),
		start: time.Now().Add(-24 * time.Hour).UnixMilli(), jitter: rand.New(rand.NewPCG(1, 1)),
	}
	steps := 0
	for _, s := range source {
		steps = max(steps, len(s.Values))
	}
	for step := range steps {
		row := make([]float64, len(source))
		for i, s := range source {
			row[i] = s.Values[step%len(s.Values)]
		}
		f.values = append(f.values, row)
	}
	return f
}

func (f *churningFleet) samples() float64 { return float64(f.series) * float64(f.scrapes) }

// end returns a time just after the last scrape.
func (f *churningFleet) end() int64 { return f.start + int64(f.scrapes)*scrapeInterval + 100 }

// hostName returns the label of the host that has a place now.
func (f *churningFleet) hostName(place int) string {
	return fmt.Sprintf("host-%04d-%d", place, f.hosts[place].generation)
}

func (f *churningFleet) replaceHost(place, generation int) {
	f.hosts[place] = host{generation: generation}
	h, name := &f.hosts[place], f.hostName(place)
	for i, s := range f.source[:min(len(f.source), f.series-place*len(f.source))] {
		ls := labels.NewBuilder(s.Labels).Set("host", name).Labels()
		shard := &h.shards[ls.Hash()%connections]
		*shard = append(*shard, hostSeries{serieskey.Append(nil, ls), i})
	}
}

// scrape sends one sample of every series, as fast as the server takes them.
func (s *session) scrape(f *churningFleet, url string) {
	for place := range f.hosts {
		generation := 1 + (f.scrapes+place*hostScrapes/len(f.hosts))/hostScrapes
		if generation != f.hosts[place].generation {
			f.replaceHost(place, generation)
		}
		f.hosts[place].time = f.start + int64(f.scrapes)*scrapeInterval + int64(place*4111%scrapeInterval)
		if f.jitter.IntN(lateEvery) == 0 {
			f.hosts[place].time += 3 + f.jitter.Int64N(8)
		}
	}
	var sending errgroup.Group
	for connection := range connections {
		sending.Go(func() error { return s.sendShard(f, connection, url) })
	}
	check(sending.Wait())
	f.scrapes++
}

func (s *session) sendShard(f *churningFleet, connection int, url string) error {
	var request client.Request
	for place := range f.hosts {
		h := &f.hosts[place]
		times, values := []int64{h.time}, f.values[(f.scrapes+37*place)%len(f.values)]
		for _, series := range h.shards[connection] {
			if request.Samples == requestSamples {
				if err := s.sendPatiently(url, request.Take()); err != nil {
					return err
				}
			}
			request.Add(series.key, times, values[series.source:][:1])
		}
	}
	return s.sendPatiently(url, request.Take())
}

// sendPatiently repeats a request while the server asks for that, as Prometheus does.
func (s *session) sendPatiently(url string, body []byte) error {
	for {
		err := client.Send(s.ctx, url, body)
		refusal, answered := errors.AsType[*client.StatusError](err)
		if !answered || refusal.Status != http.StatusServiceUnavailable {
			return err
		}
		progress("    %v", err)
		time.Sleep(time.Second)
	}
}
