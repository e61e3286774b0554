// Package migrate moves data between a store and Prometheus's formats.
package migrate

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Progress is told how much of the work is done.
type Progress func(done, total int64)

// Import copies a Prometheus data directory or block, or a file of OpenMetrics
// text, into db and returns the number of samples. Importing again changes
// nothing: each sample overwrites itself.
func Import(ctx context.Context, db *store.Store, path string, logger *slog.Logger, progress Progress) (samples int64, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	if !info.IsDir() {
		return importOpenMetrics(ctx, db, path, info.Size(), progress)
	}
	dir, err := promdir.Open(ctx, path, logger)
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	count := func(n int) {
		samples += int64(n)
		progress(samples, dir.Samples)
	}
	err = db.Import(ctx, dir.MinTime, dir.MaxTime, func(mint, maxt int64, add store.AddSeries) error {
		return dir.Each(ctx, mint, maxt, count, add)
	})
	if err != nil {
		return 0, fmt.Errorf("import %s: %w", path, err)
	}
	return samples, nil
}

// CheckSource fails for a source that is missing, or that the store would lie inside.
func CheckSource(source, storePath string) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(storePath)
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if ancestor, missing := os.Stat(dir); missing == nil && os.SameFile(info, ancestor) {
			return fmt.Errorf("--storage.path %s lies within %s, which must stay untouched: choose a directory outside it", storePath, source)
		}
	}
	return err
}
