// Package promdir reads a Prometheus data directory without changing it.
package promdir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// Dir is an open data directory.
type Dir struct {
	// Blocks has nil for one that cannot be opened.
	Blocks []*tsdb.Block
	// Losses says what cannot be read, of blocks and of the log.
	Losses []string
	// LogBytes is the size of the write-ahead logs and head chunks.
	LogBytes int64

	head    *tsdb.DB
	closers []io.Closer
	scratch string
}

// Open opens a data directory with all its blocks, and fails if any of it
// cannot be read. Prometheus's own warnings go to logger.
func Open(ctx context.Context, path string, logger *slog.Logger) (*Dir, error) {
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	var blockDirs []string
	for _, entry := range entries {
		if _, err := ulid.ParseStrict(entry.Name()); err == nil {
			blockDirs = append(blockDirs, filepath.Join(path, entry.Name()))
		}
	}
	d, err := OpenWith(ctx, path, blockDirs, logger)
	if err == nil && len(d.Losses) > 0 {
		return nil, errors.Join(fmt.Errorf("%s: %s", path, d.Losses[0]), d.Close())
	}
	return d, err
}

// OpenWith opens what it can of the given blocks, in their order, and of the log.
func OpenWith(ctx context.Context, path string, blockDirs []string, logger *slog.Logger) (*Dir, error) {
	d := &Dir{}
	for _, dir := range blockDirs {
		b, err := tsdb.OpenBlock(logger, dir, nil, nil)
		if err != nil {
			d.losef("the block %s cannot be opened: %v", filepath.Base(dir), err)
		} else {
			d.closers = append(d.closers, b)
		}
		d.Blocks = append(d.Blocks, b)
	}
	if err := d.openHead(ctx, path, logger); err != nil {
		closeErr := d.Close()
		return nil, errors.Join(err, closeErr)
	}
	return d, nil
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

// EachInLog passes visit every series of the write-ahead log, with its chunks
// from mint to maxt, less what is under tombstones.
func (d *Dir) EachInLog(ctx context.Context, mint, maxt int64, visit func(labels.Labels, chunks.Iterator) error) error {
	if d.head == nil {
		return nil
	}
	q, err := d.head.ChunkQuerier(mint, maxt)
	if err != nil {
		return err
	}
	defer q.Close()
	set := q.Select(ctx, true, nil, anySeries)
	for set.Next() {
		if err := visit(set.At().Labels(), set.At().Iterator(nil)); err != nil {
			return err
		}
	}
	return set.Err()
}
