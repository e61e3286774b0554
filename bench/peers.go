package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("peers", "The CPU that two equal nodes spend on comparing, and the time to refill an empty one.", func(flags *kingpin.CmdClause) func(*session) {
		series := flags.Flag("series", "How many series are active.").Default("500000").Int()
		scrapes := flags.Flag("scrapes", "How many are measured. They come every 15 s of real time.").Default("24").Int()
		return func(s *session) { s.peers(*series, *scrapes) }
	})
}

// peers gives the same requests to two nodes that compare, and to two that do not.
func (s *session) peers(series, scrapes int) {
	source := must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services")))
	var nodes [4]*peers.Server
	var fleets [len(nodes)]*churningFleet
	for i := range nodes {
		nodes[i], fleets[i] = peers.NewAdapter(s.newDir(), "--config.file=config.yml"), newChurningFleet(source, series)
	}
	// The nodes take turns, so that neither kind always runs after the other.
	linked, alone := [2]*peers.Server{nodes[0], nodes[2]}, [2]*peers.Server{nodes[1], nodes[3]}
	for i := range linked {
		check(linked[i].Configure("config.yml", fmt.Sprintf("peers: [{url: %q}]", linked[1-i].URL())))
		check(alone[i].Configure("config.yml", "{}"))
	}
	began := time.Now().Add(-warmUpScrapes * scrapeInterval * time.Millisecond)
	for i, node := range nodes {
		s.start(node)
		fleets[i].start = began.UnixMilli()
	}
	var before [len(nodes)]time.Duration
	var fetchedBefore float64
	fetched := func() float64 {
		return s.metricOf(linked[0], "dexor_peer_compared_samples_total") + s.metricOf(linked[1], "dexor_peer_compared_samples_total")
	}
	// The first scrapes bring all the series, and the nodes meet during them.
	const unmeasured = warmUpScrapes + 3
	for scrape := range unmeasured + scrapes {
		time.Sleep(time.Until(began.Add(time.Duration(scrape+1) * scrapeInterval * time.Millisecond)))
		if scrape == unmeasured {
			fetchedBefore = fetched()
			for i, node := range nodes {
				before[i] = must(node.ExactCPU())
			}
		}
		for turn := range nodes {
			i := (scrape + turn) % len(nodes)
			s.scrape(fleets[i], nodes[i].URL())
		}
	}
	time.Sleep(scrapeInterval * time.Millisecond)
	var spent [len(nodes)]float64
	for i, node := range nodes {
		spent[i] = float64(must(node.ExactCPU())-before[i]) / float64(series*scrapes)
	}
	fmt.Printf("| nodes | CPU a sample, each |\n|---|--:|\n| without peers | %.0f ns, %.0f ns |\n| with each other as peers | %.0f ns, %.0f ns |\n", spent[1], spent[3], spent[0], spent[2])
	fmt.Printf("\n%d series. Peers take %+.1f %%, and fetched %.0f samples.\n", series, 100*((spent[0]+spent[2])/(spent[1]+spent[3])-1), fetched()-fetchedBefore)
	s.refill(linked[0], fleets[0].samples())
}

func (s *session) refill(node *peers.Server, samples float64) {
	node.Kill()
	check(os.RemoveAll(node.Data()))
	began := time.Now()
	must(node.Start(s.ctx))
	for s.metricOf(node, "dexor_caught_up") == 0 {
		time.Sleep(200 * time.Millisecond)
	}
	if pulled := s.metricOf(node, "dexor_peer_pulled_samples_total"); pulled != samples {
		check(fmt.Errorf("an empty node has pulled %.0f of %.0f samples", pulled, samples))
	}
	usage := must(node.Usage())
	fmt.Printf("An empty node caught up with %.0f samples in %.1f s, with %.1f s of CPU and %.0f MiB.\n", samples, time.Since(began).Seconds(), usage.CPU.Seconds(), mebibytes(usage.PeakResident))
}

// metricOf returns the first series of one of a server's own metrics.
func (s *session) metricOf(server *peers.Server, name string) float64 {
	_, rest, _ := strings.Cut(string(must(client.Get(s.ctx, server.URL()+"/metrics"))), "\n"+name)
	line, _, _ := strings.Cut(rest, "\n")
	return must(strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64))
}
