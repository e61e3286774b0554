package codec

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// Spans store a column as its values at some rows, which include the ends of
// each interval, and a filling for the rows between each two of those.

// span has rows between its kept ones, from and to.
type span struct {
	from, to int
	coarse.Filling
}

func (s *span) levelRows() int { return s.Outline.LevelRows(s.to + 1 - s.from) }

// findSpans returns the rows to keep, which include the given ones, and the spans between them.
func findSpans(values []float64, times []int64, given []int) (kept []int, spans []span) {
	kept = []int{0}
	for _, end := range given[1:] {
		start := kept[len(kept)-1]
		for from := start; from < end; from = kept[len(kept)-1] {
			rest := values[from : end+1]
			s := span{from: from, to: from + coarse.LineEnd(rest, times[from:end+1])}
			if s.to < end && (from == start || !isFinite(values[from-1])) {
				finite := finitePrefix(rest)
				if f, found := coarse.FindLevel(finite); found {
					s.to, s.Filling = from+len(finite)-1, f
				}
			}
			kept = append(kept, s.to)
			if s.to > from+1 {
				spans = append(spans, s)
			}
		}
	}
	return kept, spans
}

func finitePrefix(values []float64) []float64 {
	if end := slices.IndexFunc(values, func(v float64) bool { return !isFinite(v) }); end >= 0 {
		return values[:end]
	}
	return values
}

// spanFigure is one of the figures of those spans that have it, as a column.
type spanFigure struct {
	figures []*float64
	guide   []float64
}

func (f *spanFigure) add(figure *float64, guide float64) {
	f.figures, f.guide = append(f.figures, figure), append(f.guide, guide)
}

// extremesOf needs only the ends of the spans in values. They guide the extremes, unless those of a base can.
func extremesOf(spans []span, values, base []float64) (lows, highs spanFigure) {
	for i := range spans {
		s := &spans[i]
		if s.Outline <= coarse.Level {
			continue
		}
		low, high := coarse.Spread([]float64{values[s.from], values[s.to]})
		if base != nil {
			low, high = coarse.Spread(base[s.from : s.to+1])
		}
		if s.Outline.HasLow() {
			lows.add(&s.Low, low)
		}
		if s.Outline.HasHigh() {
			highs.add(&s.High, high)
		}
	}
	return lows, highs
}

// levelled returns the spans that have a level.
func levelled(spans []span) []span {
	return slices.DeleteFunc(slices.Clone(spans), func(s span) bool { return s.Outline == coarse.Straight })
}

// guideOfLevels returns the middle of each span's other figures, as a level or as a total.
func guideOfLevels(spans []span, values []float64, places int) Guides {
	middles := make([]float64, len(spans))
	for i, s := range spans {
		sum, count := values[s.from]+values[s.to], 2.0
		if s.Outline.HasLow() {
			sum, count = sum+s.Low, count+1
		}
		if s.Outline.HasHigh() {
			sum, count = sum+s.High, count+1
		}
		middles[i] = sum / count
		if places != plainLevels {
			middles[i] = coarse.Total(middles[i], s.levelRows(), places)
		}
	}
	return Guides{Base: middles}
}

// encodeSpans returns nil if too few values follow from fillings. fitsWell says that few rows had to be listed.
func encodeSpans(values []float64, guides Guides, interval int64) (_ []byte, fitsWell bool) {
	given := coarse.Ends(guides.Times, interval)
	kept, spans := findSpans(values, guides.Times, given)
	if len(spans) == 0 || 8*len(kept) > 7*len(values) {
		return nil, false
	}
	dst := appendIntervalHeader(coarseSpans, interval)
	if len(kept) > len(given) {
		dst[0] |= hasExceptions
		dst = appendRows(dst, without(kept, given))
	}
	outlines := make([]int64, len(spans))
	for i, s := range spans {
		outlines[i] = int64(s.Outline)
	}
	dst = appendPart(dst, AppendInts(nil, outlines, Guides{}))
	if withLevels := levelled(spans); len(withLevels) > 0 {
		lows, highs := extremesOf(spans, values, guides.Base)
		dst = appendPart(appendPart(dst, lows.encode()), highs.encode())
		dst = appendPart(dst, encodeLevels(withLevels, values))
	}
	return AppendCoarseFloats(dst, pickRows(values, kept), guides.at(kept)), 4*len(kept) <= 5*len(given)
}

