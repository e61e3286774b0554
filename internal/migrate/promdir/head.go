package promdir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// boundaryLabel marks the one series that is not the user's. See writeBoundary.
const boundaryLabel = "__dexor_boundary__"

// openHead replays a copy of the log with Prometheus's own code, which would
// write to the original.
func (d *Dir) openHead(ctx context.Context, path string, logger *slog.Logger) (err error) {
	if _, err := os.Stat(filepath.Join(path, "wal")); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	d.scratch, err = os.MkdirTemp("", "dexor-wal-")
	if err != nil {
		return fmt.Errorf("reading a write-ahead log takes a copy of it in $TMPDIR: %w", err)
	}
	for _, name := range []string{"chunks_head", "wal", "wbl"} {
		if _, err := os.Stat(filepath.Join(path, name)); errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err := os.CopyFS(filepath.Join(d.scratch, name), os.DirFS(filepath.Join(path, name))); err != nil {
			return fmt.Errorf("copy %s to $TMPDIR: %w", filepath.Join(path, name), err)
		}
	}
	d.LogBytes, err = DirSize(d.scratch)
	if err != nil {
		return err
	}
	if err := d.mendLogs(); err != nil {
		return fmt.Errorf("check the write-ahead log of %s: %w", path, err)
	}
	if err := d.writeBoundary(ctx, logger); err != nil {
		return err
	}
	options := tsdb.DefaultOptions()
	options.RetentionDuration, options.OutOfOrderTimeWindow, options.EnableSTStorage = 0, math.MaxInt64/4, true
	options.FloatChunkEncoding, options.EnableHistogramSTEncoding = chunkenc.EncXOR2, true
	counters := prometheus.NewRegistry()
	d.head, err = tsdb.Open(d.scratch, logger, counters, options, nil)
	if err != nil {
		return fmt.Errorf("replay the write-ahead log of %s: %w", path, err)
	}
	d.head.DisableCompactions()
	d.closers = append(d.closers, d.head)
	return d.noteReplay(counters)
}

// writeBoundary gives the copy a tiny block that ends where the real ones do.
// Prometheus then skips the part of the log that those cover, which may hold
// samples that have since been deleted from them.
func (d *Dir) writeBoundary(ctx context.Context, logger *slog.Logger) error {
	end := int64(math.MinInt64)
	for _, b := range d.Blocks {
		if b == nil {
			continue
		}
		if meta := b.Meta(); !meta.Compaction.FromOutOfOrder() && !meta.Compaction.FromStaleSeries() {
			end = max(end, meta.MaxTime)
		}
	}
	if end == math.MinInt64 {
		return nil
	}
	w, err := tsdb.NewBlockWriter(logger, d.scratch, tsdb.DefaultBlockDuration)
	if err != nil {
		return err
	}
	defer w.Close()
	appender := w.Appender(ctx)
	if _, err := appender.Append(0, labels.FromStrings(boundaryLabel, "1"), end-1, 0); err != nil {
		return err
	}
	if err := appender.Commit(); err != nil {
		return err
	}
	_, err = w.Flush(ctx)
	return err
}

// DirSize returns the bytes of all files under dir.
func DirSize(dir string) (size int64, _ error) {
	err := filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}
