// Package histenc takes native histograms apart and puts them together again,
// with every bit and the exact bucket layout. Prometheus's histogram chunks
// would widen layouts and drop reset hints.
package histenc

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// MaxBuckets is the most buckets, spans or custom bounds on one side of a histogram.
const MaxBuckets = 1 << 16

// Layout is all of a histogram but its counts and its sum.
type Layout struct {
	Hint          histogram.CounterResetHint
	Schema        int32
	ZeroThreshold float64
	Spans         [2][]histogram.Span // positive, negative
	Buckets       [2]int
	CustomValues  []float64
}

// Flat is an integer or a float histogram. Cells holds its count, its zero
// count, its positive and then its negative buckets: absolute counts for an
// integer histogram, bit patterns for a float one.
type Flat struct {
	Layout
	Sum   float64
	Cells []int64
}

// FixedCells is the number of cells before the buckets.
const FixedCells = 2

// CellCount returns the number of cells of a histogram with this layout.
func (l *Layout) CellCount() int { return FixedCells + l.Buckets[0] + l.Buckets[1] }

// CountBuckets returns how many some histograms have together.
func CountBuckets(ints []*histogram.Histogram, floats []*histogram.FloatHistogram) (n int) {
	for _, h := range ints {
		n += len(h.PositiveBuckets) + len(h.NegativeBuckets)
	}
	for _, h := range floats {
		n += len(h.PositiveBuckets) + len(h.NegativeBuckets)
	}
	return n
}

// Flatten takes apart fh or, if that is nil, h. It appends to cells.
func Flatten(cells []int64, h *histogram.Histogram, fh *histogram.FloatHistogram) Flat {
	if fh != nil {
		for _, part := range [...][]float64{{fh.Count, fh.ZeroCount}, fh.PositiveBuckets, fh.NegativeBuckets} {
			for _, v := range part {
				cells = append(cells, int64(math.Float64bits(v)))
			}
		}
		return Flat{Layout{fh.CounterResetHint, fh.Schema, fh.ZeroThreshold, [2][]histogram.Span{fh.PositiveSpans, fh.NegativeSpans},
			[2]int{len(fh.PositiveBuckets), len(fh.NegativeBuckets)}, fh.CustomValues}, fh.Sum, cells}
	}
	cells = append(cells, int64(h.Count), int64(h.ZeroCount))
	for _, deltas := range [...][]int64{h.PositiveBuckets, h.NegativeBuckets} {
		var count int64
		for _, delta := range deltas {
			count += delta
			cells = append(cells, count)
		}
	}
	return Flat{Layout{h.CounterResetHint, h.Schema, h.ZeroThreshold, [2][]histogram.Span{h.PositiveSpans, h.NegativeSpans},
		[2]int{len(h.PositiveBuckets), len(h.NegativeBuckets)}, h.CustomValues}, h.Sum, cells}
}

// Int returns f as an integer histogram, which shares f's layout.
func (f *Flat) Int() *histogram.Histogram {
	h := new(histogram.Histogram)
	f.setInt(h, make([]int64, len(f.Cells)-FixedCells))
	return h
}

// Float returns f as a float histogram, which shares f's layout.
func (f *Flat) Float() *histogram.FloatHistogram {
	fh := new(histogram.FloatHistogram)
	f.setFloat(fh, make([]float64, len(f.Cells)-FixedCells))
	return fh
}

// AppendInts is like Int for many, with one allocation. It uses up their cells.
func AppendInts(dst []*histogram.Histogram, rows []Flat) []*histogram.Histogram {
	all := make([]histogram.Histogram, len(rows))
	for i := range rows {
		rows[i].setInt(&all[i], rows[i].Cells[FixedCells:])
		dst = append(dst, &all[i])
	}
	return dst
}

// AppendFloats is like Float for many, with two allocations.
func AppendFloats(dst []*histogram.FloatHistogram, rows []Flat) []*histogram.FloatHistogram {
	total := 0
	for i := range rows {
		total += len(rows[i].Cells) - FixedCells
	}
	all, buckets := make([]histogram.FloatHistogram, len(rows)), make([]float64, total)
	for i := range rows {
		n := len(rows[i].Cells) - FixedCells
		rows[i].setFloat(&all[i], buckets[:n])
		dst, buckets = append(dst, &all[i]), buckets[n:]
	}
	return dst
}

