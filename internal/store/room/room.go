// Package room is the one account of a store's disk: what writes, imports and jobs may still take of it.
package room

import (
	"cmp"
	"fmt"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// A merge reads at most this share of the disk, so that there is room to rewrite any block.
const mergeShare = 10

// Account is safe for concurrent use.
type Account struct {
	Catalog *catalog.Catalog
	// MinFree returns storage.min_free_space, or zero for the default.
	MinFree func() int64
	// LogBytes returns the size of the write-ahead log, which bounds that of the blocks that it makes.
	LogBytes func() int64

	mu      sync.Mutex // guards claimed
	claimed int64
}

// Balance is the account at one moment, in bytes.
type Balance struct {
	Free, Total int64
	// Floor is kept free whatever the store does.
	Floor int64
	// Log is kept for a flush, and Largest to rewrite the largest block.
	Log, Largest int64
	// Claimed is what the jobs in progress may still write.
	Claimed int64

	dir string
}

// Balance looks at the disk.
func (a *Account) Balance() (Balance, error) {
	st, dir := a.Catalog.Current(), a.Catalog.Dir
	if st == nil {
		return Balance{}, catalog.ErrClosed
	}
	disk, err := dir.FS.Space(dir.Root)
	b := Balance{Free: disk.Free, Total: disk.Total, Floor: cmp.Or(a.MinFree(), min(disk.Total/20, 1<<30)), Log: a.LogBytes(), dir: dir.Root}
	for i := range st.Manifest.Blocks {
		if block := &st.Manifest.Blocks[i]; !block.Evicted {
			b.Largest = max(b.Largest, block.Left(block.Size))
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	b.Claimed = a.claimed
	return b, err
}

// Claim checks that the disk has room for a job, and keeps others from counting on it.
func (a *Account) Claim(bytes int64) (release func(), _ error) {
	dir := a.Catalog.Dir
	disk, err := dir.FS.Space(dir.Root)
	if err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if free := disk.Free - a.claimed; free < bytes {
		return nil, fmt.Errorf("it needs %s, and %s is free under %s: free some space", units.Bytes(bytes), units.Bytes(free), dir.Root)
	}
	a.claimed += bytes
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.claimed -= bytes
	}, nil
}

// Reserve returns the free bytes below which writes are refused. A rewrite in
// progress is using the room that is kept for one.
func (b *Balance) Reserve() int64 { return b.Floor + max(b.Largest-b.Claimed, 0) + b.Log }

// CheckWrite says why there is no room for a write.
func (b *Balance) CheckWrite() error {
	if b.Free > b.Reserve() {
		return nil
	}
	return fmt.Errorf("the disk is nearly full: %s is free under %s and %s is kept for flushing and merging; "+
		"free some space, lower retention or set storage.min_free_space", units.Bytes(b.Free), b.dir, units.Bytes(b.Reserve()))
}

// Spare returns what imports and caches may take. They stop a quarter above the reserve, so as not to be what ends the writes.
func (b *Balance) Spare() int64 { return b.Free - b.Reserve() - b.Reserve()/4 }

// CheckImport says why there is no room for more of an import.
func (b *Balance) CheckImport() error {
	if b.Spare() > 0 {
		return nil
	}
	return fmt.Errorf("%s is free under %s and %s is kept for writes and merges; free some space or set storage.min_free_space",
		units.Bytes(b.Free), b.dir, units.Bytes(b.Free-b.Spare()))
}

// IsFull reports whether writes would be refused even after a flush, which gives the log's room back.
func (b *Balance) IsFull() bool { return b.Free+b.Log <= b.Reserve()-b.Log }

// ForMerge returns the most that a merge may read.
func (b *Balance) ForMerge() int64 {
	return min(b.Total/mergeShare, (b.Free-b.Floor-b.Log-b.Claimed)*3/4)
}
