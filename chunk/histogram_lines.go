package chunk

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The forms of lines store aged histograms as those at some rows, the knots.
// Most knots follow from the timestamps.

func (t *table) isLine(from, to int) bool {
	line, ok := histenc.NewLine(&t.rows[from], &t.rows[to], t.isFloat)
	for i := from + 1; ok && i < to; i++ {
		share := coarse.Share(t.times[i], t.times[from], t.times[to])
		if line.Sum(share) != t.rows[i].Sum {
			return false
		}
		want := line.At(share)
		ok = want.Equal(&t.rows[i])
	}
	return ok
}

// givenKnots returns those that a form does not have to list.
func (t *table) givenKnots(form byte, interval int64) []int {
	if form == formSpans {
		return coarse.Ends(t.times, interval)
	}
	return coarse.Knots(nil, t.times, interval)
}

// encodeLines returns nil if too few histograms lie on lines.
func (t *table) encodeLines(form byte, interval int64) []byte {
	if interval <= 0 || len(t.rows) == 0 || !slices.IsSorted(t.times) {
		return nil
	}
	given := t.givenKnots(form, interval)
	knots := coarse.FindKnots(given, t.isLine)
	if knots == nil {
		return nil
	}
	kept := &table{isFloat: t.isFloat}
	var listed []int64
	for _, row := range knots {
		kept.times, kept.rows = append(kept.times, t.times[row]), append(kept.rows, t.rows[row])
		if _, found := slices.BinarySearch(given, row); !found {
			listed = append(listed, int64(row))
		}
	}
	dst := wire.AppendCount([]byte{0, form}, interval)
	dst = wire.AppendInts(wire.AppendCount(dst, len(listed)), listed)
	return append(dst, kept.encodeCoarse()...)
}

func (t *table) readLines(form byte, r *wire.Reader) error {
	interval := int64(r.UpTo(math.MaxInt))
	listed := r.Ints(r.UpTo(len(t.times)))
	if r.Err() != nil || interval == 0 {
		return codec.ErrCorrupt
	}
	knots := t.givenKnots(form, interval)
	for _, row := range listed {
		if uint64(row) >= uint64(len(t.times)) {
			return codec.ErrCorrupt
		}
		knots = append(knots, int(row))
	}
	slices.Sort(knots)
	knots = slices.Compact(knots)
	kept := &table{isFloat: t.isFloat}
	for _, row := range knots {
		kept.times = append(kept.times, t.times[row])
	}
	if err := kept.decode(r.Take(r.Len()), false); err != nil {
		return err
	}
	cells := 0
	for i, to := range knots {
		cells += (to + 1 - len(t.rows)) * len(kept.rows[i].Cells)
		if cells > maxCells || i > 0 && !t.fillUpTo(to, &kept.rows[i]) {
			return codec.ErrCorrupt
		}
		t.rows = append(t.rows, kept.rows[i])
	}
	return nil
}

// fillUpTo appends the rows before a knot, and reports whether a line leads there.
func (t *table) fillUpTo(to int, knot *histenc.Flat) bool {
	from := len(t.rows) - 1
	if to == from+1 {
		return true
	}
	line, ok := histenc.NewLine(&t.rows[from], knot, t.isFloat)
	for i := from + 1; ok && i < to; i++ {
		t.rows = append(t.rows, line.At(coarse.Share(t.times[i], t.times[from], t.times[to])))
	}
	return ok
}
