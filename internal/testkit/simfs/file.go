package simfs

import (
	"io"
	"os"
	"slices"
	"syscall"
)

type inode struct {
	isDir        bool
	data, synced []byte
	// dropped is the range whose sync failed. As on Linux, it stays readable
	// but no later sync writes it.
	droppedFrom, droppedTo int
}

func (n *inode) truncate(size int) {
	n.data = slices.Clone(n.data[:min(size, len(n.data))])
	n.droppedFrom, n.droppedTo = min(n.droppedFrom, size), min(n.droppedTo, size)
}

type file struct {
	fs     *FS
	path   string
	inode  *inode
	closed bool
}

func (f *file) Write(b []byte) (n int, _ error) {
	err := f.fs.do(Op{"write", f.path}, func() error {
		n = int(min(int64(len(b)), f.fs.free()))
		if f.inode.data = append(f.inode.data, b[:n]...); n < len(b) {
			return syscall.ENOSPC
		}
		return nil
	}, func() {
		n = len(b) / 2
		f.inode.data = append(f.inode.data, b[:n]...)
	})
	return n, err
}

func (f *file) Sync() error {
	n := f.inode
	return f.fs.do(Op{"sync", f.path}, func() error {
		n.synced = slices.Clone(n.data)
		clear(n.synced[n.droppedFrom:n.droppedTo])
		return nil
	}, func() { n.droppedFrom, n.droppedTo = min(len(n.synced), len(n.data)), len(n.data) })
}

func (f *file) Truncate(size int64) error {
	return f.fs.do(Op{"truncate", f.path}, func() error { f.inode.truncate(int(size)); return nil }, nil)
}

func (f *file) ReadAt(dst []byte, offset int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return 0, os.ErrClosed
	}
	if n := copy(dst, f.inode.data[min(offset, int64(len(f.inode.data))):]); n < len(dst) {
		return n, io.EOF
	}
	return len(dst), nil
}

func (f *file) Size() (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return int64(len(f.inode.data)), nil
}

func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	f.closed = true
	return nil
}
