package codec

import (
	"encoding/binary"
	"math/bits"
)

// Formats 1 and 2 have a prefix code where the ANS stage is now: one Huffman
// code for a number's sign, size class and top bits, then the rest as they are.
// It is only read.

const (
	maxCodeBits   = 11
	maxPrefixTop  = 3
	maxTokens     = 2 * (65 << maxPrefixTop)
	minPrefixList = 64
)

// binStart returns the lowest magnitude in a bin, and how many bits follow its code.
func binStart(bin, top int) (size uint64, rest int) {
	rest = max(bin>>top-1, 0)
	return uint64(bin-rest<<top) << rest, rest
}

// firstCodes returns the first canonical code of each length, left-aligned in
// width bits, and whether the lengths make a complete code.
func firstCodes(lengths []int64) (first [maxCodeBits + 2]int, width int, ok bool) {
	var counts [maxCodeBits + 1]int
	for _, length := range lengths {
		if uint64(length) > maxCodeBits {
			return first, 0, false
		}
		counts[length]++
		width = max(width, int(length))
	}
	for length := 1; length <= width; length++ {
		first[length+1] = first[length] + counts[length]<<(width-length)
	}
	return first, width, width > 0 && first[width+1] == 1<<width
}

// prefixEntry is what a code stands for.
type prefixEntry struct {
	start       uint64
	sign        int8  // 0 or -1
	total, rest uint8 // all its bits, and those after the code
}

func (d *batchDecoder) readPrefix(dst []int64, centre int64) {
	top, firstBin := int(d.raw(2)), d.signed()
	lengths := d.ints.take(d.count(maxTokens))
	d.readResiduals(lengths, maxNesting+1)
	next, width, ok := firstCodes(lengths)
	if !ok || magnitude(firstBin) > maxTokens {
		d.corrupt = true
		return
	}
	if d.prefixTable == nil {
		d.prefixTable = new(prefixTable)
	}
	table, longest := d.prefixTable, 1
	for i, length := range lengths {
		if bin := firstBin + int64(i); length > 0 {
			start, rest := binStart(int(magnitude(bin)), top)
			entry, from := prefixEntry{start, int8(bin >> 63), uint8(int(length) + min(rest, 63)), uint8(min(rest, 63))}, next[length]
			longest = max(longest, int(entry.total))
			next[length] += 1 << (int64(width) - length)
			for at := from; at < next[length]; at++ {
				table[at] = entry
			}
		}
	}
	r := bitReader{buf: d.pause()}
	for rest := dst; len(rest) > 0; {
		rest = rest[table.readRun(rest, &r, width, longest, centre):]
		if len(rest) > 0 {
			rest[0], rest = table.readOne(&r, width)+centre, rest[1:]
		}
	}
	corrupt := d.corrupt || r.overrun()
	d.rangeDecoder = newRangeDecoder(r.buf[min((r.pos+7)/8, uint(len(r.buf))):])
	d.corrupt = corrupt
}

// prefixTable has an entry for each string of the longest code's bits.
type prefixTable [1 << maxCodeBits]prefixEntry

// readRun reads as many numbers from each load of a word as are sure to fit, up
// to near the end of dst or of the input. longest is the most bits that one takes.
func (t *prefixTable) readRun(dst []int64, r *bitReader, width, longest int, centre int64) (n int) {
	each, shift, pos, buf := 57/longest, uint(64-width)&63, r.pos, r.buf
	for each > 0 && n+each <= len(dst) && pos>>3+8 <= uint(len(buf)) {
		ahead := binary.BigEndian.Uint64(buf[pos>>3:]) << (pos & 7)
		run := dst[n : n+each]
		for i := range run {
			entry := &t[ahead>>shift&(1<<maxCodeBits-1)]
			total := uint(entry.total) & 63
			ahead = bits.RotateLeft64(ahead, int(total))
			size := entry.start | ahead&(1<<(entry.rest&63)-1)
			run[i] = centre + (int64(size) ^ int64(entry.sign)) - int64(entry.sign)
			pos += total
		}
		n += each
	}
	r.pos = pos
	return n
}

func (t *prefixTable) readOne(r *bitReader, width int) int64 {
	entry := &t[r.peek()>>(uint(64-width)&63)&(1<<maxCodeBits-1)]
	r.pos += uint(entry.total - entry.rest)
	low := entry.rest / 2
	size := entry.start | r.read(entry.rest-low)<<low | r.read(low)
	return (int64(size) ^ int64(entry.sign)) - int64(entry.sign)
}
