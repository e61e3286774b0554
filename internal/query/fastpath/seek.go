package fastpath

// seeker finds evenly spaced times among timestamps. Those are mostly evenly
// spaced too, so it expects to move as far as it did the last time.
type seeker struct{ at, stride int }

// seek returns how many of times are at most t. t must be below the last of
// them, and not below that of the previous call since at was zeroed.
func (s *seeker) seek(times []int64, t int64) int {
	if isCut(times, s.at+s.stride, t) {
		s.at += s.stride
	} else {
		s.at, s.stride = search(times, t, s.at, s.stride)
	}
	return s.at
}

// isCut reports whether just the first n of times, and at least one, are at most t.
func isCut(times []int64, n int, t int64) bool {
	return n > 0 && n < len(times) && times[n-1] <= t && t < times[n]
}

// search is seek for when the stride has missed. It also returns the next stride.
func search(times []int64, t int64, from, stride int) (at, nextStride int) {
	low, high := from, len(times)-1 // the answer is in [low, high]
	if guess := from + stride; guess+2 < high && guess-2 > low && times[guess-2] <= t && t < times[guess+2] {
		low, high = guess-1, guess+2
	}
	for reach := 2; low+reach < high; reach *= 4 {
		if times[low+reach] > t {
			high = low + reach
		}
	}
	for low < high {
		if middle := (low + high) / 2; times[middle] <= t {
			low = middle + 1
		} else {
			high = middle
		}
	}
	if from == 0 {
		return low, stride
	}
	return low, low - from
}
