package coarse

import (
	"math"
	"math/bits"
)

// Stride numbers the sizes 1, 2, 3, 4, 6, 8, 12 and so on from zero. Over a
// stretch of rows, a rounded column moves only by multiples of one of them.
type Stride uint8

// MaxStride is 2^32.
const MaxStride Stride = 63

// Size returns the stride in units of the column's last decimal place.
func (s Stride) Size() int64 {
	switch {
	case s == 0:
		return 1
	case s%2 == 1:
		return 2 << (s / 2)
	}
	return 3 << (s/2 - 1)
}

// Strides is a set, with a bit for each Stride.
type Strides uint64

// AnyStride is the set for a row that does not move.
const AnyStride = Strides(math.MaxUint64)

// StridesUpTo returns those of at most a size, and always the smallest.
func StridesUpTo(size int64) Strides {
	if size < 2 {
		return 1
	}
	top := bits.Len64(uint64(size)) - 1
	count := 2*top + int(size>>(top-1)&1)
	return AnyStride >> max(64-count, 0)
}

// StridesOf returns those that divide a move.
func StridesOf(move int64) Strides {
	const twos, threes = 0xaaaa_aaaa_aaaa_aaab, 0x5555_5555_5555_5554
	if move == 0 {
		return AnyStride
	}
	zeros := bits.TrailingZeros64(uint64(move))
	set := 1 | twos&(AnyStride>>max(64-2*zeros, 0))
	if move%3 == 0 {
		set |= threes & (AnyStride >> max(61-2*zeros, 0))
	}
	return set
}

// stretchCost is about what it takes to start a stretch. Costs are in half
// bits, as each Stride saves a move that much more than the one before.
const stretchCost = 32

// ChooseStrides returns one of its set for each row: large ones, in few stretches.
func ChooseStrides(sets []Strides) []Stride {
	// A shortest path, where cost has the cheapest way to end on each stride.
	var cost [MaxStride + 1]int
	var best Stride
	var open Strides
	continued, cheapestBefore := make([]Strides, len(sets)), make([]Stride, len(sets))
	for row, set := range sets {
		if set == AnyStride {
			continued[row] = AnyStride
			continue
		}
		anew, lowest := cost[best]+stretchCost, math.MaxInt
		cheapestBefore[row] = best
		for rest := set; rest != 0; rest &= rest - 1 {
			s := Stride(bits.TrailingZeros64(uint64(rest)))
			if open>>s&1 == 1 && cost[s] <= anew {
				continued[row] |= 1 << s
			} else {
				cost[s] = anew
			}
			cost[s] -= int(s + min(s, 1)) // from 1 to 2 is a whole bit
			if cost[s] < lowest {
				best, lowest = s, cost[s]
			}
		}
		open = set
	}
	chosen := make([]Stride, len(sets))
	for row := len(sets) - 1; row >= 0; row-- {
		chosen[row] = best
		if continued[row]>>best&1 == 0 {
			best = cheapestBefore[row]
		}
	}
	return chosen
}

// Units returns the number of steps that is nearest to v, or false if that is not exact in a float.
func (r Rung) Units(v float64) (int64, bool) {
	units := math.RoundToEven(v / r.Step())
	if !(math.Abs(units) < 4*maxSteps) {
		return 0, false
	}
	return int64(units), true
}
