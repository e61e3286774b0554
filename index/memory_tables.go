package index

import (
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// The tables of a Memory are in pages that never move. An entry is written
// before its number is given out, and so can be read without a lock.

const (
	rowsPerMemoryPage    = 1022 // which fills a size class of the allocator
	symbolsPerMemoryPage = 256
)

// memoryRow is the symbols of a series, as uvarints.
type memoryRow []byte

// next takes the first symbol off a row.
func (r *memoryRow) next() (symbol uint32) {
	for i, b := range *r {
		symbol |= uint32(b&0x7f) << (7 * i & 31)
		if b < 0x80 {
			*r = (*r)[i+1:]
			break
		}
	}
	return symbol
}

type rowTable struct {
	pages atomic.Pointer[[]*memoryRowPage]
}

type memoryRowPage struct {
	// bytes is replaced by a copy to change its size.
	bytes atomic.Pointer[[]byte]
	ends  [rowsPerMemoryPage]uint32
}

func (p *memoryRowPage) start(place uint32) uint32 {
	if place == 0 {
		return 0
	}
	return p.ends[place-1]
}

func (t *rowTable) at(id uint32) memoryRow {
	p, place := (*t.pages.Load())[id/rowsPerMemoryPage], id%rowsPerMemoryPage
	return (*p.bytes.Load())[p.start(place):p.ends[place]]
}

// put adds the row that follows the last.
func (t *rowTable) put(id uint32, r memoryRow) {
	pages, place := *t.pages.Load(), id%rowsPerMemoryPage
	if place == 0 {
		pages = append(pages, new(memoryRowPage))
		pages[len(pages)-1].bytes.Store(new([]byte))
		t.pages.Store(new(pages))
	}
	p := pages[len(pages)-1]
	start := int(p.start(place))
	end := start + len(r)
	switch {
	case place == rowsPerMemoryPage-1:
		p.resize(start, end)
	case end > len(*p.bytes.Load()):
		p.resize(start, 4*end)
	}
	copy((*p.bytes.Load())[start:], r)
	p.ends[place] = uint32(end)
}

func (p *memoryRowPage) resize(used, size int) {
	bytes := make([]byte, size)
	copy(bytes, (*p.bytes.Load())[:used])
	p.bytes.Store(&bytes)
}

// memorySymbol is a label, and its text the form that it has in a key.
type memorySymbol struct {
	text  []byte
	label *memoryLabel
}

func (s *memorySymbol) pair() (name, value string) {
	name, value, _ = serieskey.Next(s.text)
	return name, value
}

func (s *memorySymbol) value() string {
	_, value := s.pair()
	return value
}

type symbolTable struct {
	pages atomic.Pointer[[]*[symbolsPerMemoryPage]memorySymbol]
}

func (t *symbolTable) at(number uint32) *memorySymbol {
	return &(*t.pages.Load())[number/symbolsPerMemoryPage][number%symbolsPerMemoryPage]
}

// put adds the symbol that follows the last.
func (t *symbolTable) put(number uint32, s memorySymbol) {
	if number%symbolsPerMemoryPage == 0 {
		t.pages.Store(new(append(*t.pages.Load(), new([symbolsPerMemoryPage]memorySymbol))))
	}
	*t.at(number) = s
}
