package chunk

import (
	"errors"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Sealed histograms are stored column by column: their distinct layouts, each
// sample's layout, the sums, and then one column for each bucket over time.

// maxCells bounds the counts in a chunk, and so the memory that decoding takes.
const maxCells = 1 << 23

var errTooManyBuckets = fmt.Errorf("a histogram has more than %d buckets", histenc.MaxBuckets)

// bucketID names a cell across layouts. Side is -1 for the fixed cells.
type bucketID struct {
	side  int
	index int64
}

// columnPlan assigns the cells of each layout to columns, numbered as they first appear.
type columnPlan struct {
	columns  map[bucketID]int
	byLayout [][]int
}

func (p *columnPlan) add(l *histenc.Layout) {
	if p.columns == nil {
		p.columns = map[bucketID]int{}
	}
	cells := make([]int, 0, l.CellCount())
	assign := func(id bucketID) {
		column, known := p.columns[id]
		if !known {
			column = len(p.columns)
			p.columns[id] = column
		}
		cells = append(cells, column)
	}
	for i := range histenc.FixedCells {
		assign(bucketID{-1, int64(i)})
	}
	for side, spans := range l.Spans {
		var index int64
		var left uint32
		for range l.Buckets[side] {
			for ; left == 0 && len(spans) > 0; spans = spans[1:] {
				index, left = index+int64(spans[0].Offset), spans[0].Length
			}
			assign(bucketID{side, index})
			index, left = index+1, left-1
		}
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

func appendHistograms(dst []byte, s *Samples) ([]byte, error) {
	var (
		plan            columnPlan
		flat            histenc.Flat
		layout, layouts []byte
		layoutIDs       = map[string]int{}
		sampleLayouts   = make([]int64, s.Len())
		sums            = make([]float64, s.Len())
		columns         [][]int64
		cells           int
	)
	for i := range s.Len() {
		if flat = s.flatten(flat.Cells[:0], i); !flat.Fits() {
			return nil, errTooManyBuckets
		}
		if cells += len(flat.Cells); cells > maxCells {
			return nil, fmt.Errorf("a chunk of histograms holds at most %d buckets in all", maxCells)
		}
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
	coded := codec.AppendFloats(nil, sums, codec.Guides{Times: s.Times})
	dst = wire.AppendBytes(dst, coded)
	for _, column := range columns {
		if s.Type == chunkenc.ValHistogram {
			coded = codec.AppendInts(coded[:0], column, codec.Guides{})
		} else {
			floats := make([]float64, len(column))
			for i, pattern := range column {
				floats[i] = math.Float64frombits(uint64(pattern))
			}
			coded = codec.AppendFloats(coded[:0], floats, codec.Guides{})
		}
		dst = wire.AppendBytes(dst, coded)
	}
	return dst, nil
}

func decodeHistograms(dst *Samples, src []byte) error {
	r := wire.NewReader(src)
	var (
		plan    columnPlan
		layouts []histenc.Layout
		cells   int
	)
	table := wire.NewReader(r.Packed())
	for table.Len() > 0 {
		layout := histenc.ReadLayout(&table)
		if cells += layout.CellCount(); cells > maxCells {
			return codec.ErrCorrupt
		}
		layouts = append(layouts, layout)
		plan.add(&layout)
	}
	sampleLayouts, sums := r.Ints(dst.Len()), make([]float64, dst.Len())
	if err := errors.Join(table.Err(), codec.DecodeFloats(sums, r.Bytes(), codec.Guides{Times: dst.Times})); err != nil {
		return err
	}
	lengths := make([]int, len(plan.columns))
	cells = 0
	for _, id := range sampleLayouts {
		if uint64(id) >= uint64(len(layouts)) {
			return codec.ErrCorrupt
		}
		if cells += len(plan.byLayout[id]); cells > maxCells {
			return codec.ErrCorrupt
		}
		for _, column := range plan.byLayout[id] {
			lengths[column]++
		}
	}
	columns := make([][]int64, len(lengths))
	for i, n := range lengths {
		columns[i] = make([]int64, n)
		if err := decodeCells(columns[i], dst.Type, r.Bytes()); err != nil {
			return err
		}
	}
	var flat histenc.Flat
	for i, id := range sampleLayouts {
		flat = histenc.Flat{Layout: layouts[id], Sum: sums[i], Cells: flat.Cells[:0]}
		for _, column := range plan.byLayout[id] {
			flat.Cells, columns[column] = append(flat.Cells, columns[column][0]), columns[column][1:]
		}
		dst.appendHistogram(&flat)
	}
	return r.Finish()
}

func decodeCells(dst []int64, typ chunkenc.ValueType, src []byte) error {
	if typ == chunkenc.ValHistogram {
		return codec.DecodeInts(dst, src, codec.Guides{})
	}
	floats := make([]float64, len(dst))
	err := codec.DecodeFloats(floats, src, codec.Guides{})
	for i, v := range floats {
		dst[i] = int64(math.Float64bits(v))
	}
	return err
}
