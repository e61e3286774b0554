package codec

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// The coarse forms store values that have lost detail as the few numbers that
// give them. Like the others they are exact. Their first byte is formCoarse,
// endsStale and these.
const (
	coarseLadder  = 0 << 3
	coarseLines   = 1 << 3
	coarseFigures = 2 << 3
	coarseSpans   = 3 << 3
	coarseMask    = 3 << 3
	// Like a ladder, strides have no interval, so a bit of that tells the two apart.
	coarseStrides = coarseLadder | 1<<intervalShift

	// hasExceptions says that some rows do not follow the form, and are listed.
	hasExceptions = 1 << 5
	// The top two bits choose from commonIntervals. Zero means that a varint follows.
	intervalShift = 6
)

var commonIntervals = [4]int64{0, 60_000, 300_000, 3_600_000}

// AppendFloatsWithin is error-bounded DeXOR: it is like [AppendFloats], but
// drops the decimal digits that do not matter. precision is a share, such as
// 0.01. Each value that [DecodeFloats] returns differs from the original by at
// most that share of its own size, and of the spread of the column. So zeros,
// constants, small whole numbers, NaNs and infinities stay as they are.
//
// A column that looks like a counter also stays within that share of its
// average increase in five minutes, or from value to value if guides has no
// Times in milliseconds. It keeps its ends and its resets, and falls nowhere else.
//
// The column stays exact if that is no larger, or precision is not between 0 and 1.
func AppendFloatsWithin(dst []byte, values []float64, guides Guides, precision float64) []byte {
	exact := AppendFloats(dst, values, guides)
	if len(values) == 0 || !(precision > 0 && precision < 1) {
		return exact
	}
	var trend coarse.Trend
	for _, v := range values {
		trend.Add(v)
	}
	rounded := slices.Clone(values)
	if trend.MayCount() {
		bound := coarse.CounterBound(values, guides.Times, precision)
		bound.RoundCounter(rounded)
	} else {
		bound := coarse.GaugeBound(values, precision)
		bound.RoundGauge(rounded)
	}
	return shorter(exact, len(dst), AppendCoarseFloats(nil, rounded, guides))
}

// AppendCoarseFloats is like [AppendFloats], and as exact. It takes longer, to
// find shorter forms for values that have lost detail before: those that
// [AppendFloatsWithin] rounded, and those that the store filled in from a few
// figures for each interval of one of the given lengths, in units of guides.Times.
func AppendCoarseFloats(dst []byte, values []float64, guides Guides, intervals ...int64) []byte {
	mustFit(guides, len(values))
	var flags byte
	coded, codedGuides := values, guides
	if n := len(values) - 1; n > 0 && math.Float64bits(values[n]) == staleMarker {
		flags, coded, codedGuides = endsStale, values[:n], guides.first(n)
	}
	changes := countChanges(coded)
	if changes == 0 {
		return AppendFloats(dst, values, guides)
	}
	var best []byte
	try := func(form []byte) {
		if form != nil && (best == nil || len(form) < len(best)) {
			best = form
			best[0] |= formCoarse | flags
		}
	}
	for _, interval := range intervals {
		if interval <= 0 || guides.Times == nil || !slices.IsSorted(guides.Times) {
			continue
		}
		spans, fitsWell := encodeSpans(coded, codedGuides, interval)
		try(spans)
		if !fitsWell {
			try(encodeLines(coded, codedGuides, interval))
			try(encodeFigures(coded, codedGuides, interval))
		}
	}
	if best != nil && 8*len(best) < changes { // no other form takes less than a bit a change
		return append(dst, best...)
	}
	try(encodeLadder(coded, codedGuides))
	try(encodeStrides(coded, codedGuides))
	return shorter(appendSmallest(dst, values, guides), len(dst), best)
}

func countChanges(values []float64) (changes int) {
	for i := 1; i < len(values); i++ {
		changes += int(bit(!sameBits(values[i], values[i-1])))
	}
	return changes
}

// shorter replaces dst[start:] with rival, if there is one and it is shorter.
func shorter(dst []byte, start int, rival []byte) []byte {
	if rival != nil && len(rival) < len(dst)-start {
		return append(dst[:start], rival...)
	}
	return dst
}

