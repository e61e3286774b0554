package codec

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// Strides store values that were rounded more finely in some places than in
// others. Each stretch of rows has a stride, and a value is the one before it
// plus a number of those. The first value, and others that are not, are listed.

// commonUnits returns the decimal places at which a quarter or more of the changed values end.
func commonUnits(values []float64) (units []coarse.Rung) {
	var counts [(coarse.HighestRung-coarse.LowestRung)/3 + 1]int
	changes, tail := 0, 0
	for i := 1; i < len(values); i++ {
		if v := values[i]; v != values[i-1] && v != 0 && isFinite(v) {
			changes++
			if _, found, ok := toDecimal(v, tail); ok {
				tail = found
				counts[tail-int(coarse.LowestRung)/3]++
			}
		}
	}
	for decade, count := range counts {
		if 4*count > changes {
			units = append(units, coarse.LowestRung+coarse.Rung(3*decade))
		}
	}
	return units
}

// encodeStrides returns nil if they promise no help.
func encodeStrides(values []float64, guides Guides) (best []byte) {
	for _, unit := range commonUnits(values) {
		if form := encodeStridesIn(unit, values, guides); best == nil || form != nil && len(form) < len(best) {
			best = form
		}
	}
	return best
}

// movesIn returns by how many units each value differs from the one before, and the rows for which that does not do.
func movesIn(unit coarse.Rung, values []float64) (moves []int64, exceptions []int) {
	moves = make([]int64, len(values))
	at, _ := unit.Units(values[0])
	for i := 1; i < len(values); i++ {
		if sameBits(values[i], values[i-1]) {
			continue
		}
		units, _ := unit.Units(values[i])
		if units != at && sameBits(unit.Times(float64(units)), values[i]) {
			moves[i] = units - at
		} else {
			exceptions = append(exceptions, i)
		}
		at = units
	}
	return moves, exceptions
}

func encodeStridesIn(unit coarse.Rung, values []float64, guides Guides) []byte {
	moves, exceptions := movesIn(unit, values)
	sets := make([]coarse.Strides, len(moves))
	for i, move := range moves {
		sets[i] = coarse.StridesOf(move)
	}
	strides := coarse.ChooseStrides(sets)
	var starts []int
	stretches, totals := []int64{int64(strides[0])}, make([]float64, len(values))
	for i := 1; i < len(values); i++ {
		if strides[i] != strides[i-1] {
			starts, stretches = append(starts, i), append(stretches, int64(strides[i]))
		}
		totals[i] = totals[i-1] + float64(moves[i]/strides[i].Size())
		if math.Abs(totals[i]) >= maxDigits {
			return nil
		}
	}
	if starts == nil && !slices.ContainsFunc(pickRows(values, exceptions), isFinite) {
		return nil // the plain form finds the stride as a common factor
	}
	dst := []byte{coarseStrides, byte((unit - coarse.LowestRung) / 3)}
	if exceptions != nil {
		dst[0] |= hasExceptions
		dst = appendRows(dst, exceptions)
	}
	dst = appendPart(dst, appendSmallest(nil, pickRows(values, append([]int{0}, exceptions...)), Guides{}))
	dst = appendRows(dst, starts)
	dst = appendPart(dst, AppendInts(nil, stretches, Guides{}))
	return appendSmallest(dst, totals, Guides{guides.Times, baseInStrides(guides.Base, unit, strides)})
}

// baseInStrides returns a column that moves by as many strides as the base does, or nil for no base.
func baseInStrides(base []float64, unit coarse.Rung, strides []coarse.Stride) []float64 {
	if base == nil {
		return nil
	}
	totals := make([]float64, len(base))
	for i := 1; i < len(base); i++ {
		totals[i] = totals[i-1]
		if move := (base[i] - base[i-1]) / unit.Times(float64(strides[i].Size())); isFinite(move) {
			totals[i] += move
		}
	}
	return totals
}

func (r *partReader) readStrides(dst []float64, flags byte, guides Guides) {
	unit := coarse.LowestRung + 3*coarse.Rung(r.number(uint64(coarse.HighestRung-coarse.LowestRung)/3))
	listed := union([]int{0}, r.exceptions(flags, len(dst)))
	exact := r.floats(len(listed), r.part(), Guides{}, false)
	strides := r.strides(len(dst))
	totals := r.floats(len(dst), r.lastPart(), Guides{guides.Times, baseInStrides(guides.Base, unit, strides)}, false)
	var at int64
	for i := range dst {
		switch {
		case len(listed) > 0 && listed[0] == i:
			dst[i], listed, exact = exact[0], listed[1:], exact[1:]
			at, _ = unit.Units(dst[i])
		case totals[i] == totals[i-1]:
			dst[i] = dst[i-1]
		default:
			at += toInt(totals[i]-totals[i-1]) * strides[i].Size()
			dst[i] = unit.Times(float64(at))
		}
	}
}

// strides returns that of each of n rows.
func (r *partReader) strides(n int) []coarse.Stride {
	starts := union([]int{0}, r.rows(n))
	stretches, strides := make([]int64, len(starts)), make([]coarse.Stride, n)
	r.check(DecodeInts(stretches, r.part(), Guides{}))
	coarse.EachRun(starts, n, func(from, to int) {
		if uint64(stretches[0]) > uint64(coarse.MaxStride) {
			r.fail()
		}
		for i := from; i < to; i++ {
			strides[i] = coarse.Stride(stretches[0]) & coarse.MaxStride
		}
		stretches = stretches[1:]
	})
	return strides
}
