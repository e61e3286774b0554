// Package cost works out which series a store's bytes belong to.
//
// A report reads the index of every block in its time, and no values. It
// keeps nothing between reports, so a store whose cost nobody looks at pays
// nothing. A series is known by a hash of its labels, and so counts once
// however many blocks and heads hold it.
//
// Each byte of a block belongs to one series: its record, and an equal share
// of what the series have in common, which is timestamps, index and checksums.
// The directory of its chunks says when those bytes were written; placer.go has
// how, and sampling.go what is done where there are too many directories to read.
package cost

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// Query says what to count.
type Query struct {
	// From and To bound the time, inclusive.
	From, To int64
	// Last, if it is not zero, replaces From: the time ends with the newest
	// sample, and is this long.
	Last time.Duration
	// By is the label whose values make the rows.
	By       string
	Matchers []*labels.Matcher
}

// AllTime returns a Query of all that is stored.
func AllTime(by string) Query { return Query{From: math.MinInt64, To: math.MaxInt64, By: by} }

// Figures is the cost of some series within a time.
type Figures struct {
	// Bytes counts blocks, on disk and in the bucket.
	Bytes int64 `json:"bytes"`
	// BytesPerDay is over Report.Recent.
	BytesPerDay int64 `json:"bytesPerDay"`
	// LaterBytes is the part of Bytes from the second half of the time that blocks cover.
	LaterBytes int64 `json:"laterBytes"`
	// PreviousPerDay is the bytes a day of Report.Previous, and ChangePerDay how many more Report.Compared has.
	PreviousPerDay int64 `json:"previousBytesPerDay"`
	ChangePerDay   int64 `json:"changePerDay"`
	Series         int64 `json:"series"`
	// NewSeries were not there at the start, and EndedSeries are not at the end.
	NewSeries   int64 `json:"newSeries"`
	EndedSeries int64 `json:"endedSeries"`
}

// Row is the series that have one value of a label. That is "" if they lack it.
type Row struct {
	Value string `json:"value"`
	Figures
	// Lifetime is from the first sample of its series to the last, within the report's time.
	Lifetime timespan.Span `json:"-"`
	// Bars has its bytes in each of the report's, if it is one of the ChartedRows.
	Bars []int64 `json:"-"`
}

// Period is a time, of which blocks cover Days.
type Period struct {
	timespan.Span
	Days float64
}

// HasRate reports whether blocks cover enough of the period to tell its bytes a day.
func (p Period) HasRate() bool { return p.Days >= leastDays }

// PerDay turns bytes that were written in the period into bytes a day.
func (p Period) PerDay(bytes int64) int64 { return perDay(float64(bytes), p.Days) }

// Bar is a part of a report's time, and the bytes of all rows in it.
type Bar struct {
	Period
	Bytes int64
}

// Label is how much a label varies among the series.
type Label struct {
	Name   string `json:"name"`
	Values int64  `json:"values"`
	// NewValues were not there at the start.
	NewValues int64 `json:"newValues"`
}

// Report answers a Query.
type Report struct {
	// From and To are the query's time, cut to what is stored. From is above To if that leaves none.
	From, To int64
	// Recent is the newest seven days of that time which blocks reach.
	Recent Period
	// Compared is all the time, and Previous as much before it. Where little is
	// stored of that, they are the second half of the time and the first.
	Compared, Previous Period
	Bars               []Bar
	// Total is the sum of Rows and Others.
	Total Figures
	// Rows has the leading values by each figure, and Others the rest.
	Rows   []Row
	Others Figures
	// Values counts the rows, with those in Others.
	Values int
	// Labels is in falling order of values.
	Labels []Label
	// BucketBytes is the part of Total.Bytes that is only in the bucket.
	BucketBytes int64
	// HiddenBytes is still in blocks, for series that are deleted or have moved
	// to another block. UnreadBytes is in blocks that could not be read.
	// Neither is in Total.
	HiddenBytes, UnreadBytes int64
	// Estimated says that counts of series or values come from a sample, as there
	// were too many to tell apart. Bytes do not.
	Estimated bool
	// Sampled says that only some chunks were looked at to place the bytes of a block in time.
	Sampled  bool
	Warnings []string
}

// Progress counts the blocks and heads of a report in the making.
type Progress struct{ Done, All atomic.Int64 }

// bounds limits the memory and the reads of a report.
type bounds struct {
	// hashes is how many series, and how many label values, are told apart exactly.
	hashes int
	// tallies is how many values of Query.By are counted apart, and rows how
	// many of those a report keeps for each figure.
	tallies, rows int
	// detailed is how many values are followed through time at once.
	detailed int
	reading
}

var defaultBounds = bounds{
	hashes: 6 << 20, tallies: 1 << 20, rows: 10_000, detailed: 10_000,
	reading: reading{diskBytes: 128 << 20, diskSeries: 200_000, bucketBytes: 64 << 20, bucketReads: 300},
}

// maxWorkers leaves cores to writes and queries.
const maxWorkers = 4

// Count makes a report of a state that the caller has acquired. now is the system clock.
func Count(ctx context.Context, st *catalog.State, q Query, now int64, progress *Progress) (*Report, error) {
	return defaultBounds.count(ctx, st, q, now, progress)
}

func (b bounds) count(ctx context.Context, st *catalog.State, q Query, now int64, progress *Progress) (*Report, error) {
	c := newCensus(q, newWindow(st, q, now), b)
	if err := c.take(ctx, st, progress); err != nil {
		return nil, err
	}
	report := c.report()
	if leading, whole := c.chart(report); !whole {
		// There were too many values to follow them all, and now it is known which to follow.
		c = newCensus(q, c.window, b)
		c.charted = leading
		if err := c.take(ctx, st, progress); err != nil {
			return nil, err
		}
		report = c.report()
		c.chart(report)
	}
	return report, nil
}

// take adds the heads and blocks of a state.
func (c *census) take(ctx context.Context, st *catalog.State, progress *Progress) error {
	q := c.query
	c.shares = c.bounds.shares(st.Manifest.Blocks, &c.window)
	var jobs []func()
	for _, h := range st.Heads {
		if stats := h.Stats(); c.window.Overlaps(timespan.Of(stats.MinTime, stats.MaxTime)) {
			jobs = append(jobs, func() { c.addHead(ctx, h) })
			c.series.expect(stats.Series, q)
		}
	}
	for i, block := range st.Manifest.Blocks {
		if !c.window.reach().Overlaps(block.Span()) {
			continue
		}
		c.series.expect(block.Series, q)
		jobs = append(jobs, func() {
			if err := c.addBlock(ctx, st, i); err != nil {
				c.addUnread(&block, err)
			}
		})
	}
	progress.All.Add(int64(len(jobs)))
	var next atomic.Int64
	work := func() error {
		for job := next.Add(1) - 1; job < int64(len(jobs)) && ctx.Err() == nil; job = next.Add(1) - 1 {
			jobs[job]()
			progress.Done.Add(1)
		}
		return ctx.Err()
	}
	var workers errgroup.Group
	for range min(runtime.GOMAXPROCS(0), maxWorkers) {
		workers.Go(func() error { return fault.Contain(work) })
	}
	if err := workers.Wait(); err != nil {
		return fmt.Errorf("count the cost: %w", err)
	}
	return nil
}
