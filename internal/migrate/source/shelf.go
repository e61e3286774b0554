package source

import (
	"context"
	"os"
	"path"
	"path/filepath"
)

// shelf is where blocks lie. Paths are below its root, with slashes.
type shelf interface {
	// list returns the names in a directory. Those of directories end with a slash.
	list(ctx context.Context, dir string) ([]string, error)
	read(ctx context.Context, file string) ([]byte, error)
	// withLocal calls use with the path of a block on the local disk.
	withLocal(ctx context.Context, dir string, use func(local string) error) error
}

// folder is a shelf on the local disk.
type folder string

func (f folder) path(below string) string { return filepath.Join(string(f), filepath.FromSlash(below)) }

func (f folder) list(_ context.Context, dir string) (names []string, _ error) {
	entries, err := os.ReadDir(f.path(dir))
	for _, entry := range entries {
		name := entry.Name()
		// Not the entry's own type, which for a link says nothing.
		if info, err := os.Stat(f.path(path.Join(dir, name))); err == nil && info.IsDir() {
			name += "/"
		}
		names = append(names, name)
	}
	return names, err
}

func (f folder) read(_ context.Context, file string) ([]byte, error) {
	return os.ReadFile(f.path(file))
}

func (f folder) withLocal(_ context.Context, dir string, use func(string) error) error {
	return use(f.path(dir))
}
