package cost

import (
	"hash/maphash"
	"math/bits"
	"sync"
)

var seed = maphash.MakeSeed()

// pairHash is made so that the sum over a series' labels is a good hash of it.
func pairHash(nameHash uint64, value string) uint64 {
	high, low := bits.Mul64(nameHash^maphash.String(seed, value), 0x9e3779b97f4a7c15)
	return high ^ low
}

func nameHash(name string) uint64 { return bits.RotateLeft64(maphash.String(seed, name), 31) }

// counts is how many distinct things were there at all, at the start and at the end.
type counts struct{ all, atStart, atEnd int64 }

func (c *counts) add(other counts) {
	c.all += other.all
	c.atStart += other.atStart
	c.atEnd += other.atEnd
}

// sighting is a series or a label value, seen in one block or head.
type sighting struct {
	hash     uint64
	counts   *counts
	presence presence
}

// hashSet counts distinct hashes. Past its limit it keeps a half of them, then
// a quarter and so on, and counts each for as many as it stands for.
type hashSet struct {
	limit int

	mu sync.Mutex // guards these, and the counts of sightings while they are added
	// A slot is a hash whose lowest bits are replaced by its presence so far.
	slots    []uint64
	used     int
	halvings int
	// touched keeps the loads that fetch slots ahead from being optimised away.
	touched uint64
}

const presenceMask = 1<<presenceBits - 1

func newHashSet(limit int) *hashSet { return &hashSet{limit: limit, slots: make([]uint64, 1024)} }

// expect makes room for the series of a block, unless the query picks only some.
func (s *hashSet) expect(series int64, q Query) {
	size := len(s.slots)
	for len(q.Matchers) == 0 && size/4*3 < min(int(series), s.limit) {
		size *= 2
	}
	if size > len(s.slots) {
		s.rebuild(size)
	}
}

func (s *hashSet) home(hash uint64) int { return int(hash>>32) & (len(s.slots) - 1) }

func (s *hashSet) keeps(hash uint64) bool { return hash>>presenceBits&(1<<s.halvings-1) == 0 }

// slotOf returns the slot that has hash, or the free one where it belongs.
func (s *hashSet) slotOf(hash uint64) *uint64 {
	for at := s.home(hash); ; at = (at + 1) & (len(s.slots) - 1) {
		if slot := &s.slots[at]; *slot == 0 || (*slot^hash)&^presenceMask == 0 {
			return slot
		}
	}
}

func (s *hashSet) rebuild(size int) {
	old := s.slots
	s.slots, s.used = make([]uint64, size), 0
	for _, slot := range old {
		if slot != 0 && s.keeps(slot) {
			*s.slotOf(slot) = slot
			s.used++
		}
	}
}

// add counts what is new about each sighting.
func (s *hashSet) add(batch []sighting) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Loads that depend on nothing wait for memory together.
	var touched uint64
	for i := range batch {
		touched += s.slots[s.home(batch[i].hash)]
	}
	s.touched = touched
	for _, seen := range batch {
		if !s.keeps(seen.hash) {
			continue
		}
		slot := s.slotOf(seen.hash)
		gained := seen.presence &^ presence(*slot&presenceMask)
		if gained == 0 {
			continue
		}
		*slot |= seen.hash&^presenceMask | uint64(gained)
		weight := int64(1) << s.halvings
		if gained&atStart != 0 {
			seen.counts.atStart += weight
		}
		if gained&atEnd != 0 {
			seen.counts.atEnd += weight
		}
		if gained&atAll != 0 {
			seen.counts.all += weight
			s.used++
			s.makeRoom()
		}
	}
}

func (s *hashSet) makeRoom() {
	switch {
	case s.used > s.limit:
		s.halvings++
		s.rebuild(len(s.slots))
	case s.used > len(s.slots)/4*3:
		s.rebuild(2 * len(s.slots))
	}
}

// batcher takes a set's lock once for many sightings.
type batcher struct {
	set     *hashSet
	pending []sighting
}

const batchSize = 512

func (b *batcher) add(s sighting) {
	b.pending = append(b.pending, s)
	if len(b.pending) == batchSize {
		b.flush()
	}
}

func (b *batcher) flush() {
	b.set.add(b.pending)
	b.pending = b.pending[:0]
}
