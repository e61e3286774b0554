package index

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/model/labels"
)

// Scanner is told an index as it is stored, which is many times faster than a
// [Cursor], as no labels are put together. It must not change the slices.
type Scanner interface {
	// Symbol is called first, for each label pair. They are numbered from 0.
	Symbol(name, value string)
	// Group is called next, for each group. They are numbered from 0.
	Group(minTime, maxTime int64, shared []uint32)
	// Row is called last, for series in label order. A series has its own
	// symbols and its group's. size is the length of its data.
	Row(group int, size int64, own []uint32)
}

// Totals returns the number of series, and the size of all their data.
func (r *Reader) Totals() (series int, size int64) {
	return r.contents.rows, r.contents.dataOffsets[r.contents.rowPages()]
}

// Scan tells s of every series that meets the matchers, and of others that
// share a page with one. It keeps its pages out of the cache.
func (r *Reader) Scan(ctx context.Context, s Scanner, matchers ...*labels.Matcher) error {
	toc := r.contents
	plan := r.Select(ctx, math.MinInt64, math.MaxInt64, matchers...)
	if plan.err != nil || len(plan.candidates) == 0 {
		return plan.err
	}
	var pages []int
	for page := range toc.firstRowPage() {
		pages = append(pages, page)
	}
	for _, candidate := range plan.candidates {
		pages = append(pages, toc.firstRowPage()+candidate)
	}
	slow, _ := r.src.(Prefetcher)
	var fetched int64
	for _, page := range pages {
		if err := ctx.Err(); err != nil {
			return err
		}
		from, to := toc.pageOffsets[page], toc.pageOffsets[page+1]
		if slow != nil && to > fetched {
			fetched = min(to+maxPrefetchGap, toc.pageOffsets[pages[len(pages)-1]+1])
			slow.Prefetch(from, fetched)
		}
		stored, err := r.read(from, to)
		if err != nil {
			return err
		}
		if err := toc.scanPage(s, page, stored); err != nil {
			return err
		}
	}
	return nil
}

func (c *contents) scanPage(s Scanner, page int, stored []byte) error {
	switch {
	case page < c.firstGroupPage():
		return c.scanSymbols(s, page, stored)
	case page < c.firstRowPage():
		return c.scanGroups(s, page-c.firstGroupPage(), stored)
	}
	return c.scanRows(s, page-c.firstRowPage(), stored)
}

func (c *contents) scanSymbols(s Scanner, n int, stored []byte) error {
	first := c.symbolStarts[n]
	page, err := decodeSymbolPage(stored, int(c.symbolStarts[n+1]-first))
	if err != nil {
		return err
	}
	for i, value := range page.values {
		s.Symbol(c.labels[rangeOf(c.labelStarts, first+uint32(i))].Name, value)
	}
	return nil
}

func (c *contents) scanGroups(s Scanner, n int, stored []byte) error {
	page, err := decodeGroupPage(stored, min(groupsPerPage, c.groups-n*groupsPerPage), c)
	if err != nil {
		return err
	}
	for i := range page.minTimes {
		s.Group(page.minTimes[i], page.maxTimes[i], page.shared.at(i))
	}
	return nil
}

func (c *contents) scanRows(s Scanner, n int, stored []byte) error {
	page, err := decodeRowPage(stored, min(rowsPerPage, c.rows-n*rowsPerPage), c)
	if err != nil {
		return err
	}
	var start int64
	for i, end := range page.dataEnds {
		s.Row(int(page.groups[i]), end-start, page.own.at(i))
		start = end
	}
	return nil
}
