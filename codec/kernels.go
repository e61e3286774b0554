package codec

// The loops that decoding spends most time in. Each has a portable form here,
// and on some CPUs a faster one that gives the same bits.

// addRatiosPortable adds to each residual its share of the guide's next change.
// The guide has one value more.
func addRatiosPortable(residuals []int64, guide []float64, ratio float64) {
	guide = guide[:len(residuals)+1]
	for i := range residuals {
		residuals[i] += toInt(float64(ratio * (guide[i+1] - guide[i])))
	}
}

// sumUpPortable replaces each delta by total + factor × the sum of the deltas so far.
func sumUpPortable(deltas []int64, total, factor int64) {
	for i, delta := range deltas {
		total += delta * factor
		deltas[i] = total
	}
}

// dividePortable sets dst to the integers over scale.
func dividePortable(dst []float64, ints []int64, scale float64) {
	dst = dst[:len(ints)]
	if scale == 1 {
		for i, m := range ints {
			dst[i] = float64(m)
		}
		return
	}
	for i, m := range ints {
		dst[i] = float64(m) / scale
	}
}

func fill[T int64 | float64](dst []T, v T) {
	const short = 32
	for i := range dst[:min(len(dst), short)] {
		dst[i] = v
	}
	// Copies move many values at a time.
	for filled := short; filled < len(dst); filled *= 2 {
		copy(dst[filled:], dst[:filled])
	}
}

// spreadPortable repeats each of values from its row up to the next. The rows
// rise from 0 and lie within dst.
func spreadPortable(dst, values []float64, rows []int64) {
	if 8*len(rows) < len(dst) {
		end := int64(len(dst))
		for i := len(rows) - 1; i >= 0; i-- {
			fill(dst[rows[i]:end], values[i])
			end = rows[i]
		}
		return
	}
	// Short runs of uneven length are faster without a branch for each: mark the
	// rows, and then count the marks.
	s := getScratch()
	defer s.release()
	marks := s.indexes.take(len(dst))
	clear(marks)
	for _, row := range rows[1:] {
		marks[row] = 1
	}
	var at int32
	for i, mark := range marks {
		at += mark
		dst[i] = values[at]
	}
}

// listChangesPortable writes to rows those rows from the given one on that differ
// from the one before, and returns how many they are. rows has room for all.
func listChangesPortable(rows []int64, values []float64, from int) (n int) {
	for i := from; i < len(values); i++ {
		rows[n] = int64(i)
		n += int(bit(!sameBits(values[i], values[i-1])))
	}
	return n
}
