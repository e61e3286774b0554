package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Dir is a data directory.
type Dir struct {
	FS     vfs.FS
	Root   string
	Logger log.Logger
	// ReadOnly forbids changing a byte of it.
	ReadOnly bool

	nextFile atomic.Uint64
}

// Path returns the path of a file in the directory.
func (d *Dir) Path(name string) string { return filepath.Join(d.Root, name) }

// NewFileID returns a name that no file has had.
func (d *Dir) NewFileID() manifest.FileID {
	return manifest.FileID{Number: d.nextFile.Add(1) - 1, Salt: rand.Uint32()}
}

// NextFile returns a number above that of every file so far.
func (d *Dir) NextFile() uint64 { return d.nextFile.Load() }

// SkipTo makes new files take numbers from the given one on. It is for opening.
func (d *Dir) SkipTo(number uint64) { d.nextFile.Store(max(d.nextFile.Load(), number, 1)) }

// Warn logs a failure that loses nothing.
func (d *Dir) Warn(message string, err error) {
	_ = level.Warn(d.Logger).Log("msg", message, "err", err)
}

// Remove deletes files that nothing needs. Any that stay are removed at the next start.
func (d *Dir) Remove(names ...string) {
	for _, name := range names {
		if err := d.FS.Remove(d.Path(name)); err != nil {
			d.Warn("Could not remove a file that is no longer needed", err)
		}
	}
}

// LinkOrCopy makes a file appear at a second path. It copies only where the
// file system has no hard links.
func (d *Dir) LinkOrCopy(name, to string) error {
	err := d.FS.Link(d.Path(name), to)
	if err == nil || errors.Is(err, os.ErrExist) {
		return err
	}
	f, err := d.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return err
	}
	return vfs.WriteFile(d.FS, to, io.NewSectionReader(f, 0, size))
}

func writeManifest(fs vfs.FS, dir string, m *manifest.Manifest) error {
	if err := vfs.WriteFile(fs, filepath.Join(dir, manifest.FileName), bytes.NewReader(m.Encode())); err != nil {
		return fmt.Errorf("write the manifest: %w", err)
	}
	return nil
}

// Open opens a file that the manifest names, which may lack its final name.
func (d *Dir) Open(name string) (vfs.File, error) {
	f, err := d.FS.Open(d.Path(name))
	if errors.Is(err, os.ErrNotExist) {
		if f, err := d.FS.Open(d.Path(name + manifest.NewSuffix)); err == nil {
			return f, nil
		}
	}
	return f, err
}

// ReadFile returns the contents of a file that Open would open.
func (d *Dir) ReadFile(name string) ([]byte, error) {
	contents, err := vfs.ReadFile(d.FS, d.Path(name))
	if errors.Is(err, os.ErrNotExist) {
		if contents, err := vfs.ReadFile(d.FS, d.Path(name+manifest.NewSuffix)); err == nil {
			return contents, nil
		}
	}
	return contents, err
}
