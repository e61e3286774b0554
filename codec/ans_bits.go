package codec

import (
	"encoding/binary"
	"math/bits"
)

// The ANS stage packs bits least significant first, which takes a decoder the fewest steps.

// wordBits is how many bits one load is sure to give.
const wordBits = 56

type lowBitWriter struct {
	buf     []byte
	pending uint64
	used    uint // bits in pending, below 64
}

// write appends the low n bits of v, for n below 64. The other bits of v must be zero.
func (w *lowBitWriter) write(v uint64, n uint) {
	w.pending |= v << (w.used & 63)
	w.used += n
	if w.used >= 64 {
		w.buf = binary.LittleEndian.AppendUint64(w.buf, w.pending)
		w.used -= 64
		w.pending = v >> ((n - w.used) & 63)
	}
}

// writeStep appends a small signed number in the exponential Golomb code of an order.
func (w *lowBitWriter) writeStep(step int, order uint) {
	v := zigzag(int64(step)) + 1<<order
	length := uint(bits.Len64(v)) - 1
	w.write(1<<(length-order), length-order+1)
	w.write(v-1<<length, length)
}

func stepCost(step int, order uint) int {
	return 2*bits.Len64(zigzag(int64(step))+1<<order) - 1 - int(order)
}

// finish pads the bits with zeros to a whole byte.
func (w *lowBitWriter) finish() []byte {
	for i := uint(0); i < w.used; i += 8 {
		w.buf = append(w.buf, byte(w.pending>>i))
	}
	return w.buf
}

// readPadding follows a lowBitReader's input, so that a round of all lanes that
// starts within the input can load whole words.
const readPadding = 8 * (maxLanes + 1)

// lowBitReader yields zeros past the end of its input; overrun tells afterwards.
type lowBitReader struct {
	padded   []byte
	pos, end uint // in bits
}

func (s *scratch) newLowBitReader(src []byte) lowBitReader {
	s.padded = append(append(s.padded[:0], src...), make([]byte, readPadding)...)
	return lowBitReader{padded: s.padded, end: 8 * uint(len(src))}
}

func (r *lowBitReader) peek() uint64 {
	return binary.LittleEndian.Uint64(r.padded[min(r.pos, r.end)>>3:]) >> (r.pos & 7)
}

// read returns the next n bits, for n up to wordBits.
func (r *lowBitReader) read(n uint) uint64 {
	v := r.peek() & (1<<(n&63) - 1)
	r.pos += n
	return v
}

func (r *lowBitReader) readWide(n uint) uint64 { return r.read(n/2) | r.read(n-n/2)<<(n/2) }

// readStep returns a step that is out of every range for a code that is too long.
func (r *lowBitReader) readStep(order uint) int {
	ahead := r.peek()
	zeros := uint(bits.TrailingZeros64(ahead))
	length := zeros + order
	if length > 20 {
		return -2 * maxLevel
	}
	r.pos += zeros + 1 + length
	return int(unzigzag(ahead>>((zeros+1)&63)&(1<<length-1) + 1<<length - 1<<(order&63)))
}

func (r *lowBitReader) overrun() bool { return r.pos > r.end }
