package codec

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
)

// The prefix stage is the fast alternative to the entropy stage: one Huffman
// code for a number's sign, size class and top bits, then the rest as they
// are. It has to store its code and cannot adapt, but decodes several times
// faster, and on long noisy lists it is nearly as small.

const (
	maxCodeBits   = 11
	maxPrefixTop  = 3
	maxTokens     = 2 * (65 << maxPrefixTop)
	minPrefixList = 64
	// prefixAllowance is the bits a value that the faster decoding is worth.
	prefixAllowance = 0.5
)

// token returns the bin of v, with top bits kept, and how many bits that leaves.
// Bins rise with v, and are negative where it is.
func token(v int64, top int) (bin, rest int) {
	size := magnitude(v)
	rest = max(bits.Len64(size)-1-top, 0)
	sign := int(v >> 63)
	return (rest<<top + int(size>>(rest&63)) ^ sign) - sign, rest
}

// binStart is the inverse of token, for the bin's magnitude.
func binStart(bin, top int) (size uint64, rest int) {
	rest = max(bin>>top-1, 0)
	return uint64(bin-rest<<top) << rest, rest
}

type prefixPlan struct {
	top, firstBin int
	lengths       *residualPlan // of each bin's code, 0 for a bin not in use
	cost          float64
}

func (s *scratch) planPrefix(values []int64, centre int64) *prefixPlan {
	const zero = maxTokens / 2
	finest, counts := s.indexes.take(maxTokens), s.indexes.take(maxTokens)
	clear(finest)
	for _, v := range values {
		bin, _ := token(v-centre, maxPrefixTop)
		finest[zero+bin]++
	}
	var best *prefixPlan
	for top := range maxPrefixTop + 1 {
		clear(counts)
		first, last, cost := maxTokens, 0, 32.0 // about what pausing the range coder takes
		for i, count := range finest {
			if count > 0 {
				size, _ := binStart(max(i-zero, zero-i), maxPrefixTop)
				if i < zero {
					size = -size
				}
				bin, rest := token(int64(size), top)
				counts[zero+bin] += count
				first, last, cost = min(first, zero+bin), max(last, zero+bin), cost+float64(rest*int(count))
			}
		}
		if first == last {
			counts[first+1], last = 1, first+1 // a code needs two words
		}
		lengths := s.codeLengths(counts[first : last+1])
		for i, length := range lengths {
			cost += float64(length * int64(counts[first+i]))
		}
		if best != nil && cost >= best.cost {
			break
		}
		p := &prefixPlan{top: top, firstBin: first - zero, lengths: s.planPlain(lengths)}
		p.cost = cost + p.lengths.cost
		if best != nil && p.cost >= best.cost {
			break
		}
		best = p
	}
	return best
}

// codeLengths returns Huffman code lengths of at most maxCodeBits, for two or more symbols.
func (s *scratch) codeLengths(counts []int32) []int64 {
	lengths, used := s.ints.take(len(counts)), s.indexes.take(len(counts))[:0]
	for symbol, count := range counts {
		lengths[symbol] = 0
		if count > 0 {
			used = append(used, int32(symbol))
		}
	}
	slices.SortFunc(used, func(a, b int32) int { return cmp.Or(cmp.Compare(counts[a], counts[b]), cmp.Compare(a, b)) })
	n := len(used)
	weights, parents := s.ints.take(2*n-1), s.indexes.take(2*n-1)
	// Raising the rarest counts flattens a tree that is too deep.
	for floor := int64(1); ; floor *= 2 {
		for i, symbol := range used {
			weights[i] = max(int64(counts[symbol]), floor)
		}
		for node, leaf, inner := n, 0, n; node < len(weights); node++ {
			weights[node] = 0
			for range 2 {
				next := &inner
				if leaf < n && (inner == node || weights[leaf] <= weights[inner]) {
					next = &leaf
				}
				weights[node], parents[*next] = weights[node]+weights[*next], int32(node)
				*next++
			}
		}
		depths := weights
		depths[len(depths)-1] = 0
		for node := len(depths) - 2; node >= 0; node-- {
			depths[node] = depths[parents[node]] + 1
		}
		if slices.Max(depths) <= maxCodeBits {
			for i, symbol := range used {
				lengths[symbol] = depths[i]
			}
			return lengths
		}
	}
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

func (e *batchEncoder) writePrefix(values []int64, centre int64, p *prefixPlan) {
	lengths := p.lengths.values
	e.raw(uint64(p.top), 2)
	e.signed(int64(p.firstBin))
	e.number(uint64(len(lengths)))
	e.writeResiduals(p.lengths, maxNesting+1)
	next, width, _ := firstCodes(lengths)
	codes := e.ints.take(len(lengths))
	for i, length := range lengths {
		if length > 0 {
			codes[i] = int64(next[length] >> (int64(width) - length))
			next[length] += 1 << (int64(width) - length)
		}
	}
	w := bitWriter{buf: e.pause()}
	for _, v := range values {
		bin, rest := token(v-centre, p.top)
		w.write(uint64(codes[bin-p.firstBin]), uint8(lengths[bin-p.firstBin]))
		w.write(magnitude(v-centre)&(1<<rest-1), uint8(rest))
	}
	e.rangeEncoder = newRangeEncoder(w.appendPending(w.buf))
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
	table, longest := &d.prefixTable, 1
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
