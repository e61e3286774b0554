package index

import (
	"encoding/binary"
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// symbolSets is the sorted symbols of each row or group of a page.
type symbolSets struct {
	symbols []uint32
	ends    []uint32
}

func (s *symbolSets) add(symbols []uint32) {
	s.symbols = append(s.symbols, symbols...)
	s.ends = append(s.ends, uint32(len(s.symbols)))
}

func (s *symbolSets) at(i int) []uint32 {
	if i == 0 {
		return s.symbols[:s.ends[0]]
	}
	return s.symbols[s.ends[i-1]:s.ends[i]]
}

func (s *symbolSets) size() int { return 4 * (cap(s.symbols) + cap(s.ends)) }

// appendTo stores each symbol as its label and the step from that label's last
// symbol. Neighbouring series repeat both in patterns that zstd finds.
func (s *symbolSets) appendTo(dst []byte, c *contents) []byte {
	var shapes, steps []byte
	last := map[int]uint32{}
	for i := range s.ends {
		for _, symbol := range s.at(i) {
			label := rangeOf(c.labelStarts, symbol)
			value := symbol - c.labelStarts[label]
			shapes = wire.AppendCount(shapes, label+1)
			steps = binary.AppendVarint(steps, int64(value)-int64(last[label]))
			last[label] = value
		}
		shapes = append(shapes, 0)
	}
	return wire.AppendPacked(wire.AppendPacked(dst, shapes), steps)
}

func readSymbolSets(r *wire.Reader, n int, c *contents) symbolSets {
	shapes, steps := wire.NewReader(r.Packed()), wire.NewReader(r.Packed())
	s := symbolSets{symbols: make([]uint32, 0, max(shapes.Len()-n, 0)), ends: make([]uint32, n)}
	last := make([]int64, len(c.labels))
	for i := range n {
		for label := shapes.UpTo(len(c.labels)) - 1; label >= 0; label = shapes.UpTo(len(c.labels)) - 1 {
			last[label] += steps.Varint()
			if uint64(last[label]) >= uint64(c.labels[label].Values) {
				shapes.Fail()
			}
			s.symbols = append(s.symbols, c.labelStarts[label]+uint32(last[label]))
		}
		s.ends[i] = uint32(len(s.symbols))
	}
	if shapes.Finish() != nil || steps.Finish() != nil {
		r.Fail()
	}
	return s
}

type groupPage struct {
	minTimes, maxTimes, columns []int64
	shared                      symbolSets
}

func (p *groupPage) Size() int { return 24*len(p.columns) + p.shared.size() }

func (p *groupPage) encode(c *contents) []byte {
	return p.shared.appendTo(wire.AppendInts(wire.AppendInts(wire.AppendInts(nil, p.minTimes), p.maxTimes), p.columns), c)
}

func decodeGroupPage(stored []byte, n int, c *contents) (*groupPage, error) {
	r := wire.NewReader(stored)
	p := &groupPage{r.Ints(n), r.Ints(n), r.Ints(n), readSymbolSets(&r, n, c)}
	if r.Finish() != nil {
		return nil, ErrCorrupt
	}
	return p, nil
}

// rowPage holds each row's group and the end of its data within the page's.
type rowPage struct {
	groups, dataEnds []int64
	own              symbolSets
}

func (p *rowPage) Size() int { return 16*len(p.groups) + p.own.size() }

func differences(values []int64) []int64 {
	steps := make([]int64, len(values))
	var previous int64
	for i, v := range values {
		steps[i], previous = v-previous, v
	}
	return steps
}

func (p *rowPage) encode(c *contents) []byte {
	return p.own.appendTo(wire.AppendInts(wire.AppendInts(nil, differences(p.groups)), differences(p.dataEnds)), c)
}

func decodeRowPage(stored []byte, n int, c *contents) (*rowPage, error) {
	r := wire.NewReader(stored)
	p := &rowPage{r.Ints(n), r.Ints(n), readSymbolSets(&r, n, c)}
	var group, end int64
	for i := range n {
		size := p.dataEnds[i]
		group, end = group+p.groups[i], end+size
		if uint64(group) >= uint64(c.groups) || uint64(size) > math.MaxInt64/rowsPerPage/2 {
			return nil, ErrCorrupt
		}
		p.groups[i], p.dataEnds[i] = group, end
	}
	if r.Finish() != nil {
		return nil, ErrCorrupt
	}
	return p, nil
}
