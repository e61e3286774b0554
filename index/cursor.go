package index

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// Cursor walks the series of a look-up in label order.
type Cursor struct {
	ctx        context.Context
	index      *Reader
	mint, maxt int64
	filters    []*filter
	candidates []int // the row pages still to visit
	err        error
	// walksAll is set for a merge and the like, whose pages would only push others out of the cache.
	walksAll bool

	page       *rowPage
	dataOffset int64
	matches    []int // the rows of page still to visit, after the current one
	row        int

	// The pages used last, which spare most trips to the shared cache.
	symbolPages [64]recentPage[symbolPage]
	groupPages  [16]recentPage[groupPage]
	builder     labels.ScratchBuilder
	merged      []uint32
}

type recentPage[P symbolPage | groupPage] struct {
	number int
	page   *P
}

// Select returns a Cursor over the series that meet all matchers and whose
// lifetime overlaps [mint, maxt].
func (r *Reader) Select(ctx context.Context, mint, maxt int64, matchers ...*labels.Matcher) *Cursor {
	c := &Cursor{ctx: ctx, index: r, mint: mint, maxt: maxt, walksAll: len(matchers) == 0}
	c.plan(matchers)
	return c
}

// Err returns what ended the walk early.
func (c *Cursor) Err() error { return c.err }

func (c *Cursor) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// healthy reports whether a loop at step i should go on.
func (c *Cursor) healthy(i int) bool {
	if i%checkEvery == 0 {
		c.fail(c.ctx.Err())
	}
	return c.err == nil
}

// recent returns a page, or nil after recording the error.
func recent[P symbolPage | groupPage](c *Cursor, slots []recentPage[P], number int, load func(int) (*P, error)) *P {
	slot := &slots[number%len(slots)]
	if slot.page == nil || slot.number != number {
		if c.err != nil {
			return nil
		}
		slot.number = number
		slot.page, c.err = load(number)
	}
	return slot.page
}

func (c *Cursor) symbolPage(number int) *symbolPage {
	return recent(c, c.symbolPages[:], number, c.index.symbolPage)
}

func (c *Cursor) locate(symbol uint32) (*symbolPage, uint32) {
	starts := c.index.contents.symbolStarts
	number := rangeOf(starts, symbol)
	return c.symbolPage(number), symbol - starts[number]
}

func (c *Cursor) value(symbol uint32) string {
	if page, at := c.locate(symbol); page != nil {
		return page.values[at]
	}
	return ""
}

func (c *Cursor) group(row int) (*groupPage, int) {
	number := int(c.page.groups[row])
	return recent(c, c.groupPages[:], number/groupsPerPage, c.index.groupPage), number % groupsPerPage
}

// Next moves to the next series and reports whether there is one.
func (c *Cursor) Next() bool {
	for len(c.matches) == 0 && len(c.candidates) > 0 && c.healthy(0) {
		c.filterPage(c.candidates[0])
		c.candidates = c.candidates[1:]
	}
	if len(c.matches) == 0 || c.err != nil {
		return false
	}
	c.row, c.matches = c.matches[0], c.matches[1:]
	return true
}

func (c *Cursor) filterPage(number int) {
	toc := c.index.contents
	c.page, c.err = c.index.rowPage(number, !c.walksAll)
	if c.err != nil {
		return
	}
	c.dataOffset = toc.dataOffsets[number]
	// A row's own labels reject most rows before any group is needed.
	c.matches = nil
	for row := range c.page.groups {
		if c.passes(c.page.own.at(row)) {
			c.matches = append(c.matches, row)
		}
	}
	c.index.prefetch(func() (pages []int) {
		for _, row := range c.matches {
			pages = append(pages, toc.firstGroupPage()+int(c.page.groups[row])/groupsPerPage)
		}
		return pages
	})
	c.matches = slices.DeleteFunc(c.matches, func(row int) bool { return !c.groupPasses(row) })
	c.index.prefetch(func() (pages []int) {
		for _, row := range c.matches {
			for _, symbol := range c.symbols(row) {
				pages = append(pages, rangeOf(toc.symbolStarts, symbol))
			}
		}
		return pages
	})
}

