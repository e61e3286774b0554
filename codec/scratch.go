package codec

import (
	"math"
	"sync"
)

// arena hands out slices that live until reset. Their contents are arbitrary.
type arena[T int64 | float64 | int32] struct {
	buf  []T
	used int
}

func (a *arena[T]) take(n int) []T {
	if a.used+n > len(a.buf) {
		a.buf, a.used = make([]T, 2*(len(a.buf)+n)), 0
	}
	a.used += n
	return a.buf[a.used-n : a.used : a.used]
}

// scratch is the working memory of one call of a batch codec.
type scratch struct {
	ints    arena[int64]
	floats  arena[float64]
	indexes arena[int32]
	models  entropyModels
	stream  Encoder
	// smallest makes an encoder trade no size for speed of decoding.
	smallest bool

	bins        ansBins
	owners      slotOwners
	table       ansTable
	padded      []byte
	prefixTable *prefixTable
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

func getScratch() *scratch { return scratchPool.Get().(*scratch) }

func (s *scratch) release() {
	s.ints.used, s.floats.used, s.indexes.used = 0, 0, 0
	s.smallest = false
	scratchPool.Put(s)
}

type batchEncoder struct {
	rangeEncoder
	*scratch
}

type batchDecoder struct {
	rangeDecoder
	*scratch
}

// roughLog2 is within 0.01 of log2(x) for x ≥ 1. Only estimates use it.
func roughLog2(x float64) float64 {
	pattern := math.Float64bits(x)
	fraction := float64(int64(pattern&fractionMask)) / (1 << 52)
	return float64(exponentOf(pattern)) + fraction + 0.346*fraction*(1-fraction)
}

// entropy returns the bits that an ideal coder spends on symbols with these
// counts, plus learning bits for each symbol in use.
func entropy(counts []int32, learning float64) float64 {
	var total, sum float64
	for _, count := range counts {
		if count > 0 {
			c := float64(count)
			total += c
			sum += learning - c*roughLog2(c)
		}
	}
	if total == 0 {
		return 0
	}
	return sum + total*roughLog2(total)
}
