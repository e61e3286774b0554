package codec

import (
	"encoding/binary"
	"math/bits"
)

// model is an adaptive estimate of how likely a binary decision is to be 0.
// The zero value means one half, with nothing seen.
type model struct {
	lean int16 // probability in 65536ths, less one half
	seen uint8
}

// maxSeen sets how fast a model forgets. Until then it is a plain average,
// which lets short columns pay little for learning.
const maxSeen = 90

var learningRate = func() (rates [256]int32) {
	for seen := range rates {
		rates[seen] = int32(2 * (1 << 15) / (2*seen + 4))
	}
	return rates
}()

// maxLean keeps both outcomes codable.
const maxLean = 1<<15 - 32

func (m *model) split(width uint64) uint64 { return width >> 16 * uint64(int32(m.lean)+1<<15) }

func (m *model) learn(outcome uint64) {
	target := maxLean - int32(outcome)*2*maxLean
	m.lean += int16(((target-int32(m.lean))*learningRate[m.seen] + 1<<14) >> 15)
	m.seen = min(m.seen+1, maxSeen)
}

// maxRawBits is how many unmodelled bits one division takes.
const maxRawBits = 22

const fullWidth = 1<<64 - 1

// rangeEncoder is a binary arithmetic coder whose interval stays above 2^32.
type rangeEncoder struct {
	out        []byte
	low, width uint64
}

func newRangeEncoder(dst []byte) rangeEncoder { return rangeEncoder{out: dst, width: fullWidth} }

func (e *rangeEncoder) narrow(offset, width uint64) {
	var carry uint64
	e.low, carry = bits.Add64(e.low, offset, 0)
	for i := len(e.out) - 1; carry != 0; i-- {
		e.out[i]++
		carry = bit(e.out[i] == 0)
	}
	e.width = width
	if width < 1<<32 {
		e.out = binary.BigEndian.AppendUint32(e.out, uint32(e.low>>32))
		e.low, e.width = e.low<<32, width<<32
	}
}

func (e *rangeEncoder) decision(m *model, outcome uint64) {
	split := m.split(e.width)
	m.learn(outcome)
	e.narrow(split&-outcome, split+(e.width-2*split)&-outcome)
}

// raw writes the low n bits of v.
func (e *rangeEncoder) raw(v uint64, n int) {
	for n > 0 {
		step := min(n, maxRawBits)
		n -= step
		width := e.width >> step
		e.narrow(v>>n&(1<<step-1)*width, width)
	}
}

func (e *rangeEncoder) flag(b bool) { e.raw(bit(b), 1) }

// number writes a parameter: its bit length in unary groups of four, then its bits.
func (e *rangeEncoder) number(v uint64) {
	length := bits.Len64(v)
	for range length / 4 {
		e.flag(true)
	}
	e.flag(false)
	e.raw(uint64(length%4), 2)
	e.raw(v, length-1)
}

func (e *rangeEncoder) signed(v int64) { e.number(zigzag(v)) }

// closingBytes is the fewest bytes that, followed by zeros, name a point in any
// interval of this width. A coder that has coded nothing needs none.
func closingBytes(width uint64) int {
	if width == fullWidth {
		return 0
	}
	return bits.LeadingZeros64(width)/8 + 1
}

// pausingBytes is like closingBytes where anything may follow.
func pausingBytes(width uint64) int { return closingBytes(width / 2) }

func (e *rangeEncoder) finish() []byte { return e.end(closingBytes(e.width)) }

// pause ends the coder so that other bytes can follow its own.
func (e *rangeEncoder) pause() []byte { return e.end(pausingBytes(e.width)) }

func (e *rangeEncoder) end(n int) []byte {
	e.narrow(-e.low&(1<<(64-8*n)-1), e.width)
	for i := range n {
		e.out = append(e.out, byte(e.low>>(56-8*i)))
	}
	return e.out
}

// rangeDecoder reads zeros past the end of its input. Stages that meet an
// impossible value set corrupt and carry on with a harmless one.
type rangeDecoder struct {
	in  []byte
	pos int
	interval
	corrupt bool
}

func newRangeDecoder(src []byte) rangeDecoder {
	d := rangeDecoder{in: src, interval: interval{width: fullWidth}}
	d.point = d.word()<<32 | d.word()
	return d
}

// interval is where a decoder stands. It goes in and out of functions by value,
// so that it can stay in registers.
type interval struct{ point, width uint64 }

// decide is one decision, without a branch.
func (in interval) decide(split uint64) (_ interval, outcome uint64) {
	_, below := bits.Sub64(in.point, split, 0)
	upper := below - 1 // all ones for outcome 1
	return interval{in.point - split&upper, split + (in.width-2*split)&upper}, upper & 1
}

// take reads up to maxRawBits unmodelled bits.
func (in interval) take(n uint) (interval, uint64) {
	width := in.width >> (n & 63)
	part := in.point / width
	return interval{in.point - part*width, width}, part & (1<<(n&63) - 1)
}

// refilled must follow each step.
func (d *rangeDecoder) refilled(in interval) interval {
	if in.width < 1<<32 {
		return d.refill(in)
	}
	return in
}

//go:noinline
func (d *rangeDecoder) refill(in interval) interval {
	return interval{in.point<<32 | d.word(), in.width << 32}
}

func (d *rangeDecoder) word() uint64 {
	rest := d.in[min(d.pos, len(d.in)):]
	d.pos += 4
	if len(rest) >= 4 {
		return uint64(binary.BigEndian.Uint32(rest))
	}
	var padded [4]byte
	copy(padded[:], rest)
	return uint64(binary.BigEndian.Uint32(padded[:]))
}

func (d *rangeDecoder) decision(m *model) uint64 {
	in, outcome := d.decide(m.split(d.width))
	m.learn(outcome)
	d.interval = d.refilled(in)
	return outcome
}

func (d *rangeDecoder) raw(n int) (v uint64) {
	for n > 0 {
		step := uint(min(n, maxRawBits))
		in, part := d.take(step)
		d.interval = d.refilled(in)
		v, n = v<<(step&63)|part, n-int(step)
	}
	return v
}

// flag is raw(1) without a division.
func (d *rangeDecoder) flag() bool {
	half := d.width >> 1
	set := d.point >= half
	d.interval = d.refilled(interval{d.point - half&-bit(set), half})
	return set
}

func (d *rangeDecoder) number() uint64 {
	length := 0
	for length <= 64 && d.flag() {
		length += 4
	}
	length += int(d.raw(2))
	if length > 64 {
		d.corrupt = true
	}
	if length == 0 || length > 64 {
		return 0
	}
	return 1<<(length-1) | d.raw(length-1)
}

func (d *rangeDecoder) signed() int64 { return unzigzag(d.number()) }

// count reads a number that cannot exceed limit.
func (d *rangeDecoder) count(limit int) int {
	n := d.number()
	if n > uint64(limit) {
		d.corrupt = true
		return 0
	}
	return int(n)
}

// pause returns what follows a coder that was paused here.
func (d *rangeDecoder) pause() []byte { return d.in[min(d.pos-8+pausingBytes(d.width), len(d.in)):] }

// finish checks that the input ends exactly as the encoder would have ended it.
func (d *rangeDecoder) finish() error {
	n := closingBytes(d.width)
	if d.corrupt || d.pos-8+n != len(d.in) || d.point>>(64-8*n) != 0 {
		return ErrCorrupt
	}
	return nil
}

// numberCost is the bits that rangeEncoder.number takes.
func numberCost(v uint64) float64 {
	length := bits.Len64(v)
	return float64(length/4 + 3 + max(length-1, 0))
}
