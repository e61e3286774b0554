package ha

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	entriesPerPage = 64
	// forgetAfter is how long a series that nobody sends stays in the table.
	forgetAfter = 10 * time.Minute
	// minCapacity is the least number of series that the table may hold. With
	// more active ones, it may hold twice as many as those.
	minCapacity = 1 << 18
)

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// seriesID is a hash of a series' key. At 128 bits, with secret seeds, no two meet.
type seriesID [2]uint64

func idOf(key []byte) seriesID {
	return seriesID{maphash.Bytes(seeds[0], key), maphash.Bytes(seeds[1], key)}
}

func hashName(name string) uint64 { return maphash.String(seeds[0], name) }

// replicaID stands for a replica's name. Two that meet would both be stored.
func replicaID(name string) uint32 {
	if name == "" {
		return nobody
	}
	return max(uint32(hashName(name)), somebody+1)
}

// table has the coverage of the series in use. Any of it may be forgotten, as
// the store can be asked again. Entries lie in order of arrival, which senders
// repeat, so most are found by a guess and read from memory in sequence.
type table struct {
	pages atomic.Pointer[[]*page]

	mu     sync.RWMutex // guards these, and is taken before a page's
	places map[seriesID]uint32
	// free has the unused places, the lowest last.
	free  []uint32
	swept uint32
}

// page has no pointers for the collector to follow.
type page struct {
	mu      sync.Mutex // guards entries. It is held while a sample is handed to the store's appender
	entries [entriesPerPage]entry
}

type entry struct {
	id seriesID
	// heard is when a request last had the series, and deletes the store's count of them then.
	heard, deletes uint32
	coverage
}

// held is an entry whose page is locked.
type held struct {
	*entry
	page  *page
	place uint32
}

func (h held) release() { h.page.mu.Unlock() }

// visit is the state of things for one request.
type visit struct {
	// now is in seconds.
	now, deletes uint32
	capacity     int
}

func newTable() *table {
	t := new(table)
	t.reset()
	return t
}

// reset needs mu.
func (t *table) reset() {
	t.pages.Store(new([]*page))
	t.places, t.free = map[seriesID]uint32{}, nil
}

// holdAt holds a series' entry, if it is at this place.
func (t *table) holdAt(id seriesID, place uint32) (_ held, found bool) {
	pages := *t.pages.Load()
	if int(place/entriesPerPage) >= len(pages) {
		return held{}, false
	}
	p := pages[place/entriesPerPage]
	p.mu.Lock()
	if e := &p.entries[place%entriesPerPage]; e.id == id {
		return held{e, p, place}, true
	}
	p.mu.Unlock()
	return held{}, false
}

// holdKnown holds a series' entry, if it has one.
func (t *table) holdKnown(id seriesID) (_ held, found bool) {
	t.mu.RLock()
	place, found := t.places[id]
	t.mu.RUnlock()
	if !found {
		return held{}, false
	}
	return t.holdAt(id, place)
}

// hold holds a series' entry, which it adds if need be.
func (t *table) hold(id seriesID, guess uint32, v visit) held {
	h, found := t.holdAt(id, guess)
	if !found {
		h, found = t.holdKnown(id)
	}
	for !found {
		h, found = t.holdAt(id, t.add(id, v))
	}
	h.heard = v.now
	return h
}

// add returns the place of a series, which another request may just have added.
func (t *table) add(id seriesID, v visit) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if place, found := t.places[id]; found {
		return place
	}
	if len(t.places) >= v.capacity {
		t.reset()
	}
	if len(t.free) == 0 {
		t.addPage()
	}
	place := t.free[len(t.free)-1]
	t.free = t.free[:len(t.free)-1]
	t.places[id] = place
	p := (*t.pages.Load())[place/entriesPerPage]
	p.mu.Lock()
	defer p.mu.Unlock()
	p.entries[place%entriesPerPage] = entry{id: id, heard: v.now, deletes: v.deletes}
	return place
}

// addPage needs mu.
func (t *table) addPage() {
	pages := append(*t.pages.Load(), new(page))
	t.pages.Store(&pages)
	for i := range entriesPerPage {
		t.free = append(t.free, uint32(len(pages)*entriesPerPage-1-i))
	}
}

// removeIfEmpty drops a series of which no sample is known.
func (t *table) removeIfEmpty(id seriesID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h, found := t.holdAt(id, t.places[id])
	if !found {
		return
	}
	defer h.release()
	if h.newest.owner == nobody {
		*h.entry = entry{}
		delete(t.places, id)
		t.free = append(t.free, h.place)
	}
}

func isLongAgo(then, now uint32) bool {
	return time.Duration(int32(now-then)).Abs()*time.Second > forgetAfter
}

// sweepIfDue drops the series that nobody sends.
func (t *table) sweepIfDue(now uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !isLongAgo(t.swept, now) {
		return
	}
	t.swept, t.free = now, nil
	for number, p := range slices.Backward(*t.pages.Load()) {
		p.mu.Lock()
		for i := entriesPerPage - 1; i >= 0; i-- {
			if e := &p.entries[i]; e.id == (seriesID{}) || isLongAgo(e.heard, now) {
				delete(t.places, e.id)
				*e = entry{}
				t.free = append(t.free, uint32(number*entriesPerPage+i))
			}
		}
		p.mu.Unlock()
	}
	if len(t.free) > entriesPerPage+3*len(t.places) { // which gives back the memory of a flood
		t.reset()
	}
}

// forget makes the next sample of a series ask the store.
func (t *table) forget(id seriesID) {
	if h, found := t.holdKnown(id); found {
		h.forget()
		h.release()
	}
}
