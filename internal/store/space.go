package store

import (
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// A merge reads at most this share of the disk, or of the size limit, so that
// there is room to rewrite any block and size retention works in small steps.
const mergeShare = 10

// reserve returns the free bytes below which writes are refused: enough to
// flush the head and to rewrite the largest block.
func (s *Store) reserve(st *state, disk vfs.Space) int64 {
	floor := s.settings.Load().MinFreeBytes
	if floor == 0 {
		floor = min(disk.Total/20, 1<<30)
	}
	var largest int64
	for i := range st.manifest.Blocks {
		if b := &st.manifest.Blocks[i]; !b.Evicted {
			largest = max(largest, b.Size)
		}
	}
	// The log is an upper bound on the blocks that its samples make.
	return floor + largest + s.writer.bytes.Load() + s.flushes.frozenBytes.Load()
}

// checkRoom says why a write cannot be taken now.
func (s *Store) checkRoom(st *state) error {
	if s.options.ReadOnly {
		return errReadOnly
	}
	disk, err := s.fs.Space(s.dir)
	if err != nil {
		return err
	}
	if reserve := s.reserve(st, disk); disk.Free <= reserve {
		s.flushes.shortOfSpace.Store(true)
		s.wake.flush.raise() // blocks are far smaller than the log
		return fmt.Errorf("the disk is nearly full: %s is free under %s and %s is kept for flushing and merging; "+
			"free some space, lower retention or set storage.min_free_space", units.Bytes(disk.Free), s.dir, units.Bytes(reserve))
	}
	if !s.options.Manual && s.headLoad(st.newestHead()) >= headOverrun {
		s.wake.flush.raise()
		return fmt.Errorf("samples arrive faster than they are flushed: the head is over %d times storage.flush_size", headOverrun)
	}
	return nil
}

// mergeLimit returns the most bytes that one merge may read.
func (s *Store) mergeLimit() (int64, error) {
	disk, err := s.fs.Space(s.dir)
	limit := min(disk.Total/mergeShare, disk.Free*3/4)
	if size := s.settings.Load().Retention.Size; size > 0 {
		limit = min(limit, size/mergeShare)
	}
	return limit, err
}
