package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/rebuild"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
)

// Rebuild makes a new manifest for the store in dir, which must not be open.
func Rebuild(ctx context.Context, dir string, options Options) (rebuild.Report, error) {
	options = options.withDefaults()
	if options.Bucket == nil { // without one, a directory that is not there is a slip
		if _, err := options.FS.List(dir); err != nil {
			return rebuild.Report{}, fmt.Errorf("open the data directory (--storage.path): %w", err)
		}
	}
	lock, err := lockDir(dir, &options)
	if err != nil {
		return rebuild.Report{}, err
	}
	defer lock.Close()
	// It may count samples of blocks that are gone.
	if err := options.FS.Remove(filepath.Join(dir, tally.FileName)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return rebuild.Report{}, err
	}
	return rebuild.Run(ctx, &catalog.Dir{FS: options.FS, Root: dir, Logger: options.Logger}, options.Bucket, options.Now())
}
