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

func (f *Flat) sides() [2][]int64 {
	buckets := f.Cells[FixedCells:]
	return [2][]int64{buckets[:f.Buckets[0]], buckets[f.Buckets[0]:]}
}

// Int returns f as an integer histogram, which shares f's layout.
func (f *Flat) Int() *histogram.Histogram {
	var deltas [2][]int64
	for side, counts := range f.sides() {
		if len(counts) > 0 {
			deltas[side] = make([]int64, len(counts))
		}
		var previous int64
		for i, count := range counts {
			deltas[side][i], previous = count-previous, count
		}
	}
	return &histogram.Histogram{
		CounterResetHint: f.Hint, Schema: f.Schema, ZeroThreshold: f.ZeroThreshold, CustomValues: f.CustomValues,
		Count: uint64(f.Cells[0]), ZeroCount: uint64(f.Cells[1]), Sum: f.Sum,
		PositiveSpans: f.Spans[0], NegativeSpans: f.Spans[1], PositiveBuckets: deltas[0], NegativeBuckets: deltas[1],
	}
}

// Float returns f as a float histogram, which shares f's layout.
func (f *Flat) Float() *histogram.FloatHistogram {
	var counts [2][]float64
	for side, patterns := range f.sides() {
		if len(patterns) > 0 {
			counts[side] = make([]float64, len(patterns))
		}
		for i, pattern := range patterns {
			counts[side][i] = math.Float64frombits(uint64(pattern))
		}
	}
	return &histogram.FloatHistogram{
		CounterResetHint: f.Hint, Schema: f.Schema, ZeroThreshold: f.ZeroThreshold, CustomValues: f.CustomValues,
		Count: math.Float64frombits(uint64(f.Cells[0])), ZeroCount: math.Float64frombits(uint64(f.Cells[1])), Sum: f.Sum,
		PositiveSpans: f.Spans[0], NegativeSpans: f.Spans[1], PositiveBuckets: counts[0], NegativeBuckets: counts[1],
	}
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
