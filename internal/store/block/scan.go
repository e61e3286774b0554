package block

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Totals returns the number of series, and the size of all their records.
func (r *Reader) Totals() (series int, recordBytes int64) { return r.index.Totals() }

// Scan is the index's Scan.
func (r *Reader) Scan(ctx context.Context, s index.Scanner, matchers []*labels.Matcher) error {
	return r.block.explain(r.index.Scan(ctx, s, matchers...))
}

// Chunk is what a record's directory says of one.
type Chunk struct {
	// Times is the part of its column that it may have.
	Times timespan.Span
	// Bytes is those of its own values. A copy has none.
	Bytes int64

	// Its column has Rows timestamps in ColumnTimes, and takes ColumnBytes.
	ColumnTimes       timespan.Span
	Rows, ColumnBytes int

	column uint32
	runs   []byte
}

// HasGaps reports whether it may lack rows of its column within its Times.
func (c *Chunk) HasGaps() bool { return c.runs != nil }

// AppendChunks appends those of a series. It decodes no samples.
func (r *Reader) AppendChunks(dst []Chunk, series index.Entry) ([]Chunk, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries, err := r.readDirectory(recordStart{recordsStart + series.Offset, series.Column}, series.Size)
	if err != nil {
		return nil, r.block.explain(err)
	}
	rest := timespan.Of(series.MinTime, series.MaxTime)
	for i := range entries {
		e := &entries[i]
		info, err := r.columnInfo(e.column)
		if err != nil {
			return nil, r.block.explain(err)
		}
		c := Chunk{column: e.column, runs: e.runs, ColumnTimes: timespan.Of(info.minTime, info.maxTime), Rows: int(info.count), ColumnBytes: int(info.size)}
		if c.Times = c.ColumnTimes.Within(rest); e.runs != nil && c.Times.IsEmpty() {
			c.Times = c.ColumnTimes.Within(timespan.Of(series.MinTime, series.MaxTime)) // listed rows may lie within the column before
		}
		if !e.copied {
			c.Bytes = e.payload.size
		}
		dst, rest.Min = append(dst, c), lowestAfter(info.maxTime)
	}
	return dst, nil
}

// TimesOf returns the timestamps of a chunk, and perhaps some outside its Times. They must not be changed.
func (r *Reader) TimesOf(c *Chunk) ([]int64, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	all, err := r.column(c.column)
	if err != nil || !c.HasGaps() {
		return all, r.block.explain(err)
	}
	picked, err := all.pick(nil, c.runs)
	return picked, r.block.explain(err)
}

// FetchRecords brings the records and the timestamps of a small block from a slow file, in one request.
func (r *Reader) FetchRecords() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.file.Prefetch(recordsStart, r.starts[sectionCosts])
}
