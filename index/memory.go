package index

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

const (
	keysPerPage = 1 << 10
	arenaSize   = 1 << 18
)

// Memory numbers series from 0 as they are added, and finds them by key or by
// matchers. A key is a series' labels in the form of remote write 1.0 (see
// [AppendKey]), so a known series can be found without parsing its labels.
//
// One goroutine at a time may add, while any number read. [Memory.Find] and
// [Memory.Key] take no lock.
type Memory struct {
	seed  maphash.Seed
	count atomic.Uint32
	// A slot is the top half of a key's hash over its number plus one.
	slots  atomic.Pointer[[]atomic.Uint64]
	pages  atomic.Pointer[[]*[keysPerPage]keyPlace]
	arenas atomic.Pointer[[][]byte]
	filled int // bytes used of the last arena
	size   atomic.Int64

	mu     sync.RWMutex
	labels map[string]*memoryLabel
}

// keyPlace has no pointers, so the collector need not visit every series.
type keyPlace struct{ arena, offset, size uint32 }

// memoryLabel only grows, so slices read under the lock stay valid after it.
type memoryLabel struct {
	values   []string
	postings [][]uint32
	numbers  map[string]uint32
	last     uint32 // the value added last, which the next series often repeats
	bytes    int64
}

// AppendKey appends the key of ls to dst. Labels with empty values are left out.
func AppendKey(dst []byte, ls labels.Labels) []byte { return serieskey.Append(dst, ls) }

// NewMemory returns an empty Memory.
func NewMemory() *Memory {
	m := &Memory{seed: maphash.MakeSeed(), labels: map[string]*memoryLabel{}}
	m.slots.Store(new(make([]atomic.Uint64, 1024)))
	m.pages.Store(new([]*[keysPerPage]keyPlace))
	m.arenas.Store(new([][]byte))
	return m
}

// Len returns the number of series.
func (m *Memory) Len() int { return int(m.count.Load()) }

// Size returns about how many bytes of memory the index holds.
func (m *Memory) Size() int64 { return m.size.Load() }

// Key returns the key of a series. The caller must not change it.
func (m *Memory) Key(id uint32) []byte {
	place := (*m.pages.Load())[id/keysPerPage][id%keysPerPage]
	return (*m.arenas.Load())[place.arena][place.offset:][:place.size:place.size]
}

// Find returns the number of the series with this key. Senders repeat their
// order of series, so a caller's guess is compared first.
func (m *Memory) Find(key []byte, guess uint32) (id uint32, found bool) {
	if guess < m.count.Load() && bytes.Equal(m.Key(guess), key) {
		return guess, true
	}
	slots, hash := *m.slots.Load(), maphash.Bytes(m.seed, key)>>32
	for at := hash; ; at++ {
		slot := slots[at&uint64(len(slots)-1)].Load()
		if slot == 0 {
			return 0, false
		}
		if id = uint32(slot) - 1; slot>>32 == hash && bytes.Equal(m.Key(id), key) {
			return id, true
		}
	}
}

// Add copies a key that is not in the index yet and returns its number.
func (m *Memory) Add(key []byte) uint32 {
	id := m.count.Load()
	m.store(id, key)
	m.count.Store(id + 1)
	slots := *m.slots.Load()
	if 3*int(id) >= 2*len(slots) {
		grown := make([]atomic.Uint64, 2*len(slots))
		for i := range slots {
			if slot := slots[i].Load(); slot != 0 {
				insertSlot(grown, slot)
			}
		}
		slots = grown
		m.slots.Store(&grown)
	}
	insertSlot(slots, maphash.Bytes(m.seed, key)>>32<<32|uint64(id+1))
	m.size.Add(int64(len(key)) + 32 + m.post(id))
	return id
}

func insertSlot(slots []atomic.Uint64, slot uint64) {
	at, mask := slot>>32, uint64(len(slots)-1)
	for slots[at&mask].Load() != 0 {
		at++
	}
	slots[at&mask].Store(slot)
}

func (m *Memory) store(id uint32, key []byte) {
	arenas, pages := *m.arenas.Load(), *m.pages.Load()
	if len(arenas) == 0 || m.filled+len(key) > len(arenas[len(arenas)-1]) {
		arenas, m.filled = append(arenas, make([]byte, max(arenaSize, len(key)))), 0
		m.arenas.Store(new(arenas))
	}
	if id%keysPerPage == 0 {
		pages = append(pages, new([keysPerPage]keyPlace))
		m.pages.Store(new(pages))
	}
	pages[id/keysPerPage][id%keysPerPage] = keyPlace{uint32(len(arenas) - 1), uint32(m.filled), uint32(len(key))}
	m.filled += copy(arenas[len(arenas)-1][m.filled:], key)
}

// post adds a series to the postings of its labels and returns the bytes that took.
func (m *Memory) post(id uint32) (size int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for key := m.Key(id); len(key) > 0; {
		var name, value string
		name, value, key = serieskey.Next(key)
		l := m.labels[name]
		if l == nil {
			l = &memoryLabel{numbers: map[string]uint32{}}
			m.labels[name] = l
			size += 400
		}
		if len(l.values) == 0 || l.values[l.last] != value {
			var known bool
			if l.last, known = l.numbers[value]; !known {
				l.last = uint32(len(l.values))
				l.numbers[value], l.values, l.postings = l.last, append(l.values, value), append(l.postings, nil)
				l.bytes += int64(len(value))
				size += 90
			}
		}
		l.postings[l.last] = append(l.postings[l.last], id)
		size += 5
	}
	return size
}
