package codec

import "github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"

// Lines store a counter as its values at some rows, the knots. Most knots
// follow from the timestamps. Only values that were aged in format 2 take this form.

// encodeLines returns nil if too few values lie on lines.
func encodeLines(values []float64, guides Guides, interval int64) []byte {
	given := coarse.Knots(nil, guides.Times, interval)
	knots := coarse.FindKnots(given, func(from, to int) bool { return coarse.IsLine(values[from:to+1], guides.Times[from:to+1]) })
	if knots == nil {
		return nil
	}
	dst := appendIntervalHeader(coarseLines, interval)
	if len(knots) > len(given) {
		dst[0] |= hasExceptions
		dst = appendRows(dst, without(knots, given))
	}
	return AppendCoarseFloats(dst, pickRows(values, knots), guides.at(knots))
}

func (r *partReader) readLines(dst []float64, flags byte, guides Guides, interval int64) {
	knots := union(coarse.Knots(nil, guides.Times, interval), r.exceptions(flags, len(dst)))
	for i, v := range r.floats(len(knots), r.lastPart(), guides.at(knots), true) {
		to := knots[i]
		dst[to] = v
		if i > 0 {
			from := knots[i-1]
			coarse.FillLine(dst[from:to+1], guides.Times[from:to+1])
		}
	}
}

func (g Guides) at(rows []int) Guides { return Guides{pickRows(g.Times, rows), pickRows(g.Base, rows)} }
