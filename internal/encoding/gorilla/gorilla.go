// Package gorilla works out how many bytes Prometheus's XOR chunks would take,
// without writing them.
package gorilla

import (
	"math"
	"math/bits"
)

// ChunkSamples is the length at which Prometheus aims to cut a chunk.
const ChunkSamples = 120

// Sizer adds up the XOR chunks of one series. The zero value is empty.
type Sizer struct {
	closedBytes         int64
	timeBits, valueBits int64 // of all chunks
	chunkBits           int64

	count             int
	time, interval    int64
	pattern           uint64
	leading, trailing int
}

// Add appends samples.
func (s *Sizer) Add(times []int64, values []float64) {
	for i, t := range times {
		pattern := math.Float64bits(values[i])
		var timeBits, valueBits int64
		switch s.count {
		case 0:
			timeBits, valueBits, s.leading = 16+varintBits(uint64(t<<1)^uint64(t>>63)), 64, -1
		case 1:
			timeBits, valueBits = varintBits(uint64(t-s.time)), s.xorBits(pattern)
		default:
			timeBits, valueBits = changeBits(t-s.time-s.interval), s.xorBits(pattern)
		}
		s.time, s.interval, s.pattern = t, t-s.time, pattern
		s.timeBits, s.valueBits, s.chunkBits = s.timeBits+timeBits, s.valueBits+valueBits, s.chunkBits+timeBits+valueBits
		s.count++
		if s.count == ChunkSamples {
			s.closedBytes, s.chunkBits, s.count = s.Bytes(), 0, 0
		}
	}
}

// Bytes returns the size of the chunks so far.
func (s *Sizer) Bytes() int64 { return s.closedBytes + (s.chunkBits+7)/8 }

// TimeShare returns the part of those bytes that is timestamps, from 0 to 1.
func (s *Sizer) TimeShare() float64 {
	return float64(s.timeBits) / float64(max(s.timeBits+s.valueBits, 1))
}

func varintBits(u uint64) int64 { return int64(bits.Len64(u|1)+6) / 7 * 8 }

func changeBits(change int64) int64 {
	fits := func(width int) bool { return -(1<<(width-1)) < change && change <= 1<<(width-1) }
	switch {
	case change == 0:
		return 1
	case fits(14):
		return 2 + 14
	case fits(17):
		return 3 + 17
	case fits(20):
		return 4 + 20
	}
	return 4 + 64
}

func (s *Sizer) xorBits(pattern uint64) int64 {
	diff := pattern ^ s.pattern
	if diff == 0 {
		return 1
	}
	leading, trailing := min(bits.LeadingZeros64(diff), 31), bits.TrailingZeros64(diff)
	header := 2
	if s.leading < 0 || leading < s.leading || trailing < s.trailing {
		s.leading, s.trailing, header = leading, trailing, 2+5+6
	}
	return int64(header + 64 - s.leading - s.trailing)
}
