package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// BenchmarkShards flushes and merges the same samples in one block a partition, and in about 40 shards.
// A file costs the same whatever it holds, so the ratio falls as the fleet grows.
func BenchmarkShards(b *testing.B) {
	for _, hosts := range []int{4, 20} {
		b.Run(fmt.Sprint(hosts, "-hosts"), func(b *testing.B) { benchmarkShards(b, hosts) })
	}
}

func benchmarkShards(b *testing.B, hosts int) {
	const scrapes, flushes = 60, 32
	source, err := realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services"))
	if err != nil {
		b.Skip("needs the real data sets: ", err)
	}
	var all []labels.Labels
	for host := range hosts {
		for _, s := range source {
			// Ten targets of each copy, as keys go by target first.
			instance := fmt.Sprint(s.Labels.Get("instance"), "-", host, "-", len(s.Labels.Get("__name__"))%10)
			all = append(all, labels.NewBuilder(s.Labels).Set("instance", instance).Labels())
		}
	}
	// fill returns the CPU time of the flushes and merges of one partition.
	fill := func(s *Store, start int64) (cpu time.Duration) {
		request := make([]sample, len(all))
		for scrape := range flushes * scrapes {
			for i, series := range all {
				values := source[i%len(source)].Values
				request[i] = sample{series: series, t: start + int64(scrape)*15_000, v: values[(scrape+37*(i/len(source)))%len(values)]}
			}
			require.NoError(b, write(s, request...))
			if (scrape+1)%scrapes == 0 {
				began := cpuTime()
				require.NoError(b, errors.Join(s.Flush(b.Context()), s.Maintain(b.Context())))
				cpu += cpuTime() - began
			}
		}
		began := cpuTime()
		require.NoError(b, s.Compact(b.Context()))
		return cpu + cpuTime() - began
	}
	for b.Loop() {
		options := newFakeTime().options(vfs.Disk{})
		whole := mustOpen(b, b.TempDir(), options)
		wholeCPU := fill(whole, epoch).Seconds()
		options.MaxBlockBytes = manifest.Load(whole.Stats().Blocks...) / 20
		sharded := mustOpen(b, b.TempDir(), options)
		b.ReportMetric(fill(sharded, epoch-day).Seconds()/wholeCPU, "first-partition-ratio")
		b.ReportMetric(float64(len(sharded.Stats().Blocks)), "shards")
		b.ReportMetric(fill(sharded, epoch).Seconds()/wholeCPU, "next-partition-ratio")
		b.ReportMetric(float64(len(all)), "series")
		b.ReportMetric(wholeCPU, "whole-cpu-s")
	}
}
