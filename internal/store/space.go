package store

import (
	"cmp"
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
)

// diskRoom is the free bytes, and those below which writes are refused.
type diskRoom struct{ free, reserve int64 }

// freeFloor returns the bytes that are kept free whatever the store does.
func (p *parts) freeFloor(disk vfs.Space) int64 {
	return cmp.Or(p.settings.Load().MinFreeBytes, min(disk.Total/20, 1<<30))
}

// diskRoom keeps enough to flush the head and to rewrite the largest block.
// logBytes is an upper bound on the blocks that the head's samples make.
func (p *parts) diskRoom(st *catalog.State, logBytes int64) (diskRoom, error) {
	disk, err := p.dir.FS.Space(p.dir.Root)
	var largest int64
	for i := range st.Manifest.Blocks {
		if b := &st.Manifest.Blocks[i]; !b.Evicted {
			largest = max(largest, b.Left(b.Size))
		}
	}
	// A rewrite in progress is using the room that is kept for one.
	forRewrite := max(largest-p.compactor.Claimed(), 0)
	return diskRoom{free: disk.Free, reserve: p.freeFloor(disk) + forRewrite + logBytes}, err
}

func (r diskRoom) isShort() bool { return r.free <= r.reserve }

func (r diskRoom) refusal(dir string) error {
	return fmt.Errorf("the disk is nearly full: %s is free under %s and %s is kept for flushing and merging; "+
		"free some space, lower retention or set storage.min_free_space", units.Bytes(r.free), dir, units.Bytes(r.reserve))
}

// jobLimits returns the bounds of the compactor's jobs.
func (p *parts) jobLimits(logBytes int64) compact.Limits {
	settings := p.settings.Load()
	disk, _ := p.dir.FS.Space(p.dir.Root) // the job will meet the same error
	return compact.Limits{ShardBytes: settings.MaxBlockBytes, MergeBytes: settings.MergeBytes, ReservedBytes: p.freeFloor(disk) + logBytes}
}
