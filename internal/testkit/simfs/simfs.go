// Package simfs is a disk in memory for tests. It can lose power, fail any
// operation and fill up. It promises what POSIX does and no more: data is
// durable after its file's Sync, and a name after its directory's.
package simfs

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// Op is an operation that changes the disk.
type Op struct {
	Kind string // create, write, sync, truncate, rename, link, remove, mkdir or syncdir
	Path string
}

// Verdict is what becomes of an Op.
type Verdict int

// The verdicts. Skip reports success for a sync that is not done.
const (
	Proceed Verdict = iota
	Fail
	Skip
)

// FS implements vfs.FS.
type FS struct {
	mu       sync.Mutex
	names    map[string]*inode
	durable  map[string]*inode
	pending  []nameChange // not yet durable, in order
	locked   map[string]bool
	capacity int64
	hook     func(Op) Verdict
}

// nameChange happens whole or not at all.
type nameChange struct {
	removed, added string
	inode          *inode
}

func (c nameChange) dir() string { return filepath.Dir(max(c.removed, c.added)) }

func (c nameChange) applyTo(names map[string]*inode) {
	if delete(names, c.removed); c.added != "" {
		names[c.added] = c.inode
	}
}

// New returns an empty disk of a terabyte, with only the directory "/".
func New() *FS {
	root := map[string]*inode{"/": {isDir: true}}
	return &FS{names: root, durable: maps.Clone(root), locked: map[string]bool{}, capacity: 1 << 40}
}

// SetHook has hook judge each Op before it happens. It may call Crash.
func (fs *FS) SetHook(hook func(Op) Verdict) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.hook = hook
}

// SetCapacity sets the size of the disk.
func (fs *FS) SetCapacity(bytes int64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.capacity = bytes
}

// do runs an operation under the lock, as the hook allows. failed may be nil.
func (fs *FS) do(op Op, run func() error, failed func()) error {
	fs.mu.Lock()
	hook := fs.hook
	fs.mu.Unlock()
	verdict := Proceed
	if hook != nil {
		verdict = hook(op)
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	var err error
	switch verdict {
	case Proceed:
		err = run()
	case Fail:
		if err = syscall.EIO; failed != nil {
			failed()
		}
	}
	if err != nil {
		return &os.PathError{Op: op.Kind, Path: op.Path, Err: err}
	}
	return nil
}

func (fs *FS) change(c nameChange) {
	c.applyTo(fs.names)
	fs.pending = append(fs.pending, c)
}

func (fs *FS) add(path string, n *inode) error {
	switch {
	case fs.names[path] != nil:
		return syscall.EEXIST
	case n == nil || fs.names[filepath.Dir(path)] == nil:
		return syscall.ENOENT
	}
	fs.change(nameChange{added: path, inode: n})
	return nil
}

// Create implements vfs.FS.
func (fs *FS) Create(path string) (vfs.File, error) {
	f := &file{fs: fs, path: path, inode: &inode{}}
	err := fs.do(Op{"create", path}, func() error {
		if existing := fs.names[path]; existing != nil {
			f.inode = existing
			existing.truncate(0)
			return nil
		}
		return fs.add(path, f.inode)
	}, nil)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Open implements vfs.FS.
func (fs *FS) Open(path string) (vfs.File, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.names[path] == nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	return &file{fs: fs, path: path, inode: fs.names[path]}, nil
}

// OpenForAppend implements vfs.FS.
func (fs *FS) OpenForAppend(path string) (vfs.File, error) { return fs.Open(path) }

// Rename implements vfs.FS.
func (fs *FS) Rename(from, to string) error {
	return fs.do(Op{"rename", to}, func() error { return fs.unlink(from, to) }, nil)
}

// Remove implements vfs.FS.
func (fs *FS) Remove(path string) error {
	return fs.do(Op{"remove", path}, func() error { return fs.unlink(path, "") }, nil)
}

func (fs *FS) unlink(path, newName string) error {
	if fs.names[path] == nil {
		return syscall.ENOENT
	}
	fs.change(nameChange{path, newName, fs.names[path]})
	return nil
}

// Link implements vfs.FS.
func (fs *FS) Link(from, to string) error {
	return fs.do(Op{"link", to}, func() error { return fs.add(to, fs.names[from]) }, nil)
}

// Mkdir implements vfs.FS.
func (fs *FS) Mkdir(path string) error {
	return fs.do(Op{"mkdir", path}, func() error { return fs.add(path, &inode{isDir: true}) }, nil)
}

// List implements vfs.FS.
func (fs *FS) List(dir string) (names []string, _ error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.names[dir] == nil {
		return nil, &os.PathError{Op: "list", Path: dir, Err: syscall.ENOENT}
	}
	for path := range fs.names {
		if filepath.Dir(path) == dir && path != dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements vfs.FS.
func (fs *FS) SyncDir(dir string) error {
	return fs.do(Op{"syncdir", dir}, func() error {
		fs.pending = slices.DeleteFunc(fs.pending, func(c nameChange) bool {
			if c.dir() == dir {
				c.applyTo(fs.durable)
			}
			return c.dir() == dir
		})
		return nil
	}, nil)
}

func (fs *FS) free() int64 {
	free, counted := fs.capacity, map[*inode]bool{}
	for _, n := range fs.names {
		if !counted[n] {
			counted[n], free = true, free-int64(len(n.data))
		}
	}
	return max(free, 0)
}

// Space implements vfs.FS.
func (fs *FS) Space(string) (vfs.Space, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return vfs.Space{Free: fs.free(), Total: fs.capacity}, nil
}

type unlocker func()

func (u unlocker) Close() error { u(); return nil }

// Lock implements vfs.FS.
func (fs *FS) Lock(dir string) (io.Closer, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.locked[dir] {
		return nil, vfs.ErrLocked
	}
	fs.locked[dir] = true
	return unlocker(func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		delete(fs.locked, dir)
	}), nil
}
