package index

import (
	"errors"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// MarshalBinary returns the symbols and the rows of m. Nothing may be added
// meanwhile. The form has no checksum, and may change from release to release.
func (m *Memory) MarshalBinary() ([]byte, error) {
	b := wire.AppendCount(nil, len(m.postings))
	for number := range uint32(len(m.postings)) {
		b = wire.AppendBytes(b, m.symbols.at(number).text)
	}
	size := 0
	for id := range m.count.Load() {
		size += 1 + len(m.rows.at(id))
	}
	b = wire.AppendCount(slices.Grow(b, size+16), m.Len())
	for id := range m.count.Load() {
		b = wire.AppendBytes(b, []byte(m.rows.at(id)))
	}
	return b, nil
}

// UnmarshalBinary fills a Memory that is fresh from [NewMemory] with what
// [Memory.MarshalBinary] returned. The series keep their numbers.
func (m *Memory) UnmarshalBinary(b []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.labels == nil || m.Len() > 0 {
		return errors.New("only an index that is fresh from NewMemory can be filled")
	}
	r := wire.NewReader(b)
	for number := range uint32(r.Count()) {
		if given := m.symbolOf(r.Bytes()); given != number {
			return ErrCorrupt
		}
	}
	slots := make([]uint64, r.Count())
	var symbols []uint32
	var key []byte
	for i := range slots {
		symbols = symbols[:0]
		row := wire.NewReader(r.Bytes())
		for row.Len() > 0 {
			symbols = append(symbols, uint32(row.UpTo(len(m.postings)-1)))
		}
		if row.Err() != nil {
			return ErrCorrupt
		}
		id := m.addRow(symbols)
		key = m.appendKey(key[:0], id)
		slots[i] = m.slotOf(key, id)
	}
	// In a loop of their own, the cache misses overlap.
	m.makeRoom(len(slots))
	table := *m.slots.Load()
	for _, slot := range slots {
		insertSlot(table, slot)
	}
	if r.Finish() != nil {
		return ErrCorrupt
	}
	return nil
}