// passes reports whether no filter rejects a symbol of the set.
func (c *Cursor) passes(set []uint32) bool {
	for _, f := range c.filters {
		if symbol, found := f.symbols.find(set); found && !c.accepts(f, symbol) {
			return false
		}
	}
	return true
}

func (c *Cursor) groupPasses(row int) bool {
	g, at := c.group(row)
	if g == nil || g.maxTimes[at] < c.mint || g.minTimes[at] > c.maxt || !c.passes(g.shared.at(at)) {
		return false
	}
	for _, f := range c.filters {
		if _, own := f.symbols.find(c.page.own.at(row)); !own && !f.matchesEmpty {
			if _, shared := f.symbols.find(g.shared.at(at)); !shared {
				return false
			}
		}
	}
	return true
}

// symbols returns a row's sorted symbols, valid until the next call.
func (c *Cursor) symbols(row int) []uint32 {
	c.merged = append(c.merged[:0], c.page.own.at(row)...)
	if g, at := c.group(row); g != nil {
		c.merged = append(c.merged, g.shared.at(at)...)
	}
	slices.Sort(c.merged)
	return c.merged
}

// At returns the current series.
func (c *Cursor) At() (labels.Labels, Entry, error) {
	toc := c.index.contents
	c.builder.Reset()
	for _, symbol := range c.symbols(c.row) {
		c.builder.Add(toc.labels[rangeOf(toc.labelStarts, symbol)].Name, c.value(symbol))
	}
	g, at := c.group(c.row)
	if c.err != nil {
		return labels.EmptyLabels(), Entry{}, c.err
	}
	var start int64
	if c.row > 0 {
		start = c.page.dataEnds[c.row-1]
	}
	return c.builder.Labels(), Entry{
		MinTime: g.minTimes[at], MaxTime: g.maxTimes[at], Column: uint32(g.columns[at]),
		Offset: c.dataOffset + start, Size: c.page.dataEnds[c.row] - start,
	}, nil
}

// LabelNames walks the rest of the series and returns their sorted label names.
func (c *Cursor) LabelNames() (names []string, _ error) {
	toc := c.index.contents
	used := make([]bool, len(toc.labels))
	for c.Next() {
		for _, symbol := range c.symbols(c.row) {
			used[rangeOf(toc.labelStarts, symbol)] = true
		}
	}
	for i, l := range toc.labels {
		if used[i] {
			names = append(names, l.Name)
		}
	}
	return names, c.err
}

// LabelValues walks the rest of the series and returns their sorted values for a label.
func (c *Cursor) LabelValues(name string) (values []string, _ error) {
	wanted, used := c.index.contents.symbolsOf(name), map[uint32]struct{}{}
	for len(used) < wanted.len() && c.Next() {
		if symbol, found := wanted.find(c.symbols(c.row)); found {
			used[symbol] = struct{}{}
		}
	}
	return c.values(slices.Values(slices.Sorted(maps.Keys(used))))
}

// LabelValues returns all values of a label, sorted. It reads no series.
func (r *Reader) LabelValues(ctx context.Context, name string) (values []string, _ error) {
	c := &Cursor{ctx: ctx, index: r}
	all := &filter{symbols: r.contents.symbolsOf(name)}
	r.prefetch(func() []int { return r.contents.symbolPagesOf(all) })
	return c.values(func(yield func(uint32) bool) {
		for symbol := all.symbols.from; symbol < all.symbols.to && yield(symbol); {
			symbol++
		}
	})
}

// values lists symbols within the memory of the request, if there is one. What it keeps of them is the caller's to charge.
func (c *Cursor) values(symbols iter.Seq[uint32]) (values []string, _ error) {
	const listedBytes = 32
	charged := 0
	defer func() { _ = intake.Charge(c.ctx, -charged) }()
	for symbol := range symbols {
		if !c.healthy(len(values)) {
			break
		}
		value := c.value(symbol)
		if err := intake.Charge(c.ctx, listedBytes+len(value)); err != nil {
			return nil, err
		}
		// A copy, as the value would keep its whole page.
		values, charged = append(values, strings.Clone(value)), charged+listedBytes+len(value)
	}
	return values, c.err
}
