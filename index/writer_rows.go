package index

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// pendingRow is a series whose symbols do not have their final numbers yet.
type pendingRow struct {
	group   uint32
	size    int64
	symbols []uint32
}

// pendingRows are most of a Writer's memory. Neighbours differ in a label or two,
// so a row is varints: its group, its size, its number of symbols, and for each
// that differs from the row before, its distance from the end and the difference. A zero ends it.
type pendingRows struct {
	full [][]byte
	open []byte
	// inOpen counts the rows there, and last has the symbols of the latest.
	inOpen int
	last   []uint32
	// size includes what the postings of the rows will take.
	size int64
}

// resized keeps the symbols that both lengths have, and has zeros beyond those.
func resized(symbols []uint32, n int) []uint32 {
	return append(symbols, make([]uint32, max(n-len(symbols), 0))...)[:n]
}

func (p *pendingRows) add(row pendingRow) {
	before := len(p.open)
	p.open = wire.AppendCount(wire.AppendCount(wire.AppendCount(p.open, row.group), row.size), len(row.symbols))
	p.last = resized(p.last, len(row.symbols))
	for i, symbol := range row.symbols {
		if symbol != p.last[i] {
			p.open = binary.AppendVarint(wire.AppendCount(p.open, len(p.last)-i), int64(symbol)-int64(p.last[i]))
			p.last[i] = symbol
			p.size++
		}
	}
	p.open = append(p.open, 0)
	p.size += int64(len(p.open) - before)
	p.inOpen++
	if p.inOpen == rowsPerPage {
		p.endPage()
	}
}

func (p *pendingRows) endPage() {
	p.full = append(p.full, slices.Clone(p.open))
	p.open, p.inOpen, p.last = p.open[:0], 0, p.last[:0]
}

// takePage yields the rows of the first page that is left, and frees it. Their symbols are reused.
func (p *pendingRows) takePage() iter.Seq[pendingRow] {
	if p.inOpen > 0 {
		p.endPage()
	}
	page := p.full[0]
	p.full[0], p.full = nil, p.full[1:]
	return func(yield func(pendingRow) bool) {
		var row pendingRow
		for r := wire.NewReader(page); r.Len() > 0; {
			row.group, row.size = uint32(r.Uvarint()), int64(r.Uvarint())
			row.symbols = resized(row.symbols, int(r.Uvarint()))
			for fromEnd := r.Uvarint(); fromEnd > 0; fromEnd = r.Uvarint() {
				row.symbols[len(row.symbols)-int(fromEnd)] += uint32(r.Varint())
			}
			if !yield(row) {
				return
			}
		}
	}
}
