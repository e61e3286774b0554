package index

import (
	"encoding/binary"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// Memory numbers series from 0 as they are added, and finds them by key or by
// matchers. A key is a series' labels in the form of remote write 1.0 (see
// [AppendKey]), so a known series can be found without parsing its labels.
// Each distinct label is held once, as a symbol, and a series is a row of those.
//
// One goroutine at a time may add, while any number read. [Memory.Find],
// [Memory.Key] and [Memory.Range] take no lock.
type Memory struct {
	seed  maphash.Seed
	count atomic.Uint32
	// A slot is the top half of a key's hash over its number plus one.
	slots   atomic.Pointer[[]atomic.Uint64]
	rows    rowTable
	symbols symbolTable
	size    atomic.Int64
	// lastAdded are the symbols of the last series, which the next often repeats.
	lastAdded []uint32

	mu       sync.RWMutex // guards these
	labels   map[string]*memoryLabel
	numbers  map[string]uint32 // of symbols, by their text
	postings []Postings        // of each symbol
}

// memoryLabel only grows, so a list read under the lock stays valid after it.
type memoryLabel struct {
	symbols []uint32
	bytes   int64
}

// About what each takes in a Memory, besides its own bytes.
const seriesOverhead, symbolOverhead, labelOverhead = 20, 130, 120

const minSlots = 1024

// AppendKey appends the key of ls to dst. Labels with empty values are left out.
func AppendKey(dst []byte, ls labels.Labels) []byte { return serieskey.Append(dst, ls) }

// NewMemory returns an empty Memory.
func NewMemory() *Memory {
	m := &Memory{seed: maphash.MakeSeed(), labels: map[string]*memoryLabel{}, numbers: map[string]uint32{}}
	m.slots.Store(new(make([]atomic.Uint64, minSlots)))
	m.rows.pages.Store(new([]*memoryRowPage))
	m.symbols.pages.Store(new([]*[symbolsPerMemoryPage]memorySymbol))
	return m
}

// Len returns the number of series.
func (m *Memory) Len() int { return int(m.count.Load()) }

// Size returns about how many bytes of memory the index holds.
func (m *Memory) Size() int64 { return m.size.Load() }

// Key returns the key of a series, in new memory.
func (m *Memory) Key(id uint32) []byte {
	var buf [512]byte
	key := m.appendKey(buf[:0], id)
	return append([]byte(nil), key...)
}

func (m *Memory) appendKey(dst []byte, id uint32) []byte {
	for r := m.rows.at(id); len(r) > 0; {
		dst = append(dst, m.symbols.at(r.next()).text...)
	}
	return dst
}

// Range calls visit with each label of a series. The strings may be kept.
func (m *Memory) Range(id uint32, visit func(name, value string)) {
	for r := m.rows.at(id); len(r) > 0; {
		visit(m.symbols.at(r.next()).pair())
	}
}

func (m *Memory) hasKey(id uint32, key []byte) bool {
	for r := m.rows.at(id); len(r) > 0; {
		text := m.symbols.at(r.next()).text
		if len(key) < len(text) || string(key[:len(text)]) != string(text) {
			return false
		}
		key = key[len(text):]
	}
	return len(key) == 0
}

// Find returns the number of the series with this key. Senders repeat their
// order of series, so a caller's guess is compared first.
func (m *Memory) Find(key []byte, guess uint32) (id uint32, found bool) {
	if guess < m.count.Load() && m.hasKey(guess, key) {
		return guess, true
	}
	slots, hash := *m.slots.Load(), maphash.Bytes(m.seed, key)>>32
	for at := hash; ; at++ {
		slot := slots[at&uint64(len(slots)-1)].Load()
		if slot == 0 {
			return 0, false
		}
		id = uint32(slot) - 1
		if slot>>32 == hash && m.hasKey(id, key) {
			return id, true
		}
	}
}

// Add copies a key that is not in the index yet and returns its number.
func (m *Memory) Add(key []byte) uint32 {
	m.mu.Lock()
	previous, symbols := m.lastAdded, m.lastAdded[:0]
	for rest := key; len(rest) > 0; {
		_, _, after := serieskey.Next(rest)
		text, place := rest[:len(rest)-len(after)], len(symbols)
		if place < len(previous) && string(m.symbols.at(previous[place]).text) == string(text) {
			symbols = previous[:place+1]
		} else {
			symbols = append(symbols, m.symbolOf(text))
		}
		rest = after
	}
	m.lastAdded = symbols
	id := m.addRow(symbols)
	m.mu.Unlock()
	m.makeRoom(m.Len())
	insertSlot(*m.slots.Load(), m.slotOf(key, id))
	return id
}

// symbolOf returns the number of a label in the form of a key, and adds it if it is new. It needs mu.
func (m *Memory) symbolOf(text []byte) uint32 {
	if number, known := m.numbers[string(text)]; known {
		return number
	}
	s := memorySymbol{text: append([]byte(nil), text...)}
	name, value := s.pair()
	s.label = m.labels[name]
	if s.label == nil {
		s.label = new(memoryLabel)
		m.labels[name] = s.label
		m.size.Add(labelOverhead)
	}
	number := uint32(len(m.postings))
	m.symbols.put(number, s)
	m.numbers[serieskey.View(s.text)] = number
	m.postings = append(m.postings, Postings{})
	s.label.symbols = append(s.label.symbols, number)
	s.label.bytes += int64(len(value))
	m.size.Add(symbolOverhead + int64(len(text)))
	return number
}

// addRow adds a series to all but the slots. It needs mu.
func (m *Memory) addRow(symbols []uint32) uint32 {
	id, size := m.count.Load(), seriesOverhead
	var buf [64]byte
	encoded := buf[:0]
	for _, symbol := range symbols {
		encoded = binary.AppendUvarint(encoded, uint64(symbol))
		size += m.postings[symbol].add(id)
	}
	m.rows.put(id, encoded)
	m.size.Add(int64(size + len(encoded)))
	m.count.Store(id + 1)
	return id
}

func (m *Memory) slotOf(key []byte, id uint32) uint64 {
	return maphash.Bytes(m.seed, key)>>32<<32 | uint64(id+1)
}

// makeRoom grows the slots until so many series fill at most three quarters of them.
func (m *Memory) makeRoom(series int) {
	slots := *m.slots.Load()
	size := len(slots)
	for 4*series > 3*size {
		size *= 2
	}
	if size == len(slots) {
		return
	}
	grown := make([]atomic.Uint64, size)
	for i := range slots {
		if slot := slots[i].Load(); slot != 0 {
			insertSlot(grown, slot)
		}
	}
	m.slots.Store(&grown)
}

func insertSlot(slots []atomic.Uint64, slot uint64) {
	at, mask := slot>>32, uint64(len(slots)-1)
	for slots[at&mask].Load() != 0 {
		at++
	}
	slots[at&mask].Store(slot)
}
