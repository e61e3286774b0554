package index

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

// filter is a matcher turned into a test of symbols.
type filter struct {
	matcher      *labels.Matcher
	symbols      symbolRange
	matchesEmpty bool
	// required is nil or, for a matcher that names its values, those. They
	// resolve to the sorted symbols in allowed.
	required []string
	allowed  []uint32
	// verdicts remembers the matcher's answer for each symbol tried.
	verdicts map[uint32]bool
}

// find returns the symbol in a sorted set that belongs to this range.
func (r symbolRange) find(set []uint32) (uint32, bool) {
	for _, symbol := range set {
		if symbol >= r.from {
			return symbol, symbol < r.to
		}
	}
	return 0, false
}

func (r symbolRange) len() int { return int(r.to - r.from) }

func (c *Cursor) accepts(f *filter, symbol uint32) bool {
	if f.required != nil {
		_, found := slices.BinarySearch(f.allowed, symbol)
		return found
	}
	verdict, known := f.verdicts[symbol]
	if !known {
		verdict = f.matcher.Matches(c.value(symbol))
		f.verdicts[symbol] = verdict
	}
	return verdict
}

// symbolPagesOf returns the pages that a filter may have to look at.
func (c *contents) symbolPagesOf(f *filter) (pages []int) {
	if f.symbols.len() == 0 {
		return nil
	}
	for _, value := range f.required {
		pages = append(pages, c.pageOfValue(f.symbols, value))
	}
	if f.required == nil {
		for page := rangeOf(c.symbolStarts, f.symbols.from); c.symbolStarts[page] < f.symbols.to; page++ {
			pages = append(pages, page)
		}
	}
	return pages
}

// plan sets the filters and the row pages that can hold a match.
func (c *Cursor) plan(matchers []*labels.Matcher) {
	toc := c.index.contents
	for _, m := range matchers {
		f := &filter{matcher: m, symbols: toc.symbolsOf(m.Name), matchesEmpty: m.Matches(""), required: requiredValues(m)}
		if f.required == nil {
			f.verdicts = map[uint32]bool{}
		}
		c.filters = append(c.filters, f)
	}
	c.index.prefetch(func() (pages []int) {
		for _, f := range c.filters {
			pages = append(pages, toc.symbolPagesOf(f)...)
		}
		return pages
	})
	c.candidates = make([]int, toc.rowPages())
	for i := range c.candidates {
		c.candidates[i] = i
	}
	for _, f := range c.filters {
		if f.required != nil {
			c.resolve(f)
			c.keepPagesWith(f.allowed)
		}
	}
	for _, f := range c.filters {
		// Test whichever is fewer: the label's values or the rows that are left.
		if f.required == nil && !f.matchesEmpty && f.symbols.len() < len(c.candidates)*rowsPerPage {
			f.required = []string{}
			for symbol := f.symbols.from; symbol < f.symbols.to && c.healthy(int(symbol)); symbol++ {
				if f.matcher.Matches(c.value(symbol)) {
					f.allowed = append(f.allowed, symbol)
				}
			}
			c.keepPagesWith(f.allowed)
		}
	}
}

func (c *Cursor) resolve(f *filter) {
	toc := c.index.contents
	for i, number := range toc.symbolPagesOf(f) {
		page := c.symbolPage(number)
		if page == nil {
			return
		}
		start := toc.symbolStarts[number]
		from, to := max(f.symbols.from, start), min(f.symbols.to, toc.symbolStarts[number+1])
		if at, found := slices.BinarySearch(page.values[from-start:to-start], f.required[i]); found {
			f.allowed = append(f.allowed, from+uint32(at))
		}
	}
	slices.Sort(f.allowed)
}

func (c *Cursor) keepPagesWith(symbols []uint32) {
	marks := make([]bool, c.index.contents.rowPages())
	for _, symbol := range symbols {
		if page, at := c.locate(symbol); page != nil {
			c.fail(markPages(marks, page.pageLists[at]))
		}
	}
	c.candidates = slices.DeleteFunc(c.candidates, func(page int) bool { return !marks[page] })
}
