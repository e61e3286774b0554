package codec

import (
	"math"
	"math/bits"
)

// ansPlan is how a list's values are binned. The bins themselves are in the scratch.
type ansPlan struct {
	firstBand, tableLog int
	depths              []int32 // of each band from the first
	levels              []int32 // of each of their bins, 0 for one that is not in use
	finest              []int32 // each value's finest bin, counted from the first band's
	binOf               []int32 // for each finest bin, the bin in use that has it
	counts              []int32 // of each bin in use
	cost                float64
}

// Prices in bits, for choosing the bins and the size of the table. They cover
// the time that a decoder takes to set these up, too.
const (
	emptyBinPrice = 2.0
	usedBinPrice  = 6.0
	slotPrice     = 0.08
)

func (s *scratch) planANS(values []int64, centre int64) *ansPlan {
	p := &ansPlan{finest: s.indexes.take(len(values))}
	low, high := values[0]-centre, values[0]-centre
	for _, v := range values {
		low, high = min(low, v-centre), max(high, v-centre)
	}
	p.firstBand = finestBin(low) >> maxDepth
	p.depths = s.indexes.take(finestBin(high)>>maxDepth - p.firstBand + 1)
	counts := s.indexes.take(len(p.depths) << maxDepth)
	clear(counts)
	for i, v := range values {
		bin := finestBin(v-centre) - p.firstBand<<maxDepth
		p.finest[i] = int32(bin)
		counts[bin]++
	}
	for price := usedBinPrice; p.chooseDepths(counts, price) > maxBins; {
		price *= 2
	}
	s.makeBins(p, counts)
	s.chooseTableLog(p, len(values))
	return p
}

// chooseDepths cuts each band as finely as pays, and returns the number of bins in use.
func (p *ansPlan) chooseDepths(finest []int32, binPrice float64) (bins int) {
	for i := range p.depths {
		_, widthLog := bandRange(p.firstBand + i)
		counts := [1 << maxDepth]int32(finest[i<<maxDepth:])
		bestCost, bestUsed := math.Inf(1), 0
		for depth := maxDepth; depth >= 0; depth-- {
			level := counts[:1<<depth]
			if depth <= widthLog {
				if cost, used := binsCost(level, widthLog-depth, binPrice); cost <= bestCost {
					bestCost, bestUsed, p.depths[i] = cost, used, int32(depth)
				}
			}
			for j := range len(level) / 2 {
				level[j] = level[2*j] + level[2*j+1]
			}
		}
		bins += bestUsed
	}
	return bins
}

// binsCost returns the bits of a band's values in bins of these counts, less a
// term that is the same however it is cut.
func binsCost(counts []int32, rawBits int, binPrice float64) (cost float64, used int) {
	for _, count := range counts {
		if count > 0 {
			cost += float64(count) * (float64(rawBits) - roughLog2(float64(count)))
			used++
		}
	}
	return cost + binPrice*float64(used) + emptyBinPrice*float64(len(counts)-used), used
}

// makeBins fills s.bins, and counts the bits that describe them and the raw bits.
func (s *scratch) makeBins(p *ansPlan, finest []int32) {
	p.levels, p.counts, p.binOf = s.indexes.take(len(finest))[:0], s.indexes.take(maxBins)[:0], s.indexes.take(len(finest))
	s.bins.count = 0
	var cost, lastDepth, lastLevel int
	for i, depth := range p.depths {
		start, widthLog := bandRange(p.firstBand + i)
		if widthLog > 0 {
			cost, lastDepth = cost+stepCost(int(depth)-lastDepth, 0), int(depth)
		}
		rawBits, merged := widthLog-int(depth), 1<<(maxDepth-depth)
		for bin := range 1 << depth {
			var count int32
			for at := i<<maxDepth + bin*merged; at < i<<maxDepth+(bin+1)*merged; at++ {
				count, p.binOf[at] = count+finest[at], int32(s.bins.count)
			}
			level := int(math.Sqrt(float64(count)/2) + 0.75) // the nearest weightOf
			if count > 0 {
				s.bins.add(start+int64(bin)<<rawBits, rawBits, level)
				p.counts = append(p.counts, count)
			}
			cost += stepCost(level-lastLevel, levelOrder(lastLevel)) + rawBits*int(count)
			p.levels, lastLevel = append(p.levels, int32(level)), level
		}
	}
	p.cost = float64(cost)
}

