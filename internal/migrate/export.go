package migrate

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/fileutil"
	promindex "github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/tsdb/tombstones"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// exportSpan is one of Prometheus's own block ranges, so it compacts the result as usual.
const exportSpan = int64(18 * time.Hour / time.Millisecond)

// ExportOptions is what to export, and how.
type ExportOptions struct {
	source.Selection
	// PlainXOR leaves out start timestamps, which only the newest chunk encodings hold.
	PlainXOR bool
}

// Exported sums up an export.
type Exported struct {
	Blocks  int
	Samples uint64
	// SeriesWithStarts counts, in each block, the series that have start timestamps in the store.
	SeriesWithStarts int
}

// Export writes ordinary Prometheus blocks into dir.
func Export(ctx context.Context, db *store.Store, options ExportOptions, dir string, progress Progress) (total Exported, _ error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return total, err
	}
	if len(options.Selectors) == 0 {
		options.Selectors = [][]*labels.Matcher{nil}
	}
	windows := windowsOf(db.Stats(), options.Selection)
	for i, window := range windows {
		progress(int64(i), int64(len(windows)))
		options.MinTime, options.MaxTime = window[0], window[1]
		if err := exportWindow(ctx, db, options, dir, &total); err != nil {
			return total, err
		}
	}
	return total, nil
}

// windowsOf returns the time ranges that may have samples. All before 1970 is
// one, and so is all after 2200, since stray timestamps can lie far apart.
func windowsOf(stats store.Stats, selection source.Selection) (windows [][2]int64) {
	const first, last = -1, 112_000
	numbers := map[int64]bool{}
	numberOf := func(t int64) int64 {
		if t < 0 {
			return first
		}
		return min(t/exportSpan, last)
	}
	cover := func(minTime, maxTime int64) {
		for n := numberOf(max(minTime, selection.MinTime)); n <= numberOf(min(maxTime, selection.MaxTime)); n++ {
			numbers[n] = true
		}
	}
	cover(stats.Head.MinTime, stats.Head.MaxTime)
	for _, b := range stats.Blocks {
		cover(b.MinTime, b.MaxTime)
	}
	for _, n := range slices.Sorted(maps.Keys(numbers)) {
		from, to := n*exportSpan, (n+1)*exportSpan-1
		switch n {
		case first:
			from = math.MinInt64
		case last:
			to = math.MaxInt64
		}
		windows = append(windows, [2]int64{max(from, selection.MinTime), min(to, selection.MaxTime)})
	}
	return windows
}

func exportWindow(ctx context.Context, db *store.Store, options ExportOptions, dir string, total *Exported) error {
	q, err := db.Querier(options.MinTime, options.MaxTime)
	if err != nil {
		return err
	}
	defer q.Close()
	stats, err := WriteBlock(ctx, dir, chunkenc.EncXOR, func() storage.SeriesSet {
		var sets []storage.SeriesSet
		for _, matchers := range options.Selectors {
			sets = append(sets, q.Select(ctx, true, nil, matchers...))
		}
		// A series that several selectors match is the same in each.
		merged := storage.NewMergeSeriesSet(sets, 0, func(same ...storage.Series) storage.Series { return same[0] })
		return &startWatcher{SeriesSet: merged, drop: options.PlainXOR, count: &total.SeriesWithStarts}
	})
	if stats.NumSamples > 0 {
		total.Blocks++
		total.Samples += stats.NumSamples
	}
	return err
}

// startWatcher counts the series that have start timestamps, and may drop those.
type startWatcher struct {
	storage.SeriesSet
	drop  bool
	count *int
}

func (w *startWatcher) At() storage.Series {
	series := w.SeriesSet.At()
	return &storage.SeriesEntry{Lset: series.Labels(), SampleIteratorFn: func(chunkenc.Iterator) chunkenc.Iterator {
		return &watchedIterator{Iterator: series.Iterator(nil), watcher: w}
	}}
}

