//go:build !purego

package codec

import (
	"math"

	"golang.org/x/sys/cpu"
)

// The assembly takes four values at a time and checks no bounds. The functions
// here give it what it can take, and leave the rest to the portable forms.

var hasAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

func readRounds(dst []int64, t *ansTable, starts *[maxBins]int64, states *[maxLanes]uint64, r *lowBitReader) (n int) {
	if !hasAVX2 {
		return readRoundsPortable(dst, t, starts, states, r)
	}
	n, r.pos = readRoundsBMI2(dst[:len(dst)&^3], t, starts, states, &r.padded[0], r.pos, r.end)
	return n
}

func addRatios(residuals []int64, guide []float64, ratio float64) {
	done := 0
	if hasAVX2 {
		done = addRatiosAVX2(residuals[:len(residuals)&^3], guide[:len(residuals)+1], ratio)
	}
	addRatiosPortable(residuals[done:], guide[done:], ratio)
}

func sumUp(deltas []int64, total, factor int64) {
	if whole := len(deltas) &^ 3; hasAVX2 && whole > 0 && uint64(factor) <= math.MaxUint32 {
		sumUpAVX2(deltas[:whole], total, factor)
		deltas, total = deltas[whole:], deltas[whole-1]
	}
	sumUpPortable(deltas, total, factor)
}

func divide(dst []float64, ints []int64, scale float64) {
	done := 0
	if hasAVX2 {
		done = len(ints) &^ 3
		divideAVX2(dst[:done], ints[:done], scale)
	}
	dividePortable(dst[done:], ints[done:], scale)
}

// spreadStride is how many values spreadAVX2 writes at a time, also beyond the end of a run.
const spreadStride = 8

func spread(dst, values []float64, rows []int64) {
	if !hasAVX2 {
		spreadPortable(dst, values, rows)
		return
	}
	// Runs that end near the end of dst have no room for that.
	roomy := len(rows) - 1
	end := int64(len(dst))
	for roomy > 0 && rows[roomy]+spreadStride > end {
		roomy--
	}
	spreadAVX2(dst, values[:roomy], rows)
	for i := len(rows) - 1; i >= roomy; i-- {
		fill(dst[rows[i]:end], values[i])
		end = rows[i]
	}
}

func listChanges(rows []int64, values []float64) (n int) {
	done := 0
	if hasAVX2 && len(values) > 4 {
		done = (len(values) - 1) &^ 3
		n = listChangesAVX2(rows[:done], values[:done+1], &setBits)
	}
	return n + listChangesPortable(rows[n:], values, done+1)
}

// setBits lists the bits that are set in each number below 16.
var setBits = func() (lists [16][4]int64) {
	for mask := range lists {
		list := lists[mask][:0]
		for place := range int64(4) {
			if mask>>place&1 == 1 {
				list = append(list, place)
			}
		}
	}
	return lists
}()

//go:noescape
func readRoundsBMI2(dst []int64, t *ansTable, starts *[maxBins]int64, states *[maxLanes]uint64, padded *byte, pos, end uint) (n int, newPos uint)

// addRatiosAVX2 stops before a product that is not below 2^51, and returns how far it came.
//
//go:noescape
func addRatiosAVX2(residuals []int64, guide []float64, ratio float64) int

// sumUpAVX2 takes a factor below 2^32.
//
//go:noescape
func sumUpAVX2(deltas []int64, total, factor int64)

//go:noescape
func divideAVX2(dst []float64, ints []int64, scale float64)

// spreadAVX2 takes one row more than values.
//
//go:noescape
func spreadAVX2(dst, values []float64, rows []int64)

// listChangesAVX2 takes one value more than there is room for rows.
//
//go:noescape
func listChangesAVX2(rows []int64, values []float64, setBits *[16][4]int64) int