// sidesOf splits the buckets of a layout. A side without any is nil.
func sidesOf[T int64 | float64](l *Layout, buckets []T) (positive, negative []T) {
	n := l.Buckets[0]
	if n > 0 {
		positive = buckets[:n:n]
	}
	if n < len(buckets) {
		negative = buckets[n:len(buckets):len(buckets)]
	}
	return positive, negative
}

// setInt puts the buckets into deltas, which may be f's own.
func (f *Flat) setInt(h *histogram.Histogram, deltas []int64) {
	counts := f.Cells[FixedCells:]
	toDeltas(deltas, counts[:f.Buckets[0]])
	toDeltas(deltas[f.Buckets[0]:], counts[f.Buckets[0]:])
	h.CounterResetHint, h.Schema, h.ZeroThreshold, h.CustomValues = f.Hint, f.Schema, f.ZeroThreshold, f.CustomValues
	h.Count, h.ZeroCount, h.Sum = uint64(f.Cells[0]), uint64(f.Cells[1]), f.Sum
	h.PositiveSpans, h.NegativeSpans = f.Spans[0], f.Spans[1]
	h.PositiveBuckets, h.NegativeBuckets = sidesOf(&f.Layout, deltas)
}

func toDeltas(deltas, counts []int64) {
	deltas = deltas[:len(counts)]
	var previous int64
	for i, count := range counts {
		deltas[i], previous = count-previous, count
	}
}

func (f *Flat) setFloat(fh *histogram.FloatHistogram, counts []float64) {
	for i, pattern := range f.Cells[FixedCells:] {
		counts[i] = CellValue(pattern, true)
	}
	fh.CounterResetHint, fh.Schema, fh.ZeroThreshold, fh.CustomValues = f.Hint, f.Schema, f.ZeroThreshold, f.CustomValues
	fh.Count, fh.ZeroCount, fh.Sum = CellValue(f.Cells[0], true), CellValue(f.Cells[1], true), f.Sum
	fh.PositiveSpans, fh.NegativeSpans = f.Spans[0], f.Spans[1]
	fh.PositiveBuckets, fh.NegativeBuckets = sidesOf(&f.Layout, counts)
}

// Fits reports whether the layout is within MaxBuckets.
func (l *Layout) Fits() bool {
	return max(l.Buckets[0], l.Buckets[1], len(l.Spans[0]), len(l.Spans[1]), len(l.CustomValues)) <= MaxBuckets
}

// AppendLayout appends l.
func AppendLayout(dst []byte, l *Layout) []byte {
	dst = binary.AppendVarint(append(dst, byte(l.Hint)), int64(l.Schema))
	dst = wire.AppendFloat(dst, l.ZeroThreshold)
	for side, spans := range l.Spans {
		dst = wire.AppendCount(wire.AppendCount(dst, l.Buckets[side]), len(spans))
		for _, span := range spans {
			dst = wire.AppendCount(binary.AppendVarint(dst, int64(span.Offset)), span.Length)
		}
	}
	dst = wire.AppendCount(dst, len(l.CustomValues))
	for _, bound := range l.CustomValues {
		dst = wire.AppendFloat(dst, bound)
	}
	return dst
}

// ReadLayout reads what AppendLayout wrote.
func ReadLayout(r *wire.Reader) Layout {
	l := Layout{Hint: histogram.CounterResetHint(r.Byte()), Schema: int32(r.Varint()), ZeroThreshold: r.Float()}
	for side := range l.Spans {
		l.Buckets[side] = r.UpTo(MaxBuckets)
		for range r.Count() {
			l.Spans[side] = append(l.Spans[side], histogram.Span{Offset: int32(r.Varint()), Length: uint32(r.Uvarint())})
		}
	}
	for range r.Count() {
		l.CustomValues = append(l.CustomValues, r.Float())
	}
	return l
}

// Append appends one histogram on its own. Each cell is stored as its
// difference from the one before.
func Append(dst []byte, f *Flat) []byte {
	dst = wire.AppendFloat(AppendLayout(dst, &f.Layout), f.Sum)
	var previous int64
	for _, cell := range f.Cells {
		dst, previous = binary.AppendVarint(dst, cell-previous), cell
	}
	return dst
}

// Read reads what Append wrote. It appends to cells.
func Read(cells []int64, r *wire.Reader) Flat {
	f := Flat{Layout: ReadLayout(r), Sum: r.Float(), Cells: cells}
	if f.CellCount() > r.Len() {
		r.Fail()
		f.Buckets = [2]int{}
	}
	var cell int64
	for range f.CellCount() {
		cell += r.Varint()
		f.Cells = append(f.Cells, cell)
	}
	return f
}
