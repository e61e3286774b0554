package codec

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// A ladder stores rounded values as their numbers on the grid that they were
// rounded to. The few that are off it, such as the exact ends of a counter, are
// listed apart, so that they do not cost all others their digits.

const (
	// maxRungs is the most steps of one ladder, less one.
	maxRungs = 31
	// Estimates of the bits that a step up saves a value, and that listing one costs.
	rungBits      = 1.1
	exceptionBits = 20
	// floatRungs is about how far a float's last digit lies below its first.
	floatRungs = 48
)

// rungOf returns the largest step that v is a multiple of, or NoRung.
func rungOf(v float64, guess int) (_ coarse.Rung, tail int) {
	digits, tail, ok := toDecimal(v, guess)
	switch {
	case !ok:
		return coarse.NoRung, guess
	case digits%5 == 0:
		return coarse.Rung(3*tail + 2), tail
	case digits%2 == 0:
		return coarse.Rung(3*tail + 1), tail
	}
	return coarse.Rung(3 * tail), tail
}

// digitClass is values of about the same size, and with the same last digit's step.
type digitClass struct {
	size, own coarse.Rung
}

func classify(values []float64) (classes []digitClass, counts []float64) {
	numbers := map[digitClass]int{}
	tail := 0
	for i, v := range values {
		if v == 0 || !isFinite(v) || i > 0 && v == values[i-1] {
			continue
		}
		c := digitClass{size: coarse.RungWithin(math.Abs(v))}
		c.own, tail = rungOf(v, tail)
		n, known := numbers[c]
		if !known {
			n = len(classes)
			numbers[c], classes, counts = n, append(classes, c), append(counts, 0)
		}
		counts[n]++
	}
	return classes, counts
}

// chooseLadder returns the ladder that promises the fewest bits, if any has values on it.
func chooseLadder(values []float64) (best coarse.Ladder, found bool) {
	classes, counts := classify(values)
	var tops []coarse.Rung
	for _, c := range classes {
		if c.own != coarse.NoRung && !slices.Contains(tops, c.own) {
			tops = append(tops, c.own)
		}
	}
	bestCost := math.Inf(1)
	for _, top := range tops {
		for _, density := range slices.Backward(coarse.Densities[:]) {
			below := coarse.RungWithin(density)
			ladder, cost := coarse.Ladder{Bottom: top, Top: top, Density: density}, 0.0
			for i, c := range classes {
				step := min(max(c.size-below, top-maxRungs, coarse.LowestRung), top)
				// A multiple of five is no multiple of two.
				if c.own > step+1 || c.own == step || c.own == step+1 && (step-coarse.LowestRung)%3 != 1 {
					ladder.Bottom = min(ladder.Bottom, c.own)
					cost -= counts[i] * rungBits * float64(step)
				} else {
					cost += counts[i] * (exceptionBits - rungBits*float64(min(max(c.own, c.size-floatRungs), step)))
				}
			}
			if cost < bestCost {
				best, bestCost, found = ladder, cost, true
			}
		}
	}
	best.Bottom = max(best.Bottom, best.Top-maxRungs)
	return best, found
}

// indexesOn returns the numbers of the nearest values on a ladder, or nil for no values.
func indexesOn(ladder coarse.Ladder, values []float64) []float64 {
	indexes := slices.Clone(values)
	for i, v := range values {
		switch {
		case i > 0 && sameBits(v, values[i-1]):
			indexes[i] = indexes[i-1]
		case isFinite(v):
			indexes[i] = ladder.Index(v)
		}
	}
	return indexes
}

