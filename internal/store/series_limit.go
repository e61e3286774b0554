package store

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

const (
	// minShortAge spaces the flushes that a shortage of memory for series asks for.
	minShortAge = 3 * time.Second
	// minPruneAge keeps a head too young to have seen every scrape from deciding,
	// under a series limit, which series are still active.
	minPruneAge = 10 * time.Minute
)

// seriesLimit bounds the active series, in number and in memory. Samples leave
// memory by flush size, but the head keeps its series across flushes.
type seriesLimit struct {
	settings *atomic.Pointer[Settings]
	// admitted counts new series in requests that are not committed yet.
	admitted      atomic.Int64
	shortOfMemory atomic.Bool
}

func seriesBytes(heads []*head.Head) (bytes int64) {
	for i, h := range heads {
		bytes += h.TableBytes()
		if i == 0 || h.Index != heads[i-1].Index {
			bytes += h.Index.Size()
		}
	}
	return bytes
}

// checkMemory says why new series cannot be taken now.
func (l *seriesLimit) checkMemory(st *catalog.State) error {
	limit := l.settings.Load().SeriesBytes
	if st == nil || limit == 0 || seriesBytes(st.Heads) < limit {
		return nil
	}
	if len(st.Heads) == 1 { // or else the flush under way may be enough
		l.shortOfMemory.Store(true)
	}
	return fmt.Errorf("series take all %s of storage.series_memory, so new ones must wait for a flush: "+
		"if this lasts, raise it or the memory limit, or set limits.max_series", units.Bytes(limit))
}

// needsFlush reports whether a head of this age should go, to make room for series.
func (l *seriesLimit) needsFlush(headAge time.Duration) bool {
	return l.shortOfMemory.Load() && headAge >= minShortAge
}

// shouldPrune reports whether the next head should start with an index of only h's series.
func (l *seriesLimit) shouldPrune(h *head.Head, headAge time.Duration) bool {
	settings, indexed := l.settings.Load(), int64(h.Index.Len())
	idle := indexed - h.Stats().Series
	if settings.MaxSeries == 0 {
		return 4*idle > indexed
	}
	return headAge >= min(minPruneAge, settings.FlushAge) && (4*idle > indexed || idle > 0 && 10*indexed > 9*int64(settings.MaxSeries))
}

// nextIndex prepares the index of the head that follows old, while writes go
// on. The result finishes it, and must be called while they are held back.
func (l *seriesLimit) nextIndex(old *head.Head, headAge time.Duration) (finish func() *index.Memory) {
	switch {
	case l.shortOfMemory.Load(): // those that are still active will come again
		return func() *index.Memory {
			l.shortOfMemory.Store(false)
			return index.NewMemory()
		}
	case l.shouldPrune(old, headAge):
		next := index.NewMemory()
		copied := old.CopyLive(next, nil)
		return func() *index.Memory {
			old.CopyLive(next, copied)
			return next
		}
	}
	return func() *index.Memory { return old.Index }
}