// A coarse form is made of parts, each after its length but the last.
func appendPart(dst, part []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(part))), part...)
}

func appendIntervalHeader(form byte, interval int64) []byte {
	if code := slices.Index(commonIntervals[:], interval); code > 0 {
		return []byte{form | byte(code)<<intervalShift}
	}
	return binary.AppendUvarint([]byte{form}, uint64(interval))
}

// appendRows appends rising rows as a part.
func appendRows(dst []byte, rows []int) []byte {
	e := batchEncoder{newRangeEncoder(nil), getScratch()}
	defer e.release()
	positions := e.ints.take(len(rows))
	for i, row := range rows {
		positions[i] = int64(row)
	}
	e.writePositions(e.planPositions(positions))
	return appendPart(dst, e.finish())
}

// partReader takes a coarse form apart. After a failure it reads nothing.
type partReader struct {
	rest    []byte
	corrupt bool
}

func (r *partReader) fail() { r.rest, r.corrupt = nil, true }

func (r *partReader) check(err error) {
	if err != nil {
		r.fail()
	}
}

func (r *partReader) number(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *partReader) take(n int) []byte {
	if n > len(r.rest) {
		r.fail()
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *partReader) part() []byte { return r.take(int(r.number(uint64(len(r.rest))))) }

func (r *partReader) lastPart() []byte { return r.take(len(r.rest)) }

// exceptions returns the listed rows, of n, if flags says that there are any.
func (r *partReader) exceptions(flags byte, n int) []int {
	if flags&hasExceptions == 0 {
		return nil
	}
	return r.rows(n)
}

// rows reads what appendRows wrote of n rows.
func (r *partReader) rows(n int) (rows []int) {
	d := batchDecoder{newRangeDecoder(r.part()), getScratch()}
	defer d.release()
	for _, row := range d.readPositions(n, 0) {
		rows = append(rows, int(row))
	}
	r.check(d.finish())
	return rows
}

// floats decodes a part that is a float column. Of the coarse forms it may be a
// ladder or strides if that is allowed, which bounds the nesting.
func (r *partReader) floats(n int, src []byte, guides Guides, allowRounded bool) []float64 {
	values := make([]float64, n)
	if len(src) > 0 && src[0]&formMask == formCoarse && (!allowRounded || src[0]&coarseMask != coarseLadder) {
		r.fail()
		return values
	}
	r.check(DecodeFloats(values, src, guides))
	return values
}

func decodeCoarse(dst []float64, flags byte, body []byte, guides Guides) error {
	r := &partReader{rest: body}
	form, interval := flags&coarseMask, commonIntervals[flags>>intervalShift]
	if form != coarseLadder && interval == 0 {
		interval = int64(r.number(math.MaxInt64))
	}
	timed := interval > 0 && guides.Times != nil
	switch {
	case form == coarseLadder && interval == 0:
		r.readLadder(dst, flags, guides)
	case flags&^(formMask|endsStale|hasExceptions) == coarseStrides:
		r.readStrides(dst, flags, guides)
	case form == coarseSpans && timed:
		r.readSpans(dst, flags, guides, interval)
	case form == coarseLines && timed:
		r.readLines(dst, flags, guides, interval)
	case form == coarseFigures && timed:
		r.readFigures(dst, flags, guides, interval)
	default:
		r.fail()
	}
	if r.corrupt {
		return ErrCorrupt
	}
	return nil
}

// pickRows returns the given rows of a column, or nil for no column.
func pickRows[T int64 | float64](column []T, rows []int) []T {
	if column == nil {
		return nil
	}
	picked := make([]T, len(rows))
	for i, row := range rows {
		picked[i] = column[row]
	}
	return picked
}

// union joins two lists of rising rows.
func union(a, b []int) []int {
	if len(b) == 0 {
		return a
	}
	rows := slices.Concat(a, b)
	slices.Sort(rows)
	return slices.Compact(rows)
}

// without returns the rising rows that are not among the rising others.
func without(rows, others []int) []int {
	return slices.DeleteFunc(slices.Clone(rows), func(row int) bool {
		_, found := slices.BinarySearch(others, row)
		return found
	})
}
