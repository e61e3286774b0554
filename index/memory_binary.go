package index

import (
	"bytes"
	"errors"
	"io"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// MarshalBinary returns the symbols and the rows of m. Nothing may be added
// meanwhile. The form has no checksum, and may change from release to release.
func (m *Memory) MarshalBinary() ([]byte, error) {
	var all bytes.Buffer
	_, err := m.WriteTo(&all)
	return all.Bytes(), err
}

// binaryPiece is about how much WriteTo writes at a time.
const binaryPiece = 256 << 10

// WriteTo writes what [Memory.MarshalBinary] returns, without holding all of it.
func (m *Memory) WriteTo(out io.Writer) (written int64, err error) {
	piece := wire.AppendCount(nil, len(m.postings))
	writeFrom := func(size int) {
		if len(piece) >= size && err == nil {
			var n int
			n, err = out.Write(piece)
			written, piece = written+int64(n), piece[:0]
		}
	}
	for number := 0; number < len(m.postings) && err == nil; number++ {
		piece = wire.AppendBytes(piece, m.symbols.at(uint32(number)).text)
		writeFrom(binaryPiece)
	}
	piece = wire.AppendCount(piece, m.Len())
	for id := 0; id < m.Len() && err == nil; id++ {
		piece = wire.AppendBytes(piece, []byte(m.rows.at(uint32(id))))
		writeFrom(binaryPiece)
	}
	writeFrom(1)
	return written, err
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
