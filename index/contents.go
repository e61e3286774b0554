package index

import (
	"math"
	"sort"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	rowsPerPage   = 512
	groupsPerPage = 256
	// A symbol page ends at either limit.
	symbolsPerPage  = 1024
	symbolPageBytes = 32 << 10
)

// contents is the table of contents, the only part that is always in memory.
type contents struct {
	rows, groups int
	labels       []LabelStat
	// labelStarts[i] is the first symbol of label i; one more entry ends the last.
	labelStarts []uint32
	// symbolStarts is the same for symbol pages. separators[i] is at most the
	// first value of page i, and above the value before it under that name.
	symbolStarts []uint32
	separators   []string
	// pageOffsets holds where each page starts: symbols, groups, rows, the end.
	pageOffsets []int64
	// dataOffsets[i] is the Entry.Offset of the first row of row page i.
	dataOffsets []int64
}

func pagesFor(n, perPage int) int { return (n + perPage - 1) / perPage }

func (c *contents) symbols() uint32     { return c.labelStarts[len(c.labels)] }
func (c *contents) firstGroupPage() int { return len(c.separators) }
func (c *contents) firstRowPage() int   { return c.firstGroupPage() + pagesFor(c.groups, groupsPerPage) }
func (c *contents) rowPages() int       { return pagesFor(c.rows, rowsPerPage) }

// rangeOf returns the i with starts[i] ≤ symbol < starts[i+1].
func rangeOf(starts []uint32, symbol uint32) int {
	low, high := 0, len(starts)-1
	for high-low > 1 {
		if middle := (low + high) / 2; starts[middle] <= symbol {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// symbolRange is the symbols [from, to) of one label name.
type symbolRange struct{ from, to uint32 }

func (c *contents) symbolsOf(name string) symbolRange {
	i := sort.Search(len(c.labels), func(i int) bool { return c.labels[i].Name >= name })
	if i == len(c.labels) || c.labels[i].Name != name {
		return symbolRange{}
	}
	return symbolRange{c.labelStarts[i], c.labelStarts[i+1]}
}

// pageOfValue returns the only symbol page that can hold value. r is not empty.
func (c *contents) pageOfValue(r symbolRange, value string) int {
	first, last := rangeOf(c.symbolStarts, r.from), rangeOf(c.symbolStarts, r.to-1)
	return first + sort.Search(last-first, func(i int) bool { return c.separators[first+1+i] > value })
}

func (c *contents) appendTo(dst []byte) []byte {
	b := wire.AppendCount(wire.AppendCount(wire.AppendCount(nil, c.rows), c.groups), len(c.labels))
	for _, l := range c.labels {
		b = wire.AppendBytes(b, l.Name)
	}
	for _, l := range c.labels {
		b = wire.AppendCount(wire.AppendCount(b, l.Values), l.Bytes)
	}
	b = wire.AppendCount(b, len(c.separators))
	for i, separator := range c.separators {
		b = wire.AppendCount(wire.AppendBytes(b, separator), c.symbolStarts[i+1]-c.symbolStarts[i])
	}
	for _, offsets := range [...][]int64{c.pageOffsets, c.dataOffsets} {
		for i := 1; i < len(offsets); i++ {
			b = wire.AppendCount(b, offsets[i]-offsets[i-1])
		}
	}
	return wire.AppendPacked(dst, b)
}

func decodeContents(stored []byte) (*contents, error) {
	outer := wire.NewReader(stored)
	r := wire.NewReader(outer.Packed())
	c := &contents{labelStarts: []uint32{0}, symbolStarts: []uint32{0}}
	c.rows, c.groups = r.UpTo(r.Len()*rowsPerPage), r.UpTo(r.Len()*groupsPerPage)
	c.labels = make([]LabelStat, r.Count())
	for i := range c.labels {
		c.labels[i].Name = r.Text()
	}
	for i := range c.labels {
		start := c.labelStarts[i]
		c.labels[i].Values, c.labels[i].Bytes = r.UpTo(math.MaxInt32-int(start)), r.Size()
		c.labelStarts = append(c.labelStarts, start+uint32(c.labels[i].Values))
	}
	for i := range r.Count() {
		c.separators = append(c.separators, r.Text())
		c.symbolStarts = append(c.symbolStarts, c.symbolStarts[i]+uint32(r.UpTo(symbolsPerPage)))
	}
	readOffsets := func(n int) []int64 {
		offsets := make([]int64, n+1)
		for i := range n {
			offsets[i+1] = offsets[i] + r.Size()
		}
		return offsets
	}
	c.pageOffsets, c.dataOffsets = readOffsets(c.firstRowPage()+c.rowPages()), readOffsets(c.rowPages())
	if outer.Finish() != nil || r.Finish() != nil || c.symbolStarts[len(c.separators)] != c.symbols() {
		return nil, ErrCorrupt
	}
	return c, nil
}
