package migrate

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
)

// CheckSource fails for a source that is missing, or that the store would lie
// inside. storePath is "" for a store that is not local.
func CheckSource(name, storePath string) error {
	if err := source.Check(name); err != nil {
		return err
	}
	info, notLocal := os.Stat(name)
	if notLocal != nil || storePath == "" {
		return nil
	}
	dir, err := filepath.Abs(storePath)
	if err != nil {
		return err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if ancestor, missing := os.Stat(dir); missing == nil && os.SameFile(info, ancestor) {
			return fmt.Errorf("--storage.path %s lies within %s, which must stay untouched: choose a directory outside it", storePath, name)
		}
	}
	return nil
}
