package codec

import (
	"encoding/binary"
	"math/bits"
)

// ansEntry is what a state stands for. From the lowest bits up: all the bits to
// read (8), those of them that lead to the next state (8), the state that they
// are added to (16), and the bin (8).
type ansEntry uint64

func (e ansEntry) allBits() uint  { return uint(uint8(e)) }
func (e ansEntry) moveBits() uint { return uint(uint8(e >> 8)) }
func (e ansEntry) next() uint64   { return uint64(uint16(e >> 16)) }
func (e ansEntry) bin() uint8     { return uint8(e >> 32) }

type ansTable [1 << maxTableLog]ansEntry

func (t *ansTable) at(state uint64) ansEntry { return t[state%uint64(len(t))] }

// ansMoves has, for each size of table and each number that a state can have
// within its bin, the part of the entry that leads to the next state.
var ansMoves = func() (moves [maxTableLog + 1][]uint32) {
	for log := minTableLog; log <= maxTableLog; log++ {
		moves[log] = make([]uint32, 2<<log)
		for number := uint32(1); number < 2<<log; number++ {
			moveBits := uint32(log + 1 - bits.Len32(number))
			moves[log][number] = (number<<moveBits-1<<log)<<16 | moveBits<<8 | moveBits
		}
	}
	return moves
}()

func (t *ansTable) build(b *ansBins, owners *slotOwners, log int) {
	owners.assign(b)
	// A bin of n slots numbers its states from n up.
	numbers, moves := b.slots, ansMoves[log]
	size, stride, slot := uint(1)<<log, slotStride(log), uint(0)
	for state := range t[:size] {
		bin := owners[slot%(1<<maxTableLog)]
		t[state] = ansEntry(uint64(bin)<<32 + uint64(b.rawBits[bin]) + uint64(moves[numbers[bin]]))
		numbers[bin]++
		slot = (slot + stride) & (size - 1)
	}
}

// readBins fills d.bins, and returns the most raw bits that one has.
func (d *batchDecoder) readBins(r *lowBitReader, firstBand, bandCount int, centre int64) (widest int, ok bool) {
	d.bins.count = 0
	var lastDepth, level int
	for band := firstBand; band < firstBand+bandCount; band++ {
		start, widthLog := bandRange(band)
		depth := 0
		if widthLog > 0 {
			depth = lastDepth + r.readStep(0)
			lastDepth = depth
		}
		if depth < 0 || depth > min(widthLog, maxDepth) {
			return 0, false
		}
		rawBits := widthLog - depth
		for bin := range int64(1) << depth {
			level += r.readStep(levelOrder(level))
			if level == 0 {
				continue
			}
			if level < 0 || level > maxLevel || d.bins.count == maxBins {
				return 0, false
			}
			d.bins.add(centre+start+bin<<rawBits, rawBits, level)
			widest = max(widest, rawBits)
		}
	}
	return widest, d.bins.count > 0
}

func (d *batchDecoder) readANS(dst []int64, centre int64, bandCount, tableLog int) {
	firstBand := d.signed() + bands/2
	if d.corrupt || firstBand < 0 || firstBand > int64(bands-bandCount) {
		d.corrupt = true
		return
	}
	src := d.pause()
	r := d.newLowBitReader(src)
	widest, ok := d.readBins(&r, int(firstBand), bandCount, centre)
	if !ok || d.bins.count > 1<<tableLog {
		d.corrupt = true
		return
	}
	d.bins.shareSlots(tableLog)
	d.table.build(&d.bins, &d.owners, tableLog)
	var states [maxLanes]uint64
	lanes := lanesFor(len(dst))
	for lane := range lanes {
		states[lane] = r.read(uint(tableLog))
	}
	moving, done := len(dst)-lanes, 0
	switch {
	case tableLog+widest > wordBits:
	case lanes == 1:
		done = d.table.readLane(dst[:moving], &d.bins.starts, &states[0], &r)
	default:
		done = readRounds(dst[:moving], &d.table, &d.bins.starts, &states, &r)
	}
	for i := done; i < len(dst); i++ {
		state := &states[i&(lanes-1)]
		entry := d.table.at(*state)
		if i < moving {
			*state = entry.next() + r.read(entry.moveBits())
		}
		dst[i] = d.bins.starts[entry.bin()] + int64(r.readWide(entry.allBits()-entry.moveBits()))
	}
	d.rangeDecoder = newRangeDecoder(src[(min(r.pos, r.end)+7)/8:])
	d.corrupt = r.overrun()
}

// step takes an entry's bits, at most wordBits, from pos. It returns the next state and the raw bits.
func (e ansEntry) step(padded []byte, pos uint) (state uint64, raw int64) {
	field := binary.LittleEndian.Uint64(padded[pos>>3:pos>>3+8]) >> (pos & 7) & (1<<(e&63) - 1)
	return uint64(uint16(e>>16)) + field&(1<<(e>>8&63)-1), int64(field >> (e >> 8 & 63))
}

// readLane decodes with one state until dst or the input ends, and returns how far it came.
func (t *ansTable) readLane(dst []int64, starts *[maxBins]int64, state *uint64, r *lowBitReader) (n int) {
	at, pos := *state, r.pos
	for ; n < len(dst) && pos <= r.end; n++ {
		entry := t.at(at)
		next, raw := entry.step(r.padded, pos)
		dst[n], at, pos = starts[entry.bin()]+raw, next, pos+entry.allBits()
	}
	*state, r.pos = at, pos
	return n
}

// readRoundsPortable is like readLane, for whole rounds of all lanes.
func readRoundsPortable(dst []int64, t *ansTable, starts *[maxBins]int64, states *[maxLanes]uint64, r *lowBitReader) (n int) {
	pos, padded := r.pos, r.padded
	for ; n+maxLanes <= len(dst) && pos <= r.end; n += maxLanes {
		round := (*[maxLanes]int64)(dst[n:])
		for lane := range round {
			entry := t.at(states[lane])
			next, raw := entry.step(padded, pos)
			round[lane], states[lane], pos = starts[entry.bin()]+raw, next, pos+entry.allBits()
		}
	}
	r.pos = pos
	return n
}