func (f *spanFigure) encode() []byte {
	column := make([]float64, len(f.figures))
	for i, figure := range f.figures {
		column[i] = *figure
	}
	return AppendCoarseFloats(nil, column, Guides{Base: f.guide})
}

func (f *spanFigure) decode(r *partReader, src []byte) {
	for i, v := range r.floats(len(f.figures), src, Guides{Base: f.guide}, true) {
		*f.figures[i] = v
	}
}

func encodeLevels(spans []span, values []float64) []byte {
	levels, rows := make([]float64, len(spans)), make([]int, len(spans))
	for i, s := range spans {
		levels[i], rows[i] = s.Level, s.levelRows()
	}
	plain := AppendCoarseFloats([]byte{plainLevels}, levels, guideOfLevels(spans, values, plainLevels))
	if totals, places := totalsOf(levels, rows); totals != nil {
		return shorter(plain, 0, appendSmallest([]byte{byte(places)}, totals, guideOfLevels(spans, values, places)))
	}
	return plain
}

// plainLevels stands for the places of levels that are not stored as totals.
const plainLevels = coarse.MaxPlaces + 1

// totalsOf returns levels of so many rows each as totals with the fewest places, or nil.
func totalsOf(levels []float64, rows []int) (_ []float64, places int) {
	totals := make([]float64, 0, len(levels))
	for places := range coarse.MaxPlaces + 1 {
		totals = totals[:0]
		for i, level := range levels {
			total := coarse.Total(level, rows[i], places)
			if !(math.Abs(total) < maxDigits) || !sameBits(coarse.LevelOf(total, rows[i], places), level) {
				break
			}
			totals = append(totals, total)
		}
		if len(totals) == len(levels) {
			return totals, places
		}
	}
	return nil, 0
}

func (r *partReader) readSpans(dst []float64, flags byte, guides Guides, interval int64) {
	kept := union(coarse.Ends(guides.Times, interval), r.exceptions(flags, len(dst)))
	spans := r.outlines(kept)
	hasLevels := slices.ContainsFunc(spans, func(s span) bool { return s.Outline != coarse.Straight })
	var storedLows, storedHighs, storedLevels []byte
	if hasLevels {
		storedLows, storedHighs, storedLevels = r.part(), r.part(), r.part()
	}
	for i, v := range r.floats(len(kept), r.lastPart(), guides.at(kept), true) {
		dst[kept[i]] = v
	}
	if hasLevels {
		lows, highs := extremesOf(spans, dst, guides.Base)
		lows.decode(r, storedLows)
		highs.decode(r, storedHighs)
		r.readLevels(spans, dst, storedLevels)
	}
	for _, s := range spans {
		s.Fill(dst[s.from:s.to+1], guides.Times[s.from:s.to+1])
	}
}

// outlines returns the spans between the kept rows, with their outlines.
func (r *partReader) outlines(kept []int) (spans []span) {
	for i := 1; i < len(kept); i++ {
		if kept[i] > kept[i-1]+1 {
			spans = append(spans, span{from: kept[i-1], to: kept[i]})
		}
	}
	outlines := make([]int64, len(spans))
	r.check(DecodeInts(outlines, r.part(), Guides{}))
	for i, outline := range outlines {
		s := &spans[i]
		s.Outline = coarse.Outline(outline)
		if uint64(outline) > uint64(coarse.HighThenLow) || s.Outline != coarse.Straight && s.to+1-s.from < coarse.MinLevelRows {
			r.fail()
			return nil
		}
	}
	return spans
}

func (r *partReader) readLevels(spans []span, values []float64, src []byte) {
	if len(src) == 0 || src[0] > plainLevels {
		r.fail()
		return
	}
	places, withLevels := int(src[0]), levelled(spans)
	levels := r.floats(len(withLevels), src[1:], guideOfLevels(withLevels, values, places), true)
	for i := range spans {
		if s := &spans[i]; s.Outline != coarse.Straight {
			s.Level, levels = levels[0], levels[1:]
			if places != plainLevels {
				s.Level = coarse.LevelOf(s.Level, s.levelRows(), places)
			}
		}
	}
}
