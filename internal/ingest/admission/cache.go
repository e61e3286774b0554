package admission

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// DefaultCacheBytes holds about a million series that relabelling leaves as they are.
const DefaultCacheBytes = 256 << 20

const (
	pageBytes   = 64 << 10
	pageRecords = 512
	pageCost    = pageBytes + 8*pageRecords
	// A record starts with the lengths of the key that was sent, the replica, and the key that is stored.
	recordHeader = 6
	// sameKey, as the last length, says that the two keys are equal.
	sameKey = 1<<16 - 1
	// placeCost is about what a record takes in the map.
	placeCost = 32
	// renewAfter is how long a full cache is kept. Senders go through their series in
	// a circle, so to evict for each new one would leave no hit at all.
	renewAfter = 10 * time.Minute
)

// outcome is a Series as the store's key, which is empty if it is dropped.
type outcome struct {
	key     []byte
	replica string
}

func (o *outcome) isDropped() bool { return len(o.key) == 0 }

// cache has the outcome of relabelling for each key that was sent, in bounded memory.
type cache struct {
	limit   int64
	now     func() time.Time
	current atomic.Pointer[generation]
}

// generation only grows. Its records lie in order of arrival, which senders
// repeat, so most are found by a guess, with neither a hash nor a lock.
type generation struct {
	seed  maphash.Seed
	began time.Time

	mu sync.RWMutex // guards these
	// places has the record of each hash. Of two keys with one hash, the later is not kept.
	places map[uint64]place
	last   *page
	inLast uint16 // counts its records
	pages  []*page
}

type place struct {
	page uint32
	// number counts the page's records, and offset their bytes.
	number, offset uint16
}

// page has records up to used, which never change.
type page struct {
	next    atomic.Pointer[page]
	used    atomic.Uint32
	records *[pageBytes]byte
	// marks are the store's, one for each record.
	marks *[pageRecords]atomic.Uint64
}

func newCache(limit int64, now func() time.Time) *cache {
	c := &cache{limit: cmp.Or(limit, DefaultCacheBytes), now: now}
	c.current.Store(c.newGeneration())
	return c
}

func (c *cache) newGeneration() *generation {
	return &generation{seed: maphash.MakeSeed(), began: c.now(), places: map[uint64]place{}}
}

// size needs mu.
func (g *generation) size() int64 { return int64(len(g.pages)*pageCost + len(g.places)*placeCost) }

// appendRecord appends nothing if the record would not fit into a page.
func appendRecord(records, sent []byte, o outcome) []byte {
	keyLength := len(o.key)
	if string(o.key) == string(sent) {
		o.key, keyLength = nil, sameKey
	}
	if recordHeader+len(sent)+len(o.replica)+len(o.key) > pageBytes {
		return records
	}
	for _, length := range [...]int{len(sent), len(o.replica), keyLength} {
		records = binary.LittleEndian.AppendUint16(records, uint16(length))
	}
	return append(append(append(records, sent...), o.replica...), o.key...)
}

// readRecord reads the first of some records, and shares their memory.
func readRecord(records []byte) (sent []byte, o outcome, size int) {
	sentEnd := recordHeader + int(binary.LittleEndian.Uint16(records))
	size = sentEnd + int(binary.LittleEndian.Uint16(records[2:]))
	sent = records[recordHeader:sentEnd]
	o = outcome{key: sent, replica: serieskey.View(records[sentEnd:size])}
	if length := int(binary.LittleEndian.Uint16(records[4:])); length != sameKey {
		o.key = records[size : size+length]
		size += length
	}
	return sent, o, size
}

// add keeps as many records as there is room for. They stay together, whatever other requests add.
func (c *cache) add(records []byte) {
	if len(records) == 0 {
		return
	}
	g := c.current.Load()
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(records) > 0 {
		sent, _, size := readRecord(records)
		if !g.add(maphash.Bytes(g.seed, sent), records[:size], c.limit) {
			c.renewIfDue(g)
			return
		}
		records = records[size:]
	}
}

// add needs mu.
func (g *generation) add(hash uint64, record []byte, limit int64) (hasRoom bool) {
	if _, taken := g.places[hash]; taken {
		return true
	}
	if g.last == nil || g.inLast == pageRecords || int(g.last.used.Load())+len(record) > pageBytes {
		if g.size()+pageCost > limit {
			return false
		}
		g.addPage()
	}
	offset := g.last.used.Load()
	copy(g.last.records[offset:], record)
	g.last.used.Store(offset + uint32(len(record)))
	g.places[hash] = place{uint32(len(g.pages) - 1), g.inLast, uint16(offset)}
	g.inLast++
	return true
}

// renewIfDue gives the room of series that have ended to those that have come since.
func (c *cache) renewIfDue(full *generation) {
	if c.now().Sub(full.began) >= renewAfter {
		c.current.CompareAndSwap(full, c.newGeneration())
	}
}

// addPage needs mu.
func (g *generation) addPage() {
	p := &page{records: new([pageBytes]byte), marks: new([pageRecords]atomic.Uint64)}
	if g.last != nil {
		g.last.next.Store(p)
	}
	g.last, g.inLast, g.pages = p, 0, append(g.pages, p)
}

// cacheReader serves one request.
type cacheReader struct {
	generation *generation
	// These are just after the record that was found last.
	page           *page
	number, offset uint32
}

func (c *cache) reader() cacheReader { return cacheReader{generation: c.current.Load()} }

// find returns an outcome whose memory never changes.
func (r *cacheReader) find(sent []byte) (_ outcome, found bool) {
	if r.page != nil && r.offset == r.page.used.Load() {
		r.page, r.number, r.offset = r.page.next.Load(), 0, 0
	}
	if r.page != nil && r.offset < r.page.used.Load() {
		if o, found := r.take(sent); found {
			return o, true
		}
	}
	g := r.generation
	hash := maphash.Bytes(g.seed, sent)
	g.mu.RLock()
	at, found := g.places[hash]
	if found {
		r.page, r.number, r.offset = g.pages[at.page], uint32(at.number), uint32(at.offset)
	}
	g.mu.RUnlock()
	if !found {
		return outcome{}, false
	}
	return r.take(sent)
}

// mark returns that of the record that find has just found.
func (r *cacheReader) mark() *atomic.Uint64 { return &r.page.marks[r.number-1] }

// take moves past the record at hand, if it is of this key.
func (r *cacheReader) take(sent []byte) (_ outcome, found bool) {
	key, o, size := readRecord(r.page.records[r.offset:])
	if string(key) != string(sent) {
		return outcome{}, false
	}
	r.number, r.offset = r.number+1, r.offset+uint32(size)
	return o, true
}
