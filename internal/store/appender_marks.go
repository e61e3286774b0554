package store

import (
	"sync/atomic"
	"weak"

	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/index"
)

// indexEpoch numbers an index. No number is used twice, or is zero.
type indexEpoch struct {
	index  weak.Pointer[index.Memory]
	number uint32
}

var epochs atomic.Uint32

// epochOf returns the number of an index. One that is no longer the newest may get another.
func (l *seriesLimit) epochOf(ix *index.Memory) uint32 {
	epoch := l.epoch.Load()
	if epoch == nil || epoch.index.Value() != ix {
		epoch = &indexEpoch{weak.Make(ix), epochs.Add(1)}
		l.epoch.Store(epoch)
	}
	return epoch.number
}

// RefByMarkedKey is RefByKey for a caller that keeps a mark with each key, at
// first zero. While the head keeps its index, the mark spares the look-up.
func (a *appender) RefByMarkedKey(key []byte, mark *atomic.Uint64) storage.SeriesRef {
	if a.epoch == 0 {
		a.epoch = a.store.limit.epochOf(a.index)
	}
	if m := mark.Load(); uint32(m>>32) == a.epoch {
		return a.serial | storage.SeriesRef(uint32(m))
	}
	ref := a.RefByKey(key)
	if ref != 0 {
		mark.Store(uint64(a.epoch)<<32 | uint64(uint32(ref)))
	}
	return ref
}
