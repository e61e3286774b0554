package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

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

func (r *speedRun) startLongStores(dir string, set *stretch.Set) (adapter, peer *peers.Server) {
	adapter, peer = peers.NewAdapter(filepath.Join(dir, "adapter")), peers.NewVictoriaMetrics(filepath.Join(dir, "victoria"))
	loadOnce(adapter, func() {
		db := must(store.Open(r.ctx, adapter.Data(), store.Options{Manual: true}))
		check(set.Import(r.ctx, db))
		check(db.Compact(r.ctx))
		check(db.Close())
	})
	loadOnce(peer, func() {
		r.sendStretched(r.start(peer), set)
		r.flush(victoria, peer)
		settle(peer)
		check(peer.Stop())
	})
	return r.start(adapter), r.start(peer)
}

// sendStretched sends each series whole, which spares VictoriaMetrics most merging.
func (r *speedRun) sendStretched(server *peers.Server, set *stretch.Set) {
	var request client.Request
	var buf chunk.Samples
	for _, series := range set.Series {
		key, source := serieskey.Append(nil, series.Labels), series.Samples(math.MinInt64, math.MaxInt64)
		for samples := must(source.Next(&buf)); samples != nil; samples = must(source.Next(&buf)) {
			request.Add(key, samples.Times, samples.Floats)
			if request.Samples >= 200_000 {
				check(client.Send(r.ctx, server.URL(), request.Take()))
			}
		}
	}
	if request.Samples > 0 {
		check(client.Send(r.ctx, server.URL(), request.Take()))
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