type watchedIterator struct {
	chunkenc.Iterator
	watcher *startWatcher
	counted bool
}

func (it *watchedIterator) AtST() int64 {
	start := it.Iterator.AtST()
	if start != 0 && !it.counted {
		it.counted = true
		*it.watcher.count++
	}
	if it.watcher.drop {
		return 0
	}
	return start
}

// WriteBlock writes sorted series as a Prometheus block in dir, which appears
// whole or not at all. It reads them twice. Floats with start timestamps are
// XOR2 whatever the encoding asked for.
func WriteBlock(ctx context.Context, dir string, encoding chunkenc.Encoding, series func() storage.SeriesSet) (tsdb.BlockStats, error) {
	symbols, set := map[string]struct{}{}, series()
	for set.Next() {
		set.At().Labels().Range(func(l labels.Label) { symbols[l.Name], symbols[l.Value] = struct{}{}, struct{}{} })
	}
	if set.Err() != nil || len(symbols) == 0 {
		return tsdb.BlockStats{}, set.Err()
	}
	meta := &tsdb.BlockMeta{ULID: ulid.Make(), MinTime: math.MaxInt64, MaxTime: math.MinInt64, Version: 1}
	meta.Compaction = tsdb.BlockMetaCompaction{Level: 1, Sources: []ulid.ULID{meta.ULID}}
	final := filepath.Join(dir, meta.ULID.String())
	temporary := final + ".tmp-for-creation" // which Prometheus cleans up
	defer func() { _ = os.RemoveAll(temporary) }()
	err := writeSeries(ctx, temporary, slices.Sorted(maps.Keys(symbols)), series(), encoding, meta)
	if err == nil && meta.Stats.NumSamples > 0 {
		err = publish(temporary, final, meta)
	}
	if err != nil {
		return tsdb.BlockStats{}, fmt.Errorf("export to %s: %w", final, err)
	}
	return meta.Stats, nil
}

func writeSeries(ctx context.Context, dir string, symbols []string, set storage.SeriesSet, encoding chunkenc.Encoding, meta *tsdb.BlockMeta) (err error) {
	chunkWriter, err := chunks.NewWriter(filepath.Join(dir, "chunks"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, chunkWriter.Close()) }()
	indexWriter, err := promindex.NewWriter(ctx, filepath.Join(dir, "index"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, indexWriter.Close()) }()
	for _, symbol := range symbols {
		if err := indexWriter.AddSymbol(symbol); err != nil {
			return err
		}
	}
	for set.Next() {
		metas, err := storage.ExpandChunks(storage.NewSeriesToChunkEncoderWithFloatEncoding(set.At(), encoding).Iterator(nil))
		if err != nil {
			return err
		}
		if len(metas) == 0 {
			continue
		}
		if err := chunkWriter.WriteChunks(metas...); err != nil {
			return err
		}
		if err := indexWriter.AddSeries(storage.SeriesRef(meta.Stats.NumSeries), set.At().Labels(), metas...); err != nil {
			return err
		}
		meta.MinTime, meta.MaxTime = min(meta.MinTime, metas[0].MinTime), max(meta.MaxTime, metas[len(metas)-1].MaxTime+1)
		meta.Stats.NumSeries++
		meta.Stats.NumChunks += uint64(len(metas))
		for _, m := range metas {
			meta.Stats.NumSamples += uint64(m.Chunk.NumSamples())
		}
	}
	return set.Err()
}

func publish(dir, final string, meta *tsdb.BlockMeta) error {
	text, err := json.MarshalIndent(meta, "", "\t")
	if err != nil {
		return err
	}
	if _, err := tombstones.WriteFile(slog.New(slog.DiscardHandler), dir, tombstones.NewMemTombstones()); err != nil {
		return err
	}
	if err := vfs.WriteFile(vfs.Disk{}, filepath.Join(dir, "meta.json"), bytes.NewReader(text)); err != nil {
		return err
	}
	return fileutil.Replace(dir, final)
}
