package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("fleet", "Bytes a sample that the block writer takes for a small and a large fleet.", func(flags *kingpin.CmdClause) func(*session) {
		targets := flags.Flag("targets", "The targets of the large fleet.").Default("1000").Int()
		days := flags.Flag("days", "How long they are scraped.").Default("5").Int()
		return func(s *session) { s.fleet(*targets, *days) }
	})
}

const (
	smallFleet = 20
	// Few and constant series make timestamps nearly all of the bytes.
	fleetMetrics = 6
)

func (s *session) fleet(targets, days int) {
	scraped := must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", "promscale")))
	fleet := realdata.Fleet{Span: time.Duration(days) * 24 * time.Hour, Jitter: realdata.JitterOf(scraped)}
	fmt.Println("| targets | days | samples | bytes a sample | ÷ the small fleet | ns a sample | memory that grows |\n|--:|--:|--:|--:|--:|--:|--:|")
	var small float64
	for _, n := range []int{smallFleet, targets} {
		start := time.Now()
		meta, memory := s.writeFleet(fleet, n)
		size := float64(meta.Size) / float64(meta.Samples)
		if n == smallFleet {
			small = size
		}
		fmt.Printf("| %d | %d | %d | %.4f | %.3f | %.1f | %s |\n", n, days, meta.Samples, size, size/small,
			float64(time.Since(start))/float64(meta.Samples), units.Bytes(memory))
	}
}

func (s *session) writeFleet(fleet realdata.Fleet, targets int) (_ block.Meta, memory int64) {
	path := filepath.Join(s.newDir(), "block")
	w := must(block.Create(vfs.Disk{}, path))
	defer w.Close()
	times := fleet.Times(nil, 0)
	for metric := range fleetMetrics {
		values := slices.Repeat([]float64{float64(metric)}, len(times))
		for target := range targets {
			check(s.ctx.Err())
			times = fleet.Times(times[:0], target)
			check(w.Add(fleet.Labels(metric, target), chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: times, Floats: values})))
		}
	}
	memory = w.IndexMemory()
	meta := must(w.Finish())
	check(os.Remove(path))
	return meta, memory
}
