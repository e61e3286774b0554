package codec

import (
	"encoding/binary"
	"math/bits"
)

// The ANS stage (tabled asymmetric numeral systems) codes all but short lists.
// It stores how often each bin of values occurs. One look into a table then
// gives a value's bin, and how many bits lead to the next state and to the
// value's place in the bin. Four states take turns, so that a CPU can overlap them.

const (
	minTableLog = 4
	maxTableLog = 11
	maxBins     = 256
	maxLanes    = 4
	// minInterleaved is the length from which a list repays the bits of more states.
	minInterleaved = 256

	// A band is the values of one sign and bit length. Bands rise with their values.
	bands = 128
	// A band is cut into 2^depth bins of one width.
	maxDepth = 6
	// maxLevel is above the level of any count that a list can have.
	maxLevel = 1 << 16
)

func lanesFor(n int) int {
	if n < minInterleaved {
		return 1
	}
	return maxLanes
}

// finestBin returns v's band, and in the low maxDepth bits its place there.
func finestBin(v int64) int {
	sign := v >> 63
	length := bits.Len64(uint64(v ^ sign))
	place := uint64(v) << 1 << ((64 - length) & 63) >> (64 - maxDepth)
	if length == 0 {
		place = 0
	}
	return (bands/2+(length^int(sign)))<<maxDepth | int(place)
}

// bandRange returns a band's lowest value, and the log of its width.
func bandRange(band int) (start int64, widthLog int) {
	if band < bands/2 {
		length := bands/2 - 1 - band
		return -1 << length, max(length-1, 0)
	}
	length := band - bands/2
	return int64(uint64(1) << length >> 1), max(length-1, 0)
}

// weightOf returns the count that a stored level stands for. Levels grow as the
// root of a count, as does the count's own noise.
func weightOf(level int) int64 { return int64(level) * int64(2*level-1) }

// levelOrder is the order of the code for the step from this level to the next.
func levelOrder(level int) uint { return uint(max(bits.Len(uint(level))-1, 0)) }

// ansBins is the bins that a list uses.
type ansBins struct {
	count   int
	starts  [maxBins]int64
	rawBits [maxBins]uint8
	weights [maxBins]int64
	slots   [maxBins]uint16 // how many states stand for each
}

func (b *ansBins) add(start int64, rawBits, level int) {
	b.starts[b.count], b.rawBits[b.count], b.weights[b.count] = start, uint8(rawBits), weightOf(level)
	b.count++
}

// shareSlots divides 2^log slots by weight. There must be one for each bin.
func (b *ansBins) shareSlots(log int) {
	weights := b.weights[:b.count]
	var total int64
	for _, weight := range weights {
		total += weight
	}
	// The bins that have not earned a slot go first, so that all others pay for them.
	slotsLeft, weightLeft, binsLeft := int64(1)<<log, total, int64(b.count)
	for i, weight := range weights {
		if weight<<log < total {
			b.slots[i] = 1
			slotsLeft, weightLeft, binsLeft = slotsLeft-1, weightLeft-weight, binsLeft-1
		}
	}
	for i, weight := range weights {
		if weight<<log >= total {
			binsLeft--
			slots := min(max((weight*slotsLeft+weightLeft/2)/weightLeft, 1), slotsLeft-binsLeft)
			b.slots[i] = uint16(slots)
			slotsLeft, weightLeft = slotsLeft-slots, weightLeft-weight
		}
	}
}

// slotOwners has the bin of each slot, and room to write a word at its end.
type slotOwners [1<<maxTableLog + 8]uint8

func (o *slotOwners) assign(b *ansBins) {
	from := 0
	for bin, slots := range b.slots[:b.count] {
		to := from + int(slots)
		for ; from < to; from += 8 {
			binary.LittleEndian.PutUint64(o[from:], uint64(bin)*0x0101010101010101)
		}
		from = to
	}
}

// slotStride is the step from one state's slot to the next one's. The golden
// ratio spreads each bin's states evenly.
func slotStride(log int) uint { return 0x9e37>>(16-log) | 1 }
