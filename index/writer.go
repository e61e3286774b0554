package index

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
)

// Writer builds the index on disk. Until [Writer.WriteTo] it holds the
// distinct label values and a few bytes for each series.
// The zero value is ready to use.
type Writer struct {
	// Symbols get their final numbers once all are known; until then they are
	// numbered as they come.
	numbers map[string]map[string]uint32
	pairs   []labels.Label

	groupNumbers map[lifetime]uint32
	groups       []group

	pending     pendingRows
	rows        int
	size        int64
	last        labels.Labels
	lastSymbols []uint32
}

type lifetime struct {
	minTime, maxTime int64
	column           uint32
}

type group struct {
	lifetime
	shared []uint32
}

// About what a symbol and a group take in the Writer's maps and lists.
const symbolBytes, groupBytes = 160, 120

// Size returns about how many bytes of memory the Writer will need at most for
// the series so far.
func (w *Writer) Size() int64 { return w.size + w.pending.size }

// Add adds a series. Series must come in rising order of labels.Compare, and
// have no label with an empty value.
func (w *Writer) Add(ls labels.Labels, e Entry) error {
	if w.rows == 0 {
		w.numbers, w.groupNumbers = map[string]map[string]uint32{}, map[lifetime]uint32{}
	} else if labels.Compare(w.last, ls) >= 0 {
		return fmt.Errorf("series %s was added to the index after %s, out of order", ls, w.last)
	}
	previous, symbols := w.lastSymbols, w.lastSymbols[:0]
	ls.Range(func(l labels.Label) {
		if i := len(symbols); i < len(previous) && w.pairs[previous[i]] == l {
			symbols = previous[:i+1]
		} else {
			symbols = append(symbols, w.symbol(l))
		}
	})
	w.pending.add(pendingRow{w.join(lifetime{e.MinTime, e.MaxTime, e.Column}, symbols), e.Size, symbols})
	w.rows, w.last, w.lastSymbols = w.rows+1, ls, symbols
	return nil
}

func (w *Writer) symbol(l labels.Label) uint32 {
	values := w.numbers[l.Name]
	number, known := values[l.Value]
	if !known {
		l = labels.Label{Name: strings.Clone(l.Name), Value: strings.Clone(l.Value)}
		if values == nil {
			values = map[string]uint32{}
			w.numbers[l.Name] = values
		}
		number = uint32(len(w.pairs))
		values[l.Value], w.pairs = number, append(w.pairs, l)
		w.size += symbolBytes + 2*int64(len(l.Value))
	}
	return number
}

// join returns the group of a lifetime, which from now on shares only what it
// has in common with symbols.
func (w *Writer) join(life lifetime, symbols []uint32) uint32 {
	number, known := w.groupNumbers[life]
	if !known {
		number = uint32(len(w.groups))
		w.groupNumbers[life], w.groups = number, append(w.groups, group{life, slices.Clone(symbols)})
		w.size += groupBytes + 4*int64(len(symbols))
	}
	g := &w.groups[number]
	g.shared = slices.DeleteFunc(g.shared, func(symbol uint32) bool { return !slices.Contains(symbols, symbol) })
	return number
}

// WriteTo writes the index. The Writer cannot be used afterwards.
func (w *Writer) WriteTo(out io.Writer) (int64, error) {
	c := &contents{rows: w.rows, groups: len(w.groups), pageOffsets: []int64{0}, dataOffsets: []int64{0}}
	order, final := w.sortSymbols(c)
	groupPages := w.encodeGroups(c, final)
	rowPages, pageLists := w.encodeRows(c, final)
	var written int64
	for _, page := range slices.Concat(w.encodeSymbols(c, order, pageLists), groupPages, rowPages) {
		n, err := out.Write(page)
		written += int64(n)
		if err != nil {
			return written, err
		}
		c.pageOffsets = append(c.pageOffsets, written)
	}
	tail := c.appendTo(nil)
	n, err := out.Write(binary.LittleEndian.AppendUint32(tail, uint32(len(tail))))
	return written + int64(n), err
}

// sortSymbols returns the provisional numbers in final order, and the inverse.
func (w *Writer) sortSymbols(c *contents) (order, final []uint32) {
	final, c.labelStarts = make([]uint32, len(w.pairs)), []uint32{0}
	for _, name := range slices.Sorted(maps.Keys(w.numbers)) {
		stat := LabelStat{Name: name, Values: len(w.numbers[name])}
		byValue := func(a, b uint32) int { return cmp.Compare(w.pairs[a].Value, w.pairs[b].Value) }
		for _, symbol := range slices.SortedFunc(maps.Values(w.numbers[name]), byValue) {
			final[symbol], order = uint32(len(order)), append(order, symbol)
			stat.Bytes += int64(len(w.pairs[symbol].Value))
		}
		c.labels, c.labelStarts = append(c.labels, stat), append(c.labelStarts, uint32(len(order)))
	}
	w.numbers = nil
	return order, final
}

func (w *Writer) encodeGroups(c *contents, final []uint32) (pages [][]byte) {
	for groups := range slices.Chunk(w.groups, groupsPerPage) {
		var p groupPage
		for _, g := range groups {
			for i, symbol := range g.shared {
				g.shared[i] = final[symbol]
			}
			p.minTimes, p.maxTimes = append(p.minTimes, g.minTime), append(p.maxTimes, g.maxTime)
			p.columns = append(p.columns, int64(g.column))
			p.shared.add(g.shared)
		}
		pages = append(pages, p.encode(c))
	}
	return pages
}

func (w *Writer) encodeRows(c *contents, final []uint32) (pages [][]byte, pageLists []pageList) {
	pageLists = make([]pageList, len(final))
	var own []uint32
	for number := range uint32((w.rows + rowsPerPage - 1) / rowsPerPage) {
		var p rowPage
		var end int64
		for row := range w.pending.takePage() {
			end += row.size
			own = own[:0]
			for _, provisional := range row.symbols {
				symbol := final[provisional]
				pageLists[symbol].add(number)
				if !slices.Contains(w.groups[row.group].shared, symbol) {
					own = append(own, symbol)
				}
			}
			p.groups, p.dataEnds = append(p.groups, int64(row.group)), append(p.dataEnds, end)
			p.own.add(own)
		}
		pages = append(pages, p.encode(c))
		c.dataOffsets = append(c.dataOffsets, c.dataOffsets[number]+end)
	}
	return pages, pageLists
}

func (w *Writer) encodeSymbols(c *contents, order []uint32, pageLists []pageList) (pages [][]byte) {
	c.symbolStarts = []uint32{0}
	var b symbolPageBuilder
	var previous labels.Label
	for symbol, provisional := range order {
		pair := w.pairs[provisional]
		if b.count == 0 {
			separator := ""
			if symbol > 0 && pair.Name == previous.Name {
				separator = pair.Value[:sharedPrefix(previous.Value, pair.Value)+1]
			}
			c.separators = append(c.separators, separator)
		}
		b.add(pair.Value, &pageLists[symbol])
		previous = pair
		if b.full() || symbol == len(order)-1 {
			pages, c.symbolStarts = append(pages, b.encode()), append(c.symbolStarts, uint32(symbol+1))
			b = symbolPageBuilder{}
		}
	}
	return pages
}
