package codec

import (
	"math"
	"math/bits"
)

// The ways from an integer m back to a float. Each mirrors how programs
// compute the values they export, so that it lands on their exact bits.
const (
	rebuildDivide     = iota // m / 10^places
	rebuildMultiply          // m × 10^-places
	rebuildAccumulate        // the previous value + (m - the previous m) / 10^places
	rebuildPattern           // m is the bit pattern
)

const maxPlaces = len(floatPow10) - 1

// scaling maps finite floats to integers. Whatever the way back misses is
// stored as a correction in units of the last place.
type scaling struct {
	rebuild, places int
}

// ordered maps floats to integers of the same order. It is its own inverse.
func ordered(pattern int64) int64 { return pattern ^ int64(uint64(pattern>>63)>>1) }

func orderedBits(v float64) int64 { return ordered(int64(math.Float64bits(v))) }

func fromOrderedBits(m int64) float64 { return math.Float64frombits(uint64(ordered(m))) }

// forward returns v's integer and correction, given the previous value and integer.
func (s scaling) forward(v, previous float64, previousInt int64) (m, correction int64) {
	switch s.rebuild {
	case rebuildPattern:
		return orderedBits(v), 0
	case rebuildAccumulate:
		m = previousInt + toInt(float64((v-previous)*floatPow10[s.places]))
	default:
		m = toInt(float64(v * floatPow10[s.places]))
	}
	return m, orderedBits(v) - orderedBits(s.back(m, previous, previousInt))
}

func (s scaling) back(m int64, previous float64, previousInt int64) float64 {
	switch s.rebuild {
	case rebuildDivide:
		return float64(m) / floatPow10[s.places]
	case rebuildMultiply:
		return float64(m) * (1 / floatPow10[s.places])
	case rebuildAccumulate:
		return previous + float64(m-previousInt)/floatPow10[s.places]
	}
	return fromOrderedBits(m)
}

// sampleCost estimates the bits of a spread of values under s, and reports
// whether none of them needs a correction.
func (s scaling) sampleCost(values []float64) (cost int, exact bool) {
	const sampled = 24
	exact = true
	for i := len(values) - 1; i >= 0; i -= len(values)/sampled + 1 {
		var previous float64
		var previousInt int64
		if i > 0 {
			previous = values[i-1]
			previousInt, _ = s.forward(previous, 0, 0)
		}
		m, correction := s.forward(values[i], previous, previousInt)
		cost += bits.Len64(magnitude(m - previousInt))
		if correction != 0 {
			cost += 2 + bits.Len64(magnitude(correction))
			exact = false
		}
	}
	return cost, exact
}

// chooseScalings returns the scaling that looks best on a sample, and the one
// with the fewest places that fits every value, if that is another.
func chooseScalings(values []float64) []scaling {
	places, allDecimal := 0, true
	for _, v := range values {
		if x := float64(v * floatPow10[places]); math.Abs(x) < maxDigits && math.RoundToEven(x)/floatPow10[places] == v {
			continue
		}
		_, tail, ok := toDecimal(v, -places)
		places = max(places, -tail)
		if !ok {
			allDecimal = false
			break
		}
	}
	fitsAll := scaling{rebuildDivide, places}
	if allDecimal && places <= 3 {
		return []scaling{fitsAll}
	}
	best := scaling{rebuild: rebuildPattern}
	bestCost, _ := best.sampleCost(values)
	for p, done := 0, false; p <= maxPlaces && !done; p++ {
		for _, rebuild := range [...]int{rebuildDivide, rebuildAccumulate, rebuildMultiply} {
			s := scaling{rebuild, p}
			cost, exact := s.sampleCost(values)
			if cost < bestCost {
				best, bestCost = s, cost
			}
			done = exact
			if done {
				break
			}
		}
	}
	if allDecimal && best != fitsAll {
		return []scaling{fitsAll, best}
	}
	return []scaling{best}
}

type scaledPlan struct {
	scaling     scaling
	ints        *intPlan
	corrections *residualPlan // nil if all are zero
	cost        float64
}

// planScaled plans one or more finite values.
func (s *scratch) planScaled(values []float64, guides guideView) (best *scaledPlan) {
	for _, sc := range chooseScalings(values) {
		ints, corrections := s.ints.take(len(values)), s.ints.take(len(values))
		var previous float64
		var previousInt, corrected int64
		for i, v := range values {
			ints[i], corrections[i] = sc.forward(v, previous, previousInt)
			previous, previousInt = v, ints[i]
			corrected |= corrections[i]
		}
		p := &scaledPlan{scaling: sc, ints: s.planInts(ints, guides, floatPow10[sc.places])}
		p.cost = 3 + numberCost(uint64(sc.places)) + p.ints.cost
		if corrected != 0 {
			p.corrections = s.planResiduals(corrections, 0)
			p.cost += p.corrections.cost
		}
		if best == nil || p.cost < best.cost {
			best = p
		}
	}
	return best
}

func (e *batchEncoder) writeScaled(p *scaledPlan) {
	e.raw(uint64(p.scaling.rebuild), 2)
	e.number(uint64(p.scaling.places))
	e.writeInts(p.ints)
	e.flag(p.corrections != nil)
	if p.corrections != nil {
		e.writeResiduals(p.corrections)
	}
}

func (d *batchDecoder) readScaled(dst []float64, guides guideView) {
	s := scaling{rebuild: int(d.raw(2)), places: d.count(maxPlaces)}
	ints := d.ints.take(len(dst))
	d.readInts(ints, guides, floatPow10[s.places])
	corrected := d.flag()
	if !corrected && s.rebuild == rebuildDivide {
		divide(dst, ints, floatPow10[s.places])
		return
	}
	corrections := d.ints.take(len(dst))
	if corrected {
		d.readResiduals(corrections, 0)
	}
	var previous float64
	var previousInt int64
	for i, m := range ints {
		previous = s.back(m, previous, previousInt)
		if corrected {
			previous = fromOrderedBits(orderedBits(previous) + corrections[i])
		}
		dst[i], previousInt = previous, m
	}
}
