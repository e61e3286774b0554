package codec

import (
	"math/bits"
	"slices"
)

// tabulate returns the sorted distinct values and each value's index among
// them, or nil if there are more than limit.
func (s *scratch) tabulate(values []int64, limit int) (entries, indexes []int64) {
	if limit < 2 {
		return nil, nil
	}
	order := bits.Len(uint(2 * limit))
	slots := s.indexes.take(1 << order) // 1 + the position in seen
	clear(slots)
	seen := s.ints.take(limit)[:0]
	find := func(v int64) *int32 {
		at := uint64(v) * 0x9e3779b97f4a7c15 >> (64 - order)
		for slots[at] != 0 && seen[slots[at]-1] != v {
			at = (at + 1) & (1<<order - 1)
		}
		return &slots[at]
	}
	indexes = s.ints.take(len(values))
	for i, v := range values {
		slot := find(v)
		if *slot == 0 {
			if len(seen) == limit {
				return nil, nil
			}
			seen = append(seen, v)
			*slot = int32(len(seen))
		}
		indexes[i] = int64(*slot - 1)
	}
	entries = s.ints.take(len(seen))
	copy(entries, seen)
	slices.Sort(entries)
	ranks := s.ints.take(len(seen))
	for rank, v := range entries {
		ranks[*find(v)-1] = int64(rank)
	}
	lookUp(indexes, ranks, indexes)
	return entries, indexes
}

// lookUp sets dst[i] to entries[indexes[i]] and reports whether all were in range.
func lookUp[T int64 | float64](dst, entries []T, indexes []int64) bool {
	for i, index := range indexes {
		if uint64(index) >= uint64(len(entries)) {
			return false
		}
		dst[i] = entries[index]
	}
	return true
}
