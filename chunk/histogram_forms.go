package chunk

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A plain table has each cell as it is, and never starts with a zero byte. The
// other forms start with one, and then with their number.
const (
	formPlain = iota
	// formCounted has, for the count, what it exceeds the other cells by.
	formCounted
	// formRounded is the same, with whole numbers stored as coarse floats.
	formRounded
	formFactored
	// formLines keeps the last row of each interval, and formSpans also the first.
	formLines
	formSpans
)

func appendHistograms(dst []byte, s *Samples) ([]byte, error) {
	t, err := tableOf(s)
	if err != nil {
		return nil, err
	}
	return append(dst, t.encode(codec.AppendFloats)...), nil
}

func appendCoarseHistograms(dst []byte, s *Samples, intervals []int64) ([]byte, error) {
	t, err := tableOf(s)
	if err != nil {
		return nil, err
	}
	var best []byte
	for _, interval := range intervals {
		best = shortest(shortest(best, t.encodeLines(formSpans, interval)), t.encodeLines(formLines, interval))
	}
	return append(dst, shortest(best, t.encodeCoarse())...), nil
}

// shortest ignores a nil one.
func shortest(a, b []byte) []byte {
	if a == nil || b != nil && len(b) < len(a) {
		return b
	}
	return a
}

func (t *table) encode(appendFloats floatCoder) []byte {
	if !t.isFloat {
		return t.counted().appendTo([]byte{0, formCounted}, appendFloats, appendWhole)
	}
	return shortest(t.appendTo(nil, appendFloats, asFloats(appendFloats, true)), t.encodeFactored(appendFloats))
}

func (t *table) encodeCoarse() []byte {
	appendFloats := func(dst []byte, values []float64, guides codec.Guides) []byte {
		return codec.AppendCoarseFloats(dst, values, guides)
	}
	best := t.encode(appendFloats)
	if t.isFloat {
		return best
	}
	counted := t.counted()
	inexact := func(cell int64) bool { return cell <= -1<<53 || cell >= 1<<53 }
	if slices.ContainsFunc(counted.rows, func(f histenc.Flat) bool { return slices.ContainsFunc(f.Cells, inexact) }) {
		return best
	}
	return shortest(best, counted.appendTo([]byte{0, formRounded}, appendFloats, asFloats(appendFloats, false)))
}

func appendWhole(dst []byte, column []int64) []byte {
	return codec.AppendInts(dst, column, codec.Guides{})
}

func decodeWhole(dst []int64, src []byte) error { return codec.DecodeInts(dst, src, codec.Guides{}) }

// asFloats stores cells, which are bit patterns or whole numbers, as float columns.
func asFloats(appendFloats floatCoder, arePatterns bool) func([]byte, []int64) []byte {
	var floats []float64
	return func(dst []byte, column []int64) []byte {
		floats = resized(floats, len(column))
		for i, cell := range column {
			floats[i] = histenc.CellValue(cell, arePatterns)
		}
		return appendFloats(dst, floats, codec.Guides{})
	}
}

func fromFloats(arePatterns bool) func([]int64, []byte) error {
	var floats []float64
	return func(dst []int64, src []byte) error {
		floats = resized(floats, len(dst))
		err := codec.DecodeFloats(floats, src, codec.Guides{})
		for i, v := range floats {
			if !arePatterns && !(math.Abs(v) < 1<<53) {
				return codec.ErrCorrupt
			}
			dst[i] = histenc.CellOf(v, arePatterns)
		}
		return err
	}
}

// counted returns a copy whose counts are less the other cells, modulo 2^64.
func (t *table) counted() *table {
	counted := &table{times: t.times, rows: slices.Clone(t.rows)}
	for i := range counted.rows {
		counted.rows[i].Cells = slices.Clone(t.rows[i].Cells)
	}
	counted.addToCounts(-1)
	return counted
}

func (t *table) addToCounts(sign int64) {
	for i := range t.rows {
		cells := t.rows[i].Cells
		var total int64
		for _, cell := range cells[1:] {
			total += cell
		}
		cells[0] += sign * total
	}
}

func (t *table) readCounted(r *wire.Reader, decodeCells func([]int64, []byte) error) error {
	err := t.read(r, decodeCells)
	t.addToCounts(+1)
	return err
}

func decodeHistograms(dst *Samples, src []byte) error {
	t := &table{times: dst.Times, isFloat: dst.Type == chunkenc.ValFloatHistogram}
	if err := t.decode(src, true); err != nil {
		return err
	}
	if t.isFloat {
		dst.FloatHistograms = histenc.AppendFloats(dst.FloatHistograms, t.rows)
	} else {
		dst.Histograms = histenc.AppendInts(dst.Histograms, t.rows)
	}
	return nil
}

func (t *table) decode(src []byte, allowLines bool) error {
	r, form := wire.NewReader(src), byte(formPlain)
	if len(src) > 1 && src[0] == 0 && src[1] != formPlain {
		form = r.Take(2)[1]
	}
	switch {
	case form == formPlain && t.isFloat:
		return t.read(&r, fromFloats(true))
	case form == formPlain:
		return t.read(&r, decodeWhole)
	case form == formCounted && !t.isFloat:
		return t.readCounted(&r, decodeWhole)
	case form == formRounded && !t.isFloat:
		return t.readCounted(&r, fromFloats(false))
	case form == formFactored && t.isFloat:
		return t.readFactored(&r)
	case (form == formLines || form == formSpans) && allowLines:
		return t.readLines(form, &r)
	}
	return codec.ErrCorrupt
}
