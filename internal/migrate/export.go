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
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// exportSpan is one of Prometheus's own block ranges, so it compacts the result as usual.
const exportSpan = int64(18 * time.Hour / time.Millisecond)

// Selection is what to export. With no selectors it is every series.
type Selection struct {
	Selectors        [][]*labels.Matcher
	MinTime, MaxTime int64
}

// Export writes ordinary Prometheus blocks into dir and returns their totals.
func Export(ctx context.Context, db *store.Store, selection Selection, dir string, progress Progress) (blocks int, samples uint64, _ error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return 0, 0, err
	}
	if len(selection.Selectors) == 0 {
		selection.Selectors = [][]*labels.Matcher{nil}
	}
	windows := windowsOf(db.Stats(), selection)
	for i, window := range windows {
		progress(int64(i), int64(len(windows)))
		selection.MinTime, selection.MaxTime = window[0], window[1]
		stats, err := exportWindow(ctx, db, selection, dir)
		if err != nil {
			return blocks, samples, err
		}
		if stats.NumSamples > 0 {
			blocks, samples = blocks+1, samples+stats.NumSamples
		}
	}
	return blocks, samples, nil
}

// windowsOf returns the time ranges that may have samples. All before 1970 is
// one, and so is all after 2200, since stray timestamps can lie far apart.
func windowsOf(stats store.Stats, selection Selection) (windows [][2]int64) {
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

func (s Selection) series(ctx context.Context, q storage.Querier) storage.SeriesSet {
	var sets []storage.SeriesSet
	for _, matchers := range s.Selectors {
		sets = append(sets, q.Select(ctx, true, nil, matchers...))
	}
	// A series that several selectors match is the same in each.
	return storage.NewMergeSeriesSet(sets, 0, func(same ...storage.Series) storage.Series { return same[0] })
}

func exportWindow(ctx context.Context, db *store.Store, selection Selection, dir string) (tsdb.BlockStats, error) {
	q, err := db.Querier(selection.MinTime, selection.MaxTime)
	if err != nil {
		return tsdb.BlockStats{}, err
	}
	defer q.Close()
	return WriteBlock(ctx, dir, chunkenc.EncXOR, func() storage.SeriesSet { return selection.series(ctx, q) })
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
		if err = writeMeta(temporary, meta); err == nil {
			err = fileutil.Replace(temporary, final)
		}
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
		meta.Stats.NumSeries, meta.Stats.NumChunks = meta.Stats.NumSeries+1, meta.Stats.NumChunks+uint64(len(metas))
		for _, m := range metas {
			meta.Stats.NumSamples += uint64(m.Chunk.NumSamples())
		}
	}
	return set.Err()
}

func writeMeta(dir string, meta *tsdb.BlockMeta) error {
	text, err := json.MarshalIndent(meta, "", "\t")
	if err != nil {
		return err
	}
	if _, err := tombstones.WriteFile(slog.New(slog.DiscardHandler), dir, tombstones.NewMemTombstones()); err != nil {
		return err
	}
	return vfs.WriteFile(vfs.Disk{}, filepath.Join(dir, "meta.json"), bytes.NewReader(text))
}
