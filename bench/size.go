package main

import (
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const generatedSet = "containers (generated)"

func (s *session) size() barChart {
	chart := barChart{title: "Bytes a sample on disk, index included"}
	fmt.Println("| set | store | timestamps | values | index | total | ours ÷ it |\n|---|---|--:|--:|--:|--:|--:|")
	for _, set := range append(realdata.Sets, realdata.Set{Name: generatedSet}) {
		progress("%s", set.Name)
		var series []realdata.Series
		if set.Name == generatedSet {
			series = realdata.Containers(1, 400)
		} else {
			series = must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", set.Name)))
		}
		ours, db := s.adapterSize(series)
		group, n, name := barGroup{name: set.Name}, float64(realdata.Count(series)), set.Name
		for _, row := range []struct {
			store string
			analyze.Sizes
		}{
			{"dexor-adapter", ours}, {"VictoriaMetrics", s.victoriaSize(series)},
			{"Prometheus XOR2", s.prometheusSize(db, chunkenc.EncXOR2)}, {"Prometheus XOR", s.prometheusSize(db, chunkenc.EncXOR)},
		} {
			total := float64(row.Total) / n
			printSizes(name, row.store, row.Sizes, ours, n)
			group.bars, name = append(group.bars, bar{row.store, fmt.Sprintf("%.3f", total), total}), ""
		}
		check(db.Close())
		chart.groups = append(chart.groups, group)
	}
	s.histogramSizes()
	return chart
}

// histogramSizes has no row for VictoriaMetrics, which has no native histograms.
func (s *session) histogramSizes() {
	set := realdata.NativeHistograms
	dir := s.newDir()
	must(peers.Adapter.Run(s.ctx, "import", "--resume-dir", s.newDir(), "--storage.path", dir, set.Dir()))
	ours, db := s.sizeOf(dir)
	defer db.Close()
	samples := float64(db.Stats().Blocks[0].Samples)
	printSizes(set.Name, "dexor-adapter", ours, ours, samples)
	printSizes("", "Prometheus XOR", s.prometheusSize(db, chunkenc.EncXOR), ours, samples)
}

func printSizes(set, name string, sizes, ours analyze.Sizes, samples float64) {
	share := func(bytes int64) float64 { return float64(bytes) / samples }
	fmt.Printf("| %s | %s | %.4f | %.3f | %.3f | **%.3f** | %.2f |\n", set, name,
		share(sizes.Timestamps), share(sizes.Values), share(sizes.Index), share(sizes.Total), float64(ours.Total)/float64(sizes.Total))
}

// adapterSize counts every byte after remote write, the compact route and a clean stop.
func (s *session) adapterSize(series []realdata.Series) (analyze.Sizes, *store.Store) {
	server := s.start(peers.NewAdapter(s.newDir()))
	check(client.Write(s.ctx, server.URL(), series))
	must(client.Admin(s.ctx, server.URL(), "compact"))
	check(realdata.Diff(series, must(client.ReadAll(s.ctx, server.URL(), client.Streamed))))
	check(server.Stop())
	return s.sizeOf(server.Data())
}

func (s *session) sizeOf(dir string) (sizes analyze.Sizes, _ *store.Store) {
	db := must(store.Open(s.ctx, dir, store.Options{ReadOnly: true}))
	sizes.Add(must(db.Costs(s.ctx, 0)).Breakdown)
	sizes.Total = must(promdir.DirSize(dir))
	sizes.Index = sizes.Total - sizes.Timestamps - sizes.Values
	return sizes, db
}

// prometheusSize gives Prometheus its best case: the whole set as one block.
func (s *session) prometheusSize(db *store.Store, encoding chunkenc.Encoding) analyze.Sizes {
	q, path := must(db.Querier(math.MinInt64, math.MaxInt64)), s.newDir()
	defer q.Close()
	must(migrate.WriteBlock(s.ctx, path, encoding, func() storage.SeriesSet { return q.Select(s.ctx, true, nil) }))
	dir := must(promdir.Open(s.ctx, path, slog.New(slog.DiscardHandler)))
	defer dir.Close()
	return must(analyze.Measure(s.ctx, dir))
}

// victoriaSize counts all but its caches, after a forced merge.
func (s *session) victoriaSize(series []realdata.Series) (sizes analyze.Sizes) {
	server := s.start(peers.NewVictoriaMetrics(s.newDir()))
	check(client.Write(s.ctx, server.URL(), series))
	// The first pass can miss parts that were still in memory. Merges run in the background.
	for range 2 {
		must(client.Get(s.ctx, server.URL()+"/internal/force_flush"))
		must(client.Get(s.ctx, server.URL()+"/internal/force_merge"))
		time.Sleep(time.Second)
		settle(server)
	}
	check(server.Stop())
	check(filepath.WalkDir(server.Data(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.Contains(path, "/cache/") {
			return err
		}
		size := must(entry.Info()).Size()
		switch sizes.Total += size; entry.Name() {
		case "timestamps.bin":
			sizes.Timestamps += size
		case "values.bin":
			sizes.Values += size
		default:
			sizes.Index += size
		}
		return nil
	}))
	return sizes
}

// settle waits until a server has finished the work that it put off.
func settle(server *peers.Server) peers.Usage {
	const step = 1200 * time.Millisecond // VictoriaMetrics flushes each second
	before := must(server.Usage())
	for range 100 {
		time.Sleep(step)
		now := must(server.Usage())
		if now.CPU-before.CPU < step/20 {
			return now
		}
		before = now
	}
	return before
}
