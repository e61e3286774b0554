package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/stretch"
)

const (
	longSeries = 180
	dayMillis  = 24 * 3600 * 1000
	// liveMillis is the last part of the data, which is sent at each run, and so is in the head.
	liveMillis = 2 * 3600 * 1000
	// Each series then also has a sample sent again for every lateMillis, its first among them.
	lateMillis = 10 * dayMillis
)

// longSet returns the data of the stores in dir. Its time is chosen when they are first loaded.
func (r *speedRun) longSet(dir string, days int64) *stretch.Set {
	end := time.Now().UnixMilli() / dayMillis * dayMillis
	span, file := struct{ Start, End int64 }{end - days*dayMillis, end}, filepath.Join(dir, "span.json")
	stored, err := os.ReadFile(filepath.Clean(file))
	if errors.Is(err, fs.ErrNotExist) {
		check(os.MkdirAll(dir, 0o755))
		check(os.WriteFile(file, must(json.Marshal(span)), 0o644))
	} else {
		check(err)
		check(json.Unmarshal(stored, &span))
	}
	return stretch.New(r.real, longSeries, span.Start, span.End)
}

// loadOnce runs load unless it has finished before. It never writes to data that it finds unfinished.
func loadOnce(server *peers.Server, load func()) {
	marker := filepath.Join(server.Dir, "loaded")
	if _, err := os.Stat(marker); err == nil {
		return
	}
	if _, err := os.Stat(server.Data()); err == nil {
		check(errors.New(server.Dir + " has data that was not loaded to its end: remove it, or choose other --stores"))
	}
	progress("loading %s", server.Dir)
	load()
	check(os.WriteFile(marker, nil, 0o644))
}

// longStores are the two servers with the same data.
type longStores struct {
	*stretch.Set
	adapter, peer *peers.Server
}

func (s longStores) kill() {
	s.adapter.Kill()
	s.peer.Kill()
}

// startLongStores loads what dir lacks, ours by an import and VictoriaMetrics's by remote write.
func (r *speedRun) startLongStores(dir string, set *stretch.Set, load func(*store.Store) error, send func(*sender)) longStores {
	adapter, peer := peers.NewAdapter(filepath.Join(dir, "adapter")), peers.NewVictoriaMetrics(filepath.Join(dir, "victoria"))
	loadOnce(peer, func() {
		r.sendTo(r.start(peer), send)
		r.flush(victoria, peer)
		settle(peer)
		check(peer.Stop())
	})
	loadOnce(adapter, func() {
		db := must(store.Open(r.ctx, adapter.Data(), store.Options{Manual: true}))
		check(load(db))
		check(db.Compact(r.ctx))
		check(db.Close())
	})
	// A run writes to copies, so that the next finds the same stores.
	ours, theirs := peers.NewAdapter(r.newDir()), peers.NewVictoriaMetrics(r.newDir())
	check(os.CopyFS(ours.Data(), os.DirFS(adapter.Data())))
	check(os.CopyFS(theirs.Data(), os.DirFS(peer.Data())))
	return longStores{set, r.start(ours), r.start(theirs)}
}

// startScraped returns stores with a scrape every so many seconds, a live head and perhaps late samples.
func (r *speedRun) startScraped(dir string, days, scrape int64, late bool) longStores {
	set := r.longSet(dir, days).Thin(scrape * 1000)
	old := *set
	old.End -= liveMillis
	stores := r.startLongStores(filepath.Join(dir, fmt.Sprint("scrape-", scrape)), set,
		func(db *store.Store) error { return old.Import(r.ctx, db) },
		func(out *sender) {
			for _, series := range set.Series { // whole series spare VictoriaMetrics most merging
				out.add(series.Labels, series.Samples(math.MinInt64, old.End))
			}
		})
	for _, server := range []*peers.Server{stores.adapter, stores.peer} {
		r.sendTo(server, func(out *sender) {
			for _, series := range set.Series {
				out.add(series.Labels, series.Samples(old.End+1, set.End))
				for t := set.Start; late && t < old.End; t += lateMillis {
					out.add(series.Labels, series.Samples(t, t+set.Interval-1))
				}
			}
		})
	}
	must(client.Get(r.ctx, stores.peer.URL()+"/internal/force_flush")) // or it would not yet show them
	settle(stores.adapter)
	settle(stores.peer)
	return stores
}

// startNative returns stores of native histograms, which VictoriaMetrics has as vmrange buckets.
func (r *speedRun) startNative(dir string) longStores {
	dir = filepath.Join(dir, "native")
	set := r.longSet(dir, otherDays)
	return r.startLongStores(dir, set,
		func(db *store.Store) error { return set.ImportHistograms(r.ctx, db) },
		func(out *sender) {
			for _, h := range set.Histograms() {
				out.addRanges(h)
			}
		})
}

// sender writes series to a server, in large requests.
type sender struct {
	request client.Request
	send    func()
}

func (r *speedRun) sendTo(server *peers.Server, fill func(*sender)) {
	out := new(sender)
	out.send = func() { check(client.Send(r.ctx, server.URL(), out.request.Take())) }
	fill(out)
	if out.request.Samples > 0 {
		out.send()
	}
}

func (s *sender) add(ls labels.Labels, source chunk.Source) {
	var buf chunk.Samples
	key := serieskey.Append(nil, ls)
	for samples := must(source.Next(&buf)); samples != nil; samples = must(source.Next(&buf)) {
		s.request.Add(key, samples.Times, samples.Floats)
		if s.request.Samples >= 200_000 {
			s.send()
		}
	}
}

// addRanges adds a series for each bucket, from when it is not empty.
func (s *sender) addRanges(h stretch.Histogram) {
	var buf chunk.Samples
	source := h.Samples(math.MinInt64, math.MaxInt64)
	for samples := must(source.Next(&buf)); samples != nil; samples = must(source.Next(&buf)) {
		counts := make([]int64, samples.Len())
		for b := range samples.Histograms[0].PositiveBuckets {
			var bucket chunk.Samples
			for i, sample := range samples.Histograms {
				if counts[i] += sample.PositiveBuckets[b]; counts[i] > 0 {
					bucket.Times, bucket.Floats = append(bucket.Times, samples.Times[i]), append(bucket.Floats, float64(counts[i]))
				}
			}
			upper := math.Ldexp(1, stretch.FirstBucket+b)
			s.add(labels.NewBuilder(h.Labels).Set("vmrange", fmt.Sprintf("%.3e...%.3e", upper/2, upper)).Labels(), chunk.List(bucket))
		}
	}
}

// storedBytes leaves out VictoriaMetrics's caches and temporary files.
func storedBytes(server *peers.Server) (total int64) {
	check(filepath.WalkDir(server.Data(), func(_ string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case !entry.IsDir():
			total += must(entry.Info()).Size()
		case slices.Contains([]string{"cache", "tmp"}, entry.Name()):
			return filepath.SkipDir
		}
		return nil
	}))
	return total
}
