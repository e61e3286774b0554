package simfs

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
)

// sectorSize is tiny, so that small files tear in interesting ways.
const sectorSize = 16

// Crash returns the disk as it might be after a power cut now. Each unsynced
// change of a name is kept with chance keepNames, in any combination, and each
// unsynced sector with chance keepData. fs itself goes on unharmed.
func (fs *FS) Crash(rng *rand.Rand, keepNames, keepData float64) *FS {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	names := maps.Clone(fs.durable)
	for _, c := range fs.pending {
		if rng.Float64() < keepNames {
			c.applyTo(names)
		}
	}
	after, copies := New(), map[*inode]*inode{}
	for _, path := range slices.Sorted(maps.Keys(names)) {
		n := names[path]
		if after.names[filepath.Dir(path)] == nil {
			continue
		}
		if copies[n] == nil {
			data := n.afterCrash(rng, keepData)
			copies[n] = &inode{isDir: n.isDir, data: data, synced: slices.Clone(data)}
		}
		after.names[path] = copies[n]
	}
	after.durable, after.capacity = maps.Clone(after.names), fs.capacity
	return after
}

func (n *inode) afterCrash(rng *rand.Rand, keep float64) []byte {
	if bytes.Equal(n.data, n.synced) {
		return slices.Clone(n.data)
	}
	size := len(n.synced)
	if rng.Float64() < keep {
		size = len(n.data)
	} else if keep > 0 {
		size = min(size, len(n.data)) + rng.IntN(max(size-len(n.data), len(n.data)-size)+1)
	}
	data := make([]byte, size)
	copy(data, n.synced)
	for at := 0; at < min(size, len(n.data)); at += sectorSize {
		if rng.Float64() < keep {
			copy(data[at:], n.data[at:min(at+sectorSize, len(n.data))])
		}
	}
	return data
}

// Kill returns the disk as a new process finds it after kill -9: all is there,
// but what was not synced still is not.
func (fs *FS) Kill() *FS {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	after, copies := New(), map[*inode]*inode{nil: nil}
	copyOf := func(n *inode) *inode {
		if _, done := copies[n]; !done {
			copies[n] = &inode{n.isDir, slices.Clone(n.data), slices.Clone(n.synced), n.droppedFrom, n.droppedTo}
		}
		return copies[n]
	}
	for path, n := range fs.names {
		after.names[path] = copyOf(n)
	}
	for path, n := range fs.durable {
		after.durable[path] = copyOf(n)
	}
	for _, c := range fs.pending {
		after.pending = append(after.pending, nameChange{c.removed, c.added, copyOf(c.inode)})
	}
	return after
}

// Edit changes a file's durable contents in place, as a faulty disk does.
func (fs *FS) Edit(path string, change func([]byte) []byte) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := fs.names[path]
	n.data = change(n.data)
	n.synced = slices.Clone(n.data)
}
