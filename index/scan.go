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

// Locator is a Scanner that is told each series' Entry, just before its Row.
type Locator interface {
	Scanner
	Locate(series Entry)
}

// scan is the state of a Scan.
type scan struct {
	*contents
	to      Scanner
	locator Locator // or nil
	// starts has what each group says of its series, for the locator.
	starts []Entry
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
	state := &scan{contents: toc, to: s}
	state.locator, _ = s.(Locator)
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
		if err := state.page(page, stored); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) page(page int, stored []byte) error {
	switch {
	case page < s.firstGroupPage():
		return s.symbolPage(page, stored)
	case page < s.firstRowPage():
		return s.groupPage(page-s.firstGroupPage(), stored)
	}
	return s.rowPage(page-s.firstRowPage(), stored)
}

func (s *scan) symbolPage(n int, stored []byte) error {
	first := s.symbolStarts[n]
	page, err := decodeSymbolPage(stored, int(s.symbolStarts[n+1]-first))
	if err != nil {
		return err
	}
	for i, value := range page.values {
		s.to.Symbol(s.labels[rangeOf(s.labelStarts, first+uint32(i))].Name, value)
	}
	return nil
}

func (s *scan) groupPage(n int, stored []byte) error {
	page, err := decodeGroupPage(stored, min(groupsPerPage, s.groups-n*groupsPerPage), s.contents)
	if err != nil {
		return err
	}
	for i := range page.minTimes {
		s.to.Group(page.minTimes[i], page.maxTimes[i], page.shared.at(i))
		if s.locator != nil {
			s.starts = append(s.starts, Entry{MinTime: page.minTimes[i], MaxTime: page.maxTimes[i], Column: uint32(page.columns[i])})
		}
	}
	return nil
}

func (s *scan) rowPage(n int, stored []byte) error {
	page, err := decodeRowPage(stored, min(rowsPerPage, s.rows-n*rowsPerPage), s.contents)
	if err != nil {
		return err
	}
	var start int64
	for i, end := range page.dataEnds {
		if s.locator != nil {
			series := s.starts[page.groups[i]]
			series.Offset, series.Size = s.dataOffsets[n]+start, end-start
			s.locator.Locate(series)
		}
		s.to.Row(int(page.groups[i]), end-start, page.own.at(i))
		start = end
	}
	return nil
}
