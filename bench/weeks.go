package main

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/stretch"
)

func init() {
	register("weeks", "Bytes on disk after simulated weeks of background work alone, beside the compacted size.", func(flags *kingpin.CmdClause) func(*session) {
		weeks := flags.Flag("weeks", "How many.").Default("8").Int64()
		series := flags.Flag("series", "Real series, stretched.").Default("180").Int()
		return func(s *session) { s.weeks(*weeks, *series) }
	})
}

// simulationStep is the time that one request covers. Background work runs after each.
const simulationStep = 5 * time.Minute

// weeks runs the store in this process, on a clock that it moves.
func (s *session) weeks(weeks int64, series int) {
	source := must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services")))
	// It ends one step before a flush, when the log is at its longest.
	start := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	end := start.Add(time.Duration(weeks)*7*24*time.Hour - simulationStep)
	set, now, dir := stretch.New(source, series, start.UnixMilli(), end.UnixMilli()), start, s.newDir()
	db := must(store.Open(s.ctx, dir, store.Options{
		Manual: true, Now: func() time.Time { return now }, Uptime: func() time.Duration { return now.Sub(start) },
	}))
	feeds := make([]feed, len(set.Series))
	for i, one := range set.Series {
		feeds[i] = feed{labels: one.Labels, samples: chunk.NewIterator(one.Samples(set.Start, set.End), nil)}
		feeds[i].more = feeds[i].samples.Next() != chunkenc.ValNone
	}
	mostBlocks := 0
	for now.Before(end) {
		now = now.Add(simulationStep)
		s.feedUntil(db, feeds, now.UnixMilli())
		check(db.Maintain(s.ctx))
		mostBlocks = max(mostBlocks, len(db.Stats().Blocks))
	}
	alone, log := must(promdir.DirSize(dir)), db.Stats().LogBytes
	check(db.Compact(s.ctx))
	compacted := must(promdir.DirSize(dir))
	check(db.Close())
	fmt.Printf("%d series over %d weeks, at most %d blocks\n\n| on disk | bytes | ÷ compacted |\n|---|--:|--:|\n", series, weeks, mostBlocks)
	row := func(name string, bytes int64) {
		fmt.Printf("| %s | %s | %.3f |\n", name, units.Count(bytes), float64(bytes)/float64(compacted))
	}
	row("background work alone, with a full log", alone)
	row("the same without the log", alone-log)
	row("after a compaction", compacted)
}

// feed is a series that is sent as its time comes.
type feed struct {
	labels  labels.Labels
	samples chunkenc.Iterator
	more    bool
	ref     storage.SeriesRef
}

// feedUntil writes scrape by scrape, as a sender does, so that the log has its usual size.
func (s *session) feedUntil(db *store.Store, feeds []feed, now int64) {
	appender := db.Appender(s.ctx)
	for wrote := true; wrote; {
		wrote = false
		for i := range feeds {
			f := &feeds[i]
			if !f.more || f.samples.AtT() >= now {
				continue
			}
			t, v := f.samples.At()
			f.ref = must(appender.Append(f.ref, f.labels, t, v))
			f.more = f.samples.Next() != chunkenc.ValNone
			wrote = true
		}
	}
	check(appender.Commit())
}
