package vfs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// Disk is the operating system's file system.
type Disk struct{}

type diskFile struct{ *os.File }

func (f diskFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func openFile(path string, flags int) (File, error) {
	f, err := os.OpenFile(path, flags, 0o666)
	if err != nil {
		return nil, err
	}
	return diskFile{f}, nil
}

// Create implements FS.
func (Disk) Create(path string) (File, error) {
	return openFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC|os.O_APPEND)
}

// Open implements FS.
func (Disk) Open(path string) (File, error) { return openFile(path, os.O_RDONLY) }

// OpenForAppend implements FS.
func (Disk) OpenForAppend(path string) (File, error) { return openFile(path, os.O_RDWR|os.O_APPEND) }

// Rename implements FS.
func (Disk) Rename(from, to string) error { return os.Rename(from, to) }

// Link implements FS.
func (Disk) Link(from, to string) error { return os.Link(from, to) }

// Remove implements FS.
func (Disk) Remove(path string) error { return os.Remove(path) }

// Mkdir implements FS.
func (Disk) Mkdir(path string) error { return os.Mkdir(path, 0o777) }

// List implements FS.
func (Disk) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

// SyncDir implements FS.
func (Disk) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Space implements FS.
func (Disk) Space(dir string) (Space, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(dir, &stat); err != nil {
		return Space{}, &os.PathError{Op: "statfs", Path: dir, Err: err}
	}
	unit := uint64(stat.Bsize)
	return Space{Free: int64(stat.Bavail * unit), Total: int64(stat.Blocks * unit)}, nil
}

// Lock locks the directory itself. The kernel drops the lock with the process,
// so a crash leaves nothing to clean up.
func (Disk) Lock(dir string) (io.Closer, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked
		}
		return nil, &os.PathError{Op: "lock", Path: dir, Err: err}
	}
	return f, nil
}

// MakeDirs durably creates dir and any missing parents.
func MakeDirs(fs FS, dir string) error {
	parent := filepath.Dir(dir)
	err := fs.Mkdir(dir)
	if errors.Is(err, os.ErrNotExist) && parent != dir {
		err = MakeDirs(fs, parent)
		if err == nil {
			err = fs.Mkdir(dir)
		}
	}
	if errors.Is(err, os.ErrExist) {
		// Whoever made it may have died before syncing. The parent need not be ours to open.
		_ = fs.SyncDir(parent)
		return nil
	}
	if err != nil {
		return err
	}
	return fs.SyncDir(parent)
}
