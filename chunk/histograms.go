package chunk

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Sealed histograms are stored as a table, column by column: their distinct
// layouts, each sample's layout, the sums, and then one column for each bucket
// over time. histogram_forms.go says what the columns hold.

// maxCells bounds the counts in a chunk, and so the memory that decoding takes.
const maxCells = 1 << 23

var errTooManyBuckets = fmt.Errorf("a histogram has more than %d buckets", histenc.MaxBuckets)

// columnPlan assigns the cells of each layout to columns, numbered as they first appear.
type columnPlan struct {
	columns  map[histenc.CellID]int
	byLayout [][]int
}

func (p *columnPlan) add(l *histenc.Layout) {
	if p.columns == nil {
		p.columns = map[histenc.CellID]int{}
	}
	cells := make([]int, 0, l.CellCount())
	for _, id := range l.CellIDs() {
		column, known := p.columns[id]
		if !known {
			column = len(p.columns)
			p.columns[id] = column
		}
		cells = append(cells, column)
	}
	p.byLayout = append(p.byLayout, cells)
}

func (s *Samples) flatten(cells []int64, i int) histenc.Flat {
	if s.Type == chunkenc.ValHistogram {
		return histenc.Flatten(cells, s.Histograms[i], nil)
	}
	return histenc.Flatten(cells, nil, s.FloatHistograms[i])
}

func (s *Samples) appendHistogram(flat *histenc.Flat) {
	if s.Type == chunkenc.ValHistogram {
		s.Histograms = append(s.Histograms, flat.Int())
	} else {
		s.FloatHistograms = append(s.FloatHistograms, flat.Float())
	}
}

// table is histograms, taken apart.
type table struct {
	times   []int64
	rows    []histenc.Flat
	isFloat bool
}

func tableOf(s *Samples) (*table, error) {
	t := &table{times: s.Times, rows: make([]histenc.Flat, s.Len()), isFloat: s.Type == chunkenc.ValFloatHistogram}
	cells, width := 0, 0
	for i := range t.rows {
		t.rows[i] = s.flatten(make([]int64, 0, width), i)
		if !t.rows[i].Fits() {
			return nil, errTooManyBuckets
		}
		width = len(t.rows[i].Cells)
		cells += width
		if cells > maxCells {
			return nil, fmt.Errorf("a chunk of histograms holds at most %d buckets in all", maxCells)
		}
	}
	return t, nil
}

// floatCoder is codec.AppendFloats, or one that tries harder.
type floatCoder func(dst []byte, values []float64, guides codec.Guides) []byte

func (t *table) appendTo(dst []byte, appendSums floatCoder, appendCells func(dst []byte, column []int64) []byte) []byte {
	var (
		plan            columnPlan
		layout, layouts []byte
		layoutIDs       = map[string]int{}
		sampleLayouts   = make([]int64, len(t.rows))
		sums            = make([]float64, len(t.rows))
		columns         [][]int64
	)
	for i := range t.rows {
		flat := &t.rows[i]
		layout = histenc.AppendLayout(layout[:0], &flat.Layout)
		id, known := layoutIDs[string(layout)]
		if !known {
			id = len(layoutIDs)
			layoutIDs[string(layout)], layouts = id, append(layouts, layout...)
			plan.add(&flat.Layout)
			columns = append(columns, make([][]int64, len(plan.columns)-len(columns))...)
		}
		sampleLayouts[i], sums[i] = int64(id), flat.Sum
		for cell, column := range plan.byLayout[id] {
			columns[column] = append(columns[column], flat.Cells[cell])
		}
	}
	dst = wire.AppendInts(wire.AppendPacked(dst, layouts), sampleLayouts)
	coded := appendSums(nil, sums, codec.Guides{Times: t.times})
	dst = wire.AppendBytes(dst, coded)
	for _, column := range columns {
		coded = appendCells(coded[:0], column)
		dst = wire.AppendBytes(dst, coded)
	}
	return dst
}

func readLayouts(r *wire.Reader) (layouts []histenc.Layout, plan columnPlan, _ error) {
	stored, cells := wire.NewReader(r.Packed()), 0
	for stored.Len() > 0 {
		layout := histenc.ReadLayout(&stored)
		cells += layout.CellCount()
		if cells > maxCells {
			return nil, plan, codec.ErrCorrupt
		}
		layouts = append(layouts, layout)
		plan.add(&layout)
	}
	return layouts, plan, stored.Err()
}

// read fills the rows from all that is left of r.
func (t *table) read(r *wire.Reader, decodeCells func(dst []int64, src []byte) error) error {
	layouts, plan, err := readLayouts(r)
	sampleLayouts, sums := r.Ints(len(t.times)), make([]float64, len(t.times))
	if err := errors.Join(err, codec.DecodeFloats(sums, r.Bytes(), codec.Guides{Times: t.times})); err != nil {
		return err
	}
	runs, total, ok := plan.runsOf(sampleLayouts)
	if !ok {
		return codec.ErrCorrupt
	}
	// next is where each column's next value is among those of all columns.
	next := make([]int, len(plan.columns))
	for _, run := range runs {
		for _, column := range plan.byLayout[run.layout] {
			next[column] += run.rows
		}
	}
	byColumn := columnsPool.Get().(*[]int64)
	defer columnsPool.Put(byColumn)
	*byColumn = resized(*byColumn, total)
	start := 0
	for column, length := range next {
		if err := decodeCells((*byColumn)[start:start+length], r.Bytes()); err != nil {
			return err
		}
		next[column], start = start, start+length
	}
	t.rows = make([]histenc.Flat, len(t.times))
	cells, row := make([]int64, total), 0
	for _, run := range runs {
		columns := plan.byLayout[run.layout]
		width := len(columns)
		toRows(cells[:run.rows*width], *byColumn, columns, next)
		for range run.rows {
			flat := &t.rows[row]
			flat.Layout, flat.Sum, flat.Cells = layouts[run.layout], sums[row], cells[:width:width]
			cells, row = cells[width:], row+1
		}
	}
	return r.Finish()
}

var columnsPool = sync.Pool{New: func() any { return new([]int64) }}

// toRows fills cells, row by row, with the next values of some columns.
func toRows(cells, byColumn []int64, columns, next []int) {
	const tileRows = 32 // so few that they stay in the CPU's cache
	width := len(columns)
	for tile := range slices.Chunk(cells, tileRows*width) {
		rows := len(tile) / width
		for cell, column := range columns {
			for _, v := range byColumn[next[column]:][:rows] {
				tile[cell] = v
				cell += width
			}
			next[column] += rows
		}
	}
}

// layoutRun is neighbouring samples of one layout.
type layoutRun struct{ layout, rows int }

// runsOf also returns the number of all cells, and whether the layouts exist and keep to maxCells.
func (p *columnPlan) runsOf(sampleLayouts []int64) (runs []layoutRun, cells int, ok bool) {
	for i, id := range sampleLayouts {
		if uint64(id) >= uint64(len(p.byLayout)) {
			return nil, 0, false
		}
		cells += len(p.byLayout[id])
		if cells > maxCells {
			return nil, 0, false
		}
		if i == 0 || id != sampleLayouts[i-1] {
			runs = append(runs, layoutRun{layout: int(id)})
		}
		runs[len(runs)-1].rows++
	}
	return runs, cells, true
}
