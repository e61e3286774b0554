// Package promdir reads a Prometheus data directory or block without changing it.
package promdir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// Dir is an open data directory or block.
type Dir struct {
	// Blocks leaves out those that a compaction has replaced.
	Blocks []*tsdb.Block
	// MinTime and MaxTime bound the samples. Samples is about their number.
	MinTime, MaxTime, Samples int64
	// LogBytes is the size of the write-ahead logs and head chunks.
	LogBytes int64

	head    *tsdb.DB
	closers []io.Closer
	scratch string
}

func isBlock(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "meta.json"))
	return err == nil
}

// Open opens path. Prometheus's own warnings, as of a damaged log, go to logger.
func Open(ctx context.Context, path string, logger *slog.Logger) (*Dir, error) {
	d := &Dir{MinTime: math.MaxInt64, MaxTime: math.MinInt64}
	err := d.openBlocks(path, logger)
	if err == nil && !isBlock(path) {
		err = d.openHead(ctx, path, logger)
	}
	if err == nil && len(d.Blocks) == 0 && d.head == nil {
		err = fmt.Errorf("%s is neither a Prometheus block, with a meta.json, nor a data directory with blocks or a wal", path)
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Dir) openBlocks(path string, logger *slog.Logger) error {
	dirs := []string{path}
	if !isBlock(path) {
		entries, err := os.ReadDir(path)
		if err != nil {
			return err
		}
		dirs = nil
		for _, entry := range entries {
			if _, err := ulid.ParseStrict(entry.Name()); err == nil {
				dirs = append(dirs, filepath.Join(path, entry.Name()))
			}
		}
	}
	replaced := map[ulid.ULID]bool{}
	for _, dir := range dirs {
		b, err := tsdb.OpenBlock(logger, dir, nil, nil)
		if err != nil {
			return fmt.Errorf("open the block %s: %w", dir, err)
		}
		d.Blocks, d.closers = append(d.Blocks, b), append(d.closers, b)
		for _, parent := range b.Meta().Compaction.Parents {
			replaced[parent.ULID] = true
		}
	}
	d.Blocks = slices.DeleteFunc(d.Blocks, func(b *tsdb.Block) bool { return replaced[b.Meta().ULID] || b.Meta().Compaction.Deletable })
	for _, b := range d.Blocks {
		d.MinTime, d.MaxTime, d.Samples = min(d.MinTime, b.MinTime()), max(d.MaxTime, b.MaxTime()), d.Samples+int64(b.Meta().Stats.NumSamples)
	}
	return nil
}

// Close releases the directory and removes the copy of its log.
func (d *Dir) Close() (err error) {
	for _, c := range d.closers {
		err = errors.Join(err, c.Close())
	}
	if d.scratch != "" {
		err = errors.Join(err, os.RemoveAll(d.scratch))
	}
	return err
}

var anySeries = labels.MustNewMatcher(labels.MatchEqual, boundaryLabel, "")

// Each passes add every series in label order, with its samples from mint to
// maxt, less those under tombstones. read is told how many samples go by.
func (d *Dir) Each(ctx context.Context, mint, maxt int64, read func(samples int), add func(labels.Labels, chunk.Source) error) error {
	var queriers []storage.Querier
	defer func() {
		for _, q := range queriers {
			_ = q.Close() // they only read
		}
	}()
	for _, b := range d.Blocks {
		if b.OverlapsClosedInterval(mint, maxt) {
			q, err := tsdb.NewBlockQuerier(b, mint, maxt)
			if err != nil {
				return err
			}
			queriers = append(queriers, q)
		}
	}
	if d.head != nil {
		q, err := d.head.Querier(mint, maxt)
		if err != nil {
			return err
		}
		queriers = append(queriers, q)
	}
	set := storage.NewMergeQuerier(queriers, nil, storage.ChainedSeriesMerge).Select(ctx, true, nil, anySeries)
	src := &source{read: read}
	for set.Next() {
		src.it = set.At().Iterator(src.it)
		src.next = src.it.Next()
		if err := add(set.At().Labels().WithoutEmpty(), src); err != nil {
			return err
		}
	}
	return set.Err()
}

// source turns Prometheus's iterator into batches.
type source struct {
	it   chunkenc.Iterator
	next chunkenc.ValueType
	read func(samples int)
}

const batchSamples = 512

// keptHint drops "no reset", which queries work out afresh and which would
// only make layouts differ.
func keptHint(hint histogram.CounterResetHint) histogram.CounterResetHint {
	if hint == histogram.NotCounterReset {
		return histogram.UnknownCounterReset
	}
	return hint
}

func (s *source) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if s.next == chunkenc.ValNone {
		return nil, s.it.Err()
	}
	buf.Reset()
	for buf.Type = s.next; s.next == buf.Type && buf.Len() < batchSamples; s.next = s.it.Next() {
		buf.Times, buf.Starts = append(buf.Times, s.it.AtT()), append(buf.Starts, s.it.AtST())
		switch s.next {
		case chunkenc.ValHistogram:
			_, h := s.it.AtHistogram(new(histogram.Histogram))
			h.CounterResetHint = keptHint(h.CounterResetHint)
			buf.Histograms = append(buf.Histograms, h)
		case chunkenc.ValFloatHistogram:
			_, h := s.it.AtFloatHistogram(new(histogram.FloatHistogram))
			h.CounterResetHint = keptHint(h.CounterResetHint)
			buf.FloatHistograms = append(buf.FloatHistograms, h)
		default:
			_, v := s.it.At()
			buf.Floats = append(buf.Floats, v)
		}
	}
	s.read(buf.Len())
	return buf, nil
}
