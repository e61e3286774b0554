package chunk

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	radixBits = 11
	// Below radixFrom keys, comparing them is faster than counting their digits.
	radixFrom = 512
)

// Sort puts the samples into time order, in new memory. Of those with one
// timestamp it keeps the last.
func (s *Samples) Sort() {
	if s.Len() < 2 {
		return
	}
	order := timeOrder(s.Times)
	times := pick(s.Times, order)
	kept := 0
	for i, t := range times {
		if i+1 == len(times) || times[i+1] != t {
			times[kept], order[kept] = t, order[i]
			kept++
		}
	}
	order = order[:kept]
	*s = Samples{s.Type, times[:kept], pick(s.Starts, order), pick(s.Floats, order), pick(s.Histograms, order), pick(s.FloatHistograms, order)}
}

func pick[T any](column []T, order []uint64) []T {
	if len(column) == 0 {
		return nil
	}
	picked := make([]T, len(order))
	for i, place := range order {
		picked[i] = column[place]
	}
	return picked
}

// timeOrder returns the places of times by rising time, and for equal times by rising place.
func timeOrder(times []int64) []uint64 {
	order, lowest := make([]uint64, len(times)), slices.Min(times)
	timeBits, placeBits := bits.Len64(uint64(slices.Max(times)-lowest)), bits.Len(uint(len(times)))
	if timeBits+placeBits > 64 {
		for i := range order {
			order[i] = uint64(i)
		}
		slices.SortFunc(order, func(a, b uint64) int { return cmp.Or(cmp.Compare(times[a], times[b]), cmp.Compare(a, b)) })
		return order
	}
	for i, t := range times {
		order[i] = uint64(t-lowest)<<placeBits | uint64(i)
	}
	if len(order) < radixFrom {
		slices.Sort(order)
	} else {
		order = radixSort(order, placeBits, placeBits+timeBits)
	}
	for i := range order {
		order[i] &= 1<<placeBits - 1
	}
	return order
}

// radixSort orders keys by their bits [from, to), and keeps the order of equal ones.
func radixSort(keys []uint64, from, to int) []uint64 {
	const mask = 1<<radixBits - 1
	spare := make([]uint64, len(keys))
	for shift := from; shift < to; shift += radixBits {
		var next [mask + 1]int
		for _, key := range keys {
			next[key>>(shift&63)&mask]++
		}
		place := 0
		for digit, count := range &next {
			next[digit] = place
			place += count
		}
		for _, key := range keys {
			digit := key >> (shift & 63) & mask
			spare[next[digit]] = key
			next[digit]++
		}
		keys, spare = spare, keys
	}
	return keys
}
