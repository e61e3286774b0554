package codec

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// Figures store a gauge as pieces, each with its shape, its lowest and highest
// value and the level of the rest. A piece is an interval, or a part of one.
// Only values that were aged in format 2 take this form.

// findPieces returns the first row of each interval and of each piece, and the
// pieces' figures. It returns none if there are too many.
func findPieces(values []float64, times []int64, interval int64) (given, starts []int, figures []coarse.Figures) {
	for from := 0; from < len(values); {
		end := coarse.IntervalEnd(times, from, interval)
		given = append(given, from)
		for from < end {
			f, n := firstPiece(values[from:end])
			starts, figures = append(starts, from), append(figures, f)
			from += n
		}
		if 2*len(starts) > len(values) || len(starts) > 256+4*len(given) {
			return nil, nil, nil
		}
	}
	return given, starts, figures
}

// firstPiece takes the values up to one that is not finite or, failing that,
// those that repeat the first.
func firstPiece(values []float64) (_ coarse.Figures, rows int) {
	finite := slices.IndexFunc(values, func(v float64) bool { return !isFinite(v) })
	if finite < 0 {
		finite = len(values)
	}
	if finite > 0 {
		if f, found := coarse.FindFigures(values[:finite]); found {
			return f, finite
		}
	}
	for rows < len(values) && sameBits(values[rows], values[0]) {
		rows++
	}
	return coarse.Figures{Low: values[0], High: values[0], Level: values[0]}, rows
}

// pieces is what encoder and decoder both know once they have the shapes.
type pieces struct {
	rows []int
	// ranged lists the pieces that have a highest value, and levelled those
	// that also have other rows.
	ranged, levelled []int
	// The extremes of the base in each piece, if there is a base.
	baseLows, baseHighs []float64
}

func newPieces(starts []int, n int, shapes []int64, base []float64) *pieces {
	p := &pieces{}
	coarse.EachRun(starts, n, func(from, to int) {
		i := len(p.rows)
		p.rows = append(p.rows, to-from)
		if coarse.Shape(shapes[i]) != coarse.Flat {
			p.ranged = append(p.ranged, i)
			if to-from > 2 {
				p.levelled = append(p.levelled, i)
			}
		}
		if base != nil {
			low, high := coarse.Spread(base[from:to])
			p.baseLows, p.baseHighs = append(p.baseLows, low), append(p.baseHighs, high)
		}
	})
	return p
}

func (p *pieces) highGuides(lows []float64) Guides {
	if p.baseHighs != nil {
		lows = p.baseHighs
	}
	return Guides{Base: pickRows(lows, p.ranged)}
}

// levelGuides returns the middles of the ranges, as levels or as totals.
func (p *pieces) levelGuides(figures []coarse.Figures, places int) Guides {
	middles := make([]float64, len(p.levelled))
	for i, at := range p.levelled {
		middles[i] = float64(figures[at].Low+figures[at].High) / 2
		if places != plainLevels {
			middles[i] = coarse.Total(middles[i], p.rows[at]-2, places)
		}
	}
	return Guides{Base: middles}
}

// encodeFigures returns nil if too few values follow from figures.
func encodeFigures(values []float64, guides Guides, interval int64) []byte {
	given, starts, figures := findPieces(values, guides.Times, interval)
	if figures == nil {
		return nil
	}
	dst := appendIntervalHeader(coarseFigures, interval)
	if len(starts) > len(given) {
		dst[0] |= hasExceptions
		dst = appendRows(dst, without(starts, given))
	}
	var shapes []int64
	var lows, highs, levels []float64
	for _, f := range figures {
		shapes, lows, highs, levels = append(shapes, int64(f.Shape)), append(lows, f.Low), append(highs, f.High), append(levels, f.Level)
	}
	p := newPieces(starts, len(values), shapes, guides.Base)
	highs, levels = pickRows(highs, p.ranged), pickRows(levels, p.levelled)
	dst = appendPart(dst, AppendInts(nil, shapes, Guides{}))
	dst = appendPart(dst, AppendCoarseFloats(nil, lows, Guides{Base: p.baseLows}))
	dst = appendPart(dst, AppendCoarseFloats(nil, highs, p.highGuides(lows)))
	start := len(dst)
	dst = AppendCoarseFloats(append(dst, plainLevels), levels, p.levelGuides(figures, plainLevels))
	levelRows := make([]int, len(p.levelled))
	for i, at := range p.levelled {
		levelRows[i] = p.rows[at] - 2
	}
	if totals, places := totalsOf(levels, levelRows); totals != nil {
		dst = shorter(dst, start, appendSmallest([]byte{byte(places)}, totals, p.levelGuides(figures, places)))
	}
	return dst
}

func (r *partReader) readFigures(dst []float64, flags byte, guides Guides, interval int64) {
	var starts []int
	for from := 0; from < len(dst); from = coarse.IntervalEnd(guides.Times, from, interval) {
		starts = append(starts, from)
	}
	starts = union(starts, r.exceptions(flags, len(dst)))
	shapes := make([]int64, len(starts))
	r.check(DecodeInts(shapes, r.part(), Guides{}))
	p := newPieces(starts, len(dst), shapes, guides.Base)

	figures := make([]coarse.Figures, len(starts))
	lows := r.floats(len(starts), r.part(), Guides{Base: p.baseLows}, true)
	for i, low := range lows {
		figures[i] = coarse.Figures{Shape: coarse.Shape(shapes[i]), Low: low, High: low, Level: low}
		if uint64(shapes[i]) > uint64(coarse.Falling) {
			r.fail()
		}
	}
	for i, high := range r.floats(len(p.ranged), r.part(), p.highGuides(lows), true) {
		figures[p.ranged[i]].High = high
	}
	places := int(r.number(plainLevels))
	for i, level := range r.floats(len(p.levelled), r.lastPart(), p.levelGuides(figures, places), true) {
		at := p.levelled[i]
		if places != plainLevels {
			level = coarse.LevelOf(level, p.rows[at]-2, places)
		}
		figures[at].Level = level
	}
	for i, from := range starts {
		figures[i].Fill(dst[from : from+p.rows[i]])
	}
}
