package store

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// minIdleAge is how long a series keeps its place under a series limit without
// a sample, however often the head is flushed. It is several of the slowest scrapes.
const minIdleAge = 10 * time.Minute

// activity remembers across flushes which series of the head's index are in
// use, and leaves the others out of the next head's.
type activity struct {
	mu sync.Mutex // guards these
	// clock is the ages of all flushed heads together.
	clock time.Duration
	// lives is by a series' number in the index.
	lives []life
	// deleted has the series that are to leave at the next flush.
	deleted []uint32
}

// life is what flushed heads had of a series since it entered the index, in seconds.
type life struct {
	// first and last are those of its samples' timestamps.
	first, last uint32
	// heard is the clock at the end of the last head that had a sample.
	heard uint32
}

func wholeSeconds(t int64) uint32 { return uint32(min(max(t/1000, 0), math.MaxUint32)) }

// lifeOf adds what h has of a series to its life. It needs mu.
func (a *activity) lifeOf(h *head.Head, id uint32) (_ life, inHead bool) {
	l := life{first: math.MaxUint32, heard: a.now()}
	if int(id) < len(a.lives) {
		l = a.lives[id]
	}
	first, last, inHead := h.Lifetime(id)
	if inHead {
		l.first = min(l.first, wholeSeconds(first))
		l.last = max(l.last, wholeSeconds(last))
		l.heard = a.now()
	}
	return l, inHead
}

func (a *activity) now() uint32 { return uint32(a.clock / time.Second) }

func (a *activity) reset() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lives, a.deleted = nil, nil
}

// markDeleted notes those of these series that have no sample outside mint to
// maxt, and reports whether there are any. h is the newest head.
func (a *activity) markDeleted(h *head.Head, ids []uint32, mint, maxt int64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, id := range ids {
		l, _ := a.lifeOf(h, id)
		if wholeSeconds(mint) <= l.first && l.last <= wholeSeconds(maxt) {
			a.deleted = append(a.deleted, id)
		}
	}
	return len(a.deleted) > 0
}

// findIdle brings the lives up to date with a head that ends, and returns which
// series have had no sample for idleAge. It needs mu.
func (a *activity) findIdle(old *head.Head, idleAge time.Duration) (idle []bool, count int) {
	idle = make([]bool, old.Index.Len())
	a.lives = slices.Grow(a.lives, len(idle)-len(a.lives))
	for id := range idle {
		l, inHead := a.lifeOf(old, uint32(id))
		if id == len(a.lives) {
			a.lives = append(a.lives, life{})
		}
		a.lives[id] = l
		idle[id] = !inHead && time.Duration(a.now()-l.heard)*time.Second >= idleAge
		if idle[id] {
			count++
		}
	}
	return idle, count
}

// nextIndex is seriesLimit.nextIndex, where memory is not short. crowded says that a value is near its limit.
func (a *activity) nextIndex(old *head.Head, headAge time.Duration, settings *Settings, crowded bool) (finish func() *index.Memory) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.clock += headAge
	// Without a limit, a series that leaves too soon just comes again.
	idleAge, worthCopying := time.Duration(0), old.Index.Len()/4
	if settings.limitsSeries() {
		idleAge = min(minIdleAge, settings.FlushAge)
	}
	if crowded {
		worthCopying = 0
	}
	if settings.MaxSeries > 0 {
		room := max(settings.MaxSeries-old.Index.Len(), 0)
		worthCopying = min(worthCopying, room/4)
	}
	leaving, idle := a.findIdle(old, idleAge)
	if idle <= worthCopying {
		clear(leaving)
		idle = 0
		if len(a.deleted) == 0 {
			return func() *index.Memory { return old.Index }
		}
	}
	for _, id := range a.deleted {
		leaving[id] = true
	}
	count := min(idle+len(a.deleted), len(leaving))
	a.deleted = nil
	return a.copyWithout(old, leaving, count)
}

// copyWithout starts a new index, without about count series. It needs mu.
func (a *activity) copyWithout(old *head.Head, leaving []bool, count int) (finish func() *index.Memory) {
	next := index.NewMemory()
	lives := make([]life, 0, len(leaving)-count)
	var left []uint32
	for id, leaves := range leaving {
		if leaves {
			left = append(left, uint32(id))
			continue
		}
		next.Add(old.Index.Key(uint32(id)))
		lives = append(lives, a.lives[id])
	}
	return func() *index.Memory {
		a.mu.Lock()
		defer a.mu.Unlock()
		// Series that were added or written to during the copy stay too.
		for id := len(leaving); id < old.Index.Len(); id++ {
			left = append(left, uint32(id))
		}
		for _, id := range left {
			if l, inHead := a.lifeOf(old, id); inHead {
				next.Add(old.Index.Key(id))
				lives = append(lives, l)
			}
		}
		a.lives = lives
		return next
	}
}
