//go:build !amd64 || purego

package codec

func readRounds(dst []int64, t *ansTable, starts *[maxBins]int64, states *[maxLanes]uint64, r *lowBitReader) int {
	return readRoundsPortable(dst, t, starts, states, r)
}

func addRatios(residuals []int64, guide []float64, ratio float64) {
	addRatiosPortable(residuals, guide, ratio)
}

func sumUp(deltas []int64, total, factor int64) { sumUpPortable(deltas, total, factor) }

func divide(dst []float64, ints []int64, scale float64) { dividePortable(dst, ints, scale) }

func spread(dst, values []float64, rows []int64) { spreadPortable(dst, values, rows) }

func listChanges(rows []int64, values []float64) int { return listChangesPortable(rows, values, 1) }
