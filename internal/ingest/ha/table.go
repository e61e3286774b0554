package ha

import (
	"hash/maphash"
	"sync"
	"time"
)

const (
	shardCount = 256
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
// the store can be asked again. It has no pointers for the collector to follow.
type table struct{ shards [shardCount]shard }

type shard struct {
	mu      sync.Mutex // guards these. It is held while a sample is handed to the store's appender
	places  map[seriesID]uint32
	entries []entry
	swept   uint32
}

type entry struct {
	coverage
	// heard is when a request last had the series, and deletes the store's count of them then.
	heard, deletes uint32
}

// visit is the state of things for one request.
type visit struct {
	// now is in seconds.
	now, deletes uint32
	capacity     int
}

func newTable() *table { return new(table) }

func (t *table) shardOf(id seriesID) *shard { return &t.shards[id[0]%shardCount] }

// find needs mu, as long as its result is used.
func (s *shard) find(id seriesID) *entry {
	if place, found := s.places[id]; found {
		return &s.entries[place]
	}
	return nil
}

// findOrAdd needs mu, as long as its result is used.
func (s *shard) findOrAdd(id seriesID, v visit) *entry {
	if isLongAgo(s.swept, v.now) {
		s.sweep(v.now)
	}
	e := s.find(id)
	if e == nil {
		if s.places == nil || len(s.entries) >= v.capacity/shardCount {
			s.places, s.entries = map[seriesID]uint32{}, nil
		}
		s.places[id] = uint32(len(s.entries))
		s.entries = append(s.entries, entry{deletes: v.deletes})
		e = &s.entries[len(s.entries)-1]
	}
	e.heard = v.now
	return e
}

// removeLatest takes back what findOrAdd has just added. It needs mu.
func (s *shard) removeLatest(id seriesID) {
	if place, found := s.places[id]; found && int(place) == len(s.entries)-1 {
		delete(s.places, id)
		s.entries = s.entries[:place]
	}
}

func isLongAgo(then, now uint32) bool {
	return time.Duration(int32(now-then)).Abs()*time.Second > forgetAfter
}

// sweep drops the series that nobody sends. It needs mu.
func (s *shard) sweep(now uint32) {
	s.swept = now
	places, entries := map[seriesID]uint32{}, make([]entry, 0, len(s.entries))
	for id, place := range s.places {
		if e := &s.entries[place]; !isLongAgo(e.heard, now) {
			places[id] = uint32(len(entries))
			entries = append(entries, *e)
		}
	}
	s.places, s.entries = places, entries
}

// forget makes the next sample of a series ask the store.
func (t *table) forget(id seriesID) {
	s := t.shardOf(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.find(id); e != nil {
		e.forget()
	}
}
