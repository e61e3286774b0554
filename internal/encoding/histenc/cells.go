package histenc

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// CellID names a cell across layouts. Side is -1 for the fixed cells.
type CellID struct {
	Side  int
	Index int64
}

// CellIDs names the cells of a layout, in order.
func (l *Layout) CellIDs() []CellID {
	ids := make([]CellID, 0, l.CellCount())
	for i := range FixedCells {
		ids = append(ids, CellID{-1, int64(i)})
	}
	for side, spans := range l.Spans {
		var index int64
		var left uint32
		for range l.Buckets[side] {
			for ; left == 0 && len(spans) > 0; spans = spans[1:] {
				index, left = index+int64(spans[0].Offset), spans[0].Length
			}
			ids = append(ids, CellID{side, index})
			index, left = index+1, left-1
		}
	}
	return ids
}

// SameScale reports whether equal CellIDs mean equal buckets in two layouts.
func (l *Layout) SameScale(other *Layout) bool {
	return l.Schema == other.Schema && sameBits(l.ZeroThreshold, other.ZeroThreshold) && slices.EqualFunc(l.CustomValues, other.CustomValues, sameBits)
}

// SameCells reports whether two layouts differ at most in their hints.
func (l *Layout) SameCells(other *Layout) bool {
	return l.Buckets == other.Buckets && slices.Equal(l.Spans[0], other.Spans[0]) && slices.Equal(l.Spans[1], other.Spans[1]) && l.SameScale(other)
}

// Equal compares every bit.
func (f *Flat) Equal(other *Flat) bool {
	return sameBits(f.Sum, other.Sum) && slices.Equal(f.Cells, other.Cells) && f.Hint == other.Hint && f.SameCells(&other.Layout)
}

func sameBits(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }

// CellValue returns the count that a cell stands for.
func CellValue(cell int64, isFloat bool) float64 {
	if isFloat {
		return math.Float64frombits(uint64(cell))
	}
	return float64(cell)
}

// CellOf is the way back from CellValue.
func CellOf(count float64, isFloat bool) int64 {
	if isFloat {
		return int64(math.Float64bits(count))
	}
	return int64(count)
}

// maxWhole keeps whole counts exact as floats.
const maxWhole = 1 << 53

// IsPlain reports whether arithmetic on f is safe: all is finite, no count is
// negative, and whole counts are exact as floats and add up.
func (f *Flat) IsPlain(isFloat bool) bool {
	var total float64
	for i, cell := range f.Cells {
		count := CellValue(cell, isFloat)
		if !(count >= 0 && count < maxWhole) {
			return false
		}
		if i > 0 {
			total += count
		}
	}
	return coarse.Finite(f.Sum) && (isFloat || total == float64(f.Cells[0]))
}

// cellsLike returns f's cells in another layout of the same scale, or nil if a count would be lost.
func (f *Flat) cellsLike(other *Layout) []int64 {
	if f.SameCells(other) {
		return f.Cells
	}
	own := map[CellID]int64{}
	for i, id := range f.CellIDs() {
		if f.Cells[i] != 0 {
			own[id] = f.Cells[i]
		}
	}
	cells := make([]int64, other.CellCount())
	for i, id := range other.CellIDs() {
		cells[i] = own[id]
		delete(own, id)
	}
	if len(own) > 0 {
		return nil
	}
	return cells
}

// Line rises evenly from one histogram to another, in the layout of the second.
// Decoding depends on it, so it must give the same bits for ever.
type Line struct {
	from    []int64
	to      *Flat
	sum     coarse.Line
	isFloat bool
}

// NewLine returns false unless the second histogram continues the counts of the first.
func NewLine(from, to *Flat, isFloat bool) (Line, bool) {
	if to.Hint == histogram.CounterReset || to.Hint == histogram.GaugeType || !from.SameScale(&to.Layout) || !from.IsPlain(isFloat) || !to.IsPlain(isFloat) {
		return Line{}, false
	}
	cells := from.cellsLike(&to.Layout)
	for i, cell := range cells {
		if CellValue(cell, isFloat) > CellValue(to.Cells[i], isFloat) {
			return Line{}, false
		}
	}
	return Line{cells, to, coarse.NewLine(from.Sum, to.Sum), isFloat}, cells != nil
}

// Sum returns the sum after a share of the way.
func (l *Line) Sum(share float64) float64 { return l.sum.At(share) }

// At returns the histogram after a share of the way.
func (l *Line) At(share float64) Flat {
	f := Flat{Layout: l.to.Layout, Sum: l.sum.At(share), Cells: slices.Clone(l.from)}
	var count int64
	for i, to := range l.to.Cells {
		from := l.from[i]
		switch {
		case from == to:
		case l.isFloat:
			line := coarse.NewLine(CellValue(from, true), CellValue(to, true))
			f.Cells[i] = CellOf(line.At(share), true)
		default:
			// Each bucket steps at its own phase, so that the count rises evenly too.
			phase := float64(i*159%256) / 256
			f.Cells[i] = min(from+int64(float64(float64(to-from)*share)+phase), to)
		}
		if i > 0 {
			count += f.Cells[i]
		}
	}
	if !l.isFloat {
		f.Cells[0] = count
	}
	return f
}
