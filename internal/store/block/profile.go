package block

import (
	"math"
	"math/bits"
	"slices"
)

// profile is a float chunk, prepared for comparing with others. Most values
// repeat the one before, so it keeps only those that do not.
type profile struct {
	rows    int
	changes []uint64  // bit i is set if value i differs from the one before
	before  []uint32  // has the changes before each word of those
	runs    []float64 // the first value, and each that is a change
}

func differs(a, b float64) uint64 {
	diff := math.Float64bits(a) ^ math.Float64bits(b)
	return (diff | -diff) >> 63
}

func newProfile(values []float64) profile {
	words := (len(values) + 63) / 64
	p := profile{rows: len(values), changes: make([]uint64, words), before: make([]uint32, words)}
	for i := 1; i < len(values); i++ {
		p.changes[i/64] |= differs(values[i], values[i-1]) << (i % 64)
	}
	changed := 0
	for w, word := range p.changes {
		p.before[w] = uint32(changed)
		changed += bits.OnesCount64(word)
	}
	p.runs = append(make([]float64, 0, changed+1), values[0])
	for w, word := range p.changes {
		for ; word != 0; word &= word - 1 {
			p.runs = append(p.runs, values[64*w+bits.TrailingZeros64(word)])
		}
	}
	return p
}

func (p *profile) changed() int { return len(p.runs) - 1 }

func (p *profile) size() int { return 8*len(p.runs) + 12*len(p.changes) }

func (p *profile) at(row uint) float64 {
	return p.runs[int(p.before[row/64])+bits.OnesCount64(p.changes[row/64]<<(63-row%64))]
}

// values returns them all, in buf if that has room.
func (p *profile) values(buf []float64) []float64 {
	buf = slices.Grow(buf[:0], p.rows)[:p.rows]
	run := uint64(0)
	for i := range buf {
		run += p.changes[i/64] >> (i % 64) & 1
		buf[i] = p.runs[run]
	}
	return buf
}