// chooseTableLog takes the smallest table that is nearly as good as any, and adds the remaining bits.
func (s *scratch) chooseTableLog(p *ansPlan, n int) {
	var best float64
	bestPriced := math.Inf(1)
	for log := max(minTableLog, bits.Len(uint(s.bins.count))); log <= maxTableLog; log++ {
		s.bins.shareSlots(log)
		crowding := float64(s.bins.count) / float64(int(1)<<log)
		cost := float64(n) * (float64(log) + crowdingLoss*crowding*crowding)
		for bin, count := range p.counts {
			cost -= float64(count) * slotLog2[s.bins.slots[bin]]
		}
		cost += float64(lanesFor(n)) * (float64(log) - cost/float64(n))
		priced := cost + slotPrice*float64(int(1)<<log)
		if priced >= bestPriced {
			break
		}
		best, bestPriced, p.tableLog = cost, priced, log
	}
	s.bins.shareSlots(p.tableLog)
	p.cost += best + ansHeaderCost
}

const (
	// crowdingLoss is about the bits a value that are lost if there are as many bins as states.
	crowdingLoss = 0.15
	// ansHeaderCost is about the bits of the fields before the bins, and of pausing the range coder.
	ansHeaderCost = 32
)

// slotLog2 is for estimates where roughLog2 is too rough: its error counts once for each value.
var slotLog2 = func() (logs [1<<maxTableLog + 1]float64) {
	for i := 1; i < len(logs); i++ {
		logs[i] = math.Log2(float64(i))
	}
	return logs
}()

// writeANS must follow planANS, whose bins it uses.
func (e *batchEncoder) writeANS(values []int64, centre int64, p *ansPlan) {
	e.writeCodeHeader(len(p.depths)-1, contextKinds<<3|(p.tableLog-minTableLog))
	e.signed(int64(p.firstBand - bands/2))
	w := lowBitWriter{buf: e.pause()}
	p.writeBins(&w)
	states, moves := e.walkBack(p)
	for _, state := range states[:lanesFor(len(values))] {
		w.write(uint64(state)-1<<p.tableLog, uint(p.tableLog))
	}
	for i, v := range values {
		bin := uint8(p.binOf[p.finest[i]])
		move, moveBits := uint64(moves[i]>>4), uint(moves[i]&15)
		raw, rawBits := uint64(v-centre-e.bins.starts[bin]), uint(e.bins.rawBits[bin])
		if moveBits+rawBits < 64 {
			w.write(raw<<moveBits|move, moveBits+rawBits)
		} else {
			w.write(move, moveBits)
			w.write(raw, rawBits)
		}
	}
	e.rangeEncoder = newRangeEncoder(w.finish())
}

func (p *ansPlan) writeBins(w *lowBitWriter) {
	var lastDepth, lastLevel int
	levels := p.levels
	for i, depth := range p.depths {
		if _, widthLog := bandRange(p.firstBand + i); widthLog > 0 {
			w.writeStep(int(depth)-lastDepth, 0)
			lastDepth = int(depth)
		}
		for _, level := range levels[:1<<depth] {
			w.writeStep(int(level)-lastLevel, levelOrder(lastLevel))
			lastLevel = int(level)
		}
		levels = levels[1<<depth:]
	}
}

// walkBack goes from the last value to the first, as a decoder undoes an
// encoder's steps in reverse. It returns the lanes' first states, plus the
// table's size. For each value it returns the bits that lead on to its lane's
// next state, above four bits that count them.
func (s *scratch) walkBack(p *ansPlan) (states [maxLanes]int32, moves []int32) {
	size, stride := uint(1)<<p.tableLog, slotStride(p.tableLog)
	// statesOf lists each bin's states in rising order, from firsts[bin] on.
	statesOf := s.indexes.take(int(size))
	var firsts, filled [maxBins]int32
	for bin := 1; bin < s.bins.count; bin++ {
		firsts[bin] = firsts[bin-1] + int32(s.bins.slots[bin-1])
	}
	s.owners.assign(&s.bins)
	for state := range size {
		bin := s.owners[state*stride&(size-1)]
		statesOf[firsts[bin]+filled[bin]] = int32(size + state)
		filled[bin]++
	}
	moves = s.indexes.take(len(p.finest))
	lanes := lanesFor(len(moves))
	for i := len(moves) - 1; i >= 0; i-- {
		bin, state := uint8(p.binOf[p.finest[i]]), &states[i&(lanes-1)]
		if i >= len(moves)-lanes { // no state follows
			*state, moves[i] = statesOf[firsts[bin]], 0
			continue
		}
		// Shed bits until the state is from slots up to twice that.
		slots := int32(s.bins.slots[bin])
		shed := uint(p.tableLog+1-bits.Len32(uint32(slots))) & 15
		shed = (shed - uint(bit(*state < slots<<shed))) & 15
		moves[i] = *state&(1<<shed-1)<<4 | int32(shed)
		*state = statesOf[firsts[bin]+*state>>shed-slots]
	}
	return states, moves
}
