package store

import (
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// diskRoom is the free bytes, and those below which writes are refused.
type diskRoom struct{ free, reserve int64 }

// diskRoom keeps enough to flush the head and to rewrite the largest block.
// logBytes is an upper bound on the blocks that the head's samples make.
func (p *parts) diskRoom(st *catalog.State, logBytes int64) (diskRoom, error) {
	disk, err := p.dir.FS.Space(p.dir.Root)
	floor := p.settings.Load().MinFreeBytes
	if floor == 0 {
		floor = min(disk.Total/20, 1<<30)
	}
	var largest int64
	for i := range st.Manifest.Blocks {
		if b := &st.Manifest.Blocks[i]; !b.Evicted {
			largest = max(largest, b.Size)
		}
	}
	return diskRoom{free: disk.Free, reserve: floor + largest + logBytes}, err
}

func (r diskRoom) isShort() bool { return r.free <= r.reserve }

func (r diskRoom) refusal(dir string) error {
	return fmt.Errorf("the disk is nearly full: %s is free under %s and %s is kept for flushing and merging; "+
		"free some space, lower retention or set storage.min_free_space", units.Bytes(r.free), dir, units.Bytes(r.reserve))
}
