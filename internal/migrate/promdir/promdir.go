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
	Blocks []*tsdb.Block
	// LogBytes is the size of the write-ahead logs and head chunks.
	LogBytes int64

	head    *tsdb.DB
	closers []io.Closer
	scratch string
}

// Open opens a data directory with all its blocks. Prometheus's own warnings, as
// of a damaged log, go to logger.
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
	return OpenWith(ctx, path, blockDirs, logger)
}

// OpenWith is Open with the given blocks, in their order.
func OpenWith(ctx context.Context, path string, blockDirs []string, logger *slog.Logger) (*Dir, error) {
	d := &Dir{}
	err := d.openBlocks(blockDirs, logger)
	if err == nil {
		err = d.openHead(ctx, path, logger)
	}
	if err != nil {
		closeErr := d.Close()
		return nil, errors.Join(err, closeErr)
	}
	return d, nil
}

func (d *Dir) openBlocks(dirs []string, logger *slog.Logger) error {
	for _, dir := range dirs {
		b, err := tsdb.OpenBlock(logger, dir, nil, nil)
		if err != nil {
			return fmt.Errorf("open the block %s: %w", dir, err)
		}
		d.Blocks = append(d.Blocks, b)
		d.closers = append(d.closers, b)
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