// commonStep returns a step that most values are multiples of, as a power of
// ten and a factor. The factor is 0 if there is none.
func commonStep(values []float64) (unit coarse.Rung, factor float64) {
	const sampled = 24
	changed := slices.DeleteFunc(slices.Compact(slices.Clone(values)), func(v float64) bool { return v == 0 || !isFinite(v) })
	var sample []float64
	var rungs []coarse.Rung
	for i := 1; i < len(changed)-1; i += len(changed)/sampled + 1 {
		rung, _ := rungOf(changed[i], 0)
		sample, rungs = append(sample, math.Abs(changed[i])), append(rungs, rung)
	}
	slices.Sort(rungs)
	others := len(sample) / 6
	if len(sample) < 3 || rungs[others] == coarse.NoRung {
		return 0, 0
	}
	unit = rungs[others] - (rungs[others]-coarse.LowestRung)%3
	multiples := make([]int64, len(sample))
	for i, v := range sample {
		multiples[i] = toInt(v / unit.Step())
	}
	for i := 2; i < len(multiples); i++ {
		candidate, misfits := commonFactor([]int64{0, multiples[i-2], multiples[i-1], multiples[i]}), 0
		for _, m := range multiples {
			misfits += int(bit(m%candidate != 0))
		}
		if misfits <= others {
			factor = max(factor, float64(candidate))
		}
	}
	return unit, factor
}

// encodeLadder returns nil if no ladder promises to help.
func encodeLadder(values []float64, guides Guides) (best []byte) {
	if ladder, found := chooseLadder(values); found {
		best = encodeOn(ladder, 1, values, guides)
	}
	unit, factor := commonStep(values)
	if factor <= 2 || factor == 5 { // those are rungs
		return best
	}
	even := encodeOn(coarse.Ladder{Bottom: unit, Top: unit, Density: coarse.Densities[0]}, factor, values, guides)
	if best == nil {
		return even
	}
	return shorter(best, 0, even)
}

// encodeOn uses only the indexes that are multiples of factor.
func encodeOn(ladder coarse.Ladder, factor float64, values []float64, guides Guides) []byte {
	indexes := indexesOn(ladder, values)
	var exceptions []int
	for i, v := range values {
		if !isFinite(v) {
			continue
		}
		indexes[i] = float64(toInt(indexes[i]/factor)) * factor
		if !sameBits(ladder.Value(indexes[i]), v) {
			exceptions = append(exceptions, i)
		}
	}
	if ladder.Bottom == ladder.Top && exceptions == nil {
		return nil // the plain form finds the step as a common factor
	}
	density := slices.Index(coarse.Densities[:], ladder.Density)
	dst := binary.BigEndian.AppendUint16([]byte{coarseLadder}, uint16(ladder.Bottom-coarse.LowestRung)<<9|uint16(ladder.Top-ladder.Bottom)<<4|uint16(density))
	if exceptions != nil {
		dst[0] |= hasExceptions
		dst = appendRows(dst, exceptions)
		dst = appendPart(dst, appendSmallest(nil, pickRows(values, exceptions), Guides{}))
	}
	return appendSmallest(dst, indexes, Guides{guides.Times, indexesOn(ladder, guides.Base)})
}

func (r *partReader) readLadder(dst []float64, flags byte, guides Guides) {
	header := r.take(2)
	if header == nil {
		return
	}
	packed := binary.BigEndian.Uint16(header)
	ladder := coarse.Ladder{Bottom: coarse.LowestRung + coarse.Rung(packed>>9), Density: coarse.Densities[packed&15]}
	ladder.Top = ladder.Bottom + coarse.Rung(packed>>4&maxRungs)
	if ladder.Top > coarse.HighestRung {
		r.fail()
		return
	}
	exceptions := r.exceptions(flags, len(dst))
	var exact []float64
	if flags&hasExceptions != 0 {
		exact = r.floats(len(exceptions), r.part(), Guides{}, false)
	}
	indexes := r.floats(len(dst), r.lastPart(), Guides{guides.Times, indexesOn(ladder, guides.Base)}, false)
	for i, index := range indexes {
		switch {
		case !isFinite(index):
			dst[i] = index
		case i > 0 && index == indexes[i-1]:
			dst[i] = dst[i-1]
		default:
			dst[i] = ladder.Value(index)
		}
	}
	for i, row := range exceptions {
		dst[row] = exact[i]
	}
}
