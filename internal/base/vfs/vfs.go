// Package vfs is the store's only way to the disk, so that tests can put one
// in its place that loses power or fills up.
package vfs

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
)

// TempSuffix marks files that are still being written. They are removed at start-up.
const TempSuffix = ".tmp"

// ErrLocked reports a directory that another process has locked.
var ErrLocked = errors.New("locked by another process")

// ErrUnsettled reports a file that replaced another but may not have durably.
var ErrUnsettled = errors.New("the new file is in place but not synced")

// File is an open file. Writes append.
type File interface {
	io.Writer
	io.ReaderAt
	io.Closer
	Sync() error
	Truncate(size int64) error
	Size() (int64, error)
}

// Space is the size of a file system and what is left of it, in bytes.
type Space struct{ Free, Total int64 }

// FS is a file system. Nothing is durable before Sync, for a file's contents,
// or SyncDir, for the names in a directory.
type FS interface {
	// Create makes an empty file, or empties an existing one.
	Create(path string) (File, error)
	Open(path string) (File, error)
	OpenForAppend(path string) (File, error)
	Rename(from, to string) error
	Link(from, to string) error
	Remove(path string) error
	Mkdir(path string) error
	// List returns the sorted names in a directory.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	Space(dir string) (Space, error)
	// Lock takes an exclusive lock on a directory until the closer is closed.
	Lock(dir string) (io.Closer, error)
}

// Publish syncs and closes f, which was created as path + TempSuffix, and makes
// it appear at path, whole or not at all.
func Publish(fs FS, f File, path string) error {
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := fs.Rename(path+TempSuffix, path); err != nil {
		return err
	}
	if err := fs.SyncDir(filepath.Dir(path)); err != nil {
		return fmt.Errorf("%w: %w", ErrUnsettled, err)
	}
	return nil
}

// WriteFile durably replaces the file at path.
func WriteFile(fs FS, path string, contents io.Reader) error {
	f, err := fs.Create(path + TempSuffix)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, contents)
	if err != nil {
		_ = f.Close()
	} else {
		err = Publish(fs, f, path)
	}
	if err != nil {
		_ = fs.Remove(path + TempSuffix)
	}
	return err
}

// ReadFile returns the contents of the file at path.
func ReadFile(fs FS, path string) ([]byte, error) {
	f, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	contents := make([]byte, size)
	_, err = io.ReadFull(io.NewSectionReader(f, 0, size), contents)
	return contents, err
}
