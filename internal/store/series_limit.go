package store

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// minShortAge spaces the flushes that a shortage of memory for series asks for.
const minShortAge = 3 * time.Second

// seriesLimit bounds the active series, in number and in memory. Samples leave
// memory by flush size, but the head's index keeps its series across flushes.
type seriesLimit struct {
	settings      *atomic.Pointer[Settings]
	shortOfMemory atomic.Bool
	activity      activity
	deletes       deleteLog

	mu sync.Mutex // guards these
	// waiting has the new series of requests in flight, by key.
	waiting map[string]*seat
	// compared and comparedLen are the index when waiting was last cleared of its series.
	compared    *index.Memory
	comparedLen int
}

// seat is a new series' place under the limit, until the index has the series.
type seat struct {
	key      string
	requests int
}

// admit makes room for a series, if there is any. The caller releases the seat
// when its request ends. A series that ix has by now needs none, and gets nil.
func (l *seriesLimit) admit(ix *index.Memory, key []byte, limit int) (_ *seat, admitted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s := l.waiting[string(key)]; s != nil {
		s.requests++
		return s, true
	}
	if _, found := ix.Find(key, 0); found {
		return nil, true
	}
	if l.isFull(ix, limit) {
		return nil, false
	}
	if l.waiting == nil {
		l.waiting = map[string]*seat{}
	}
	s := &seat{key: string(key), requests: 1}
	l.waiting[s.key] = s
	return s, true
}

// isFull needs mu.
func (l *seriesLimit) isFull(ix *index.Memory, limit int) bool {
	indexed := ix.Len()
	if indexed+len(l.waiting) < limit {
		return false
	}
	// A series enters the index before its request ends, and must not count twice.
	if ix != l.compared || indexed != l.comparedLen {
		l.compared, l.comparedLen = ix, indexed
		for key := range l.waiting {
			if id, found := ix.Find([]byte(key), 0); found && int(id) < indexed {
				delete(l.waiting, key)
			}
		}
	}
	return indexed+len(l.waiting) >= limit
}

// release gives back the seats of a request that has ended.
func (l *seriesLimit) release(seats []*seat) {
	if len(seats) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range seats {
		s.requests--
		if s.requests == 0 && l.waiting[s.key] == s {
			delete(l.waiting, s.key)
		}
	}
	if len(l.waiting) == 0 {
		l.waiting, l.compared = nil, nil // so that neither pins memory
	}
}

// seriesBytes counts each index twice, as a flush builds another of about its size.
func seriesBytes(heads []*head.Head) (bytes int64) {
	for i, h := range heads {
		bytes += h.TableBytes()
		if i == 0 || h.Index != heads[i-1].Index {
			bytes += 2 * h.Index.Size()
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
	return fmt.Errorf("series take all %s of storage.series_memory, so new ones %w: "+
		"if this lasts, raise it or the memory limit, or set limits.max_series", units.Bytes(limit), validate.ErrAwaitFlush)
}

// needsFlush reports whether a head of this age should go, to make room for series.
func (l *seriesLimit) needsFlush(headAge time.Duration) bool {
	return l.shortOfMemory.Load() && headAge >= minShortAge
}

// nextIndex prepares the index of the head that follows old, while writes go
// on. The result finishes it, and must be called while they are held back.
func (l *seriesLimit) nextIndex(old *head.Head, headAge time.Duration) (finish func() *index.Memory) {
	if !l.shortOfMemory.Load() {
		return l.activity.nextIndex(old, headAge, l.settings.Load())
	}
	return func() *index.Memory { // those that are still active will come again
		l.shortOfMemory.Store(false)
		l.activity.reset()
		return index.NewMemory()
	}
}
