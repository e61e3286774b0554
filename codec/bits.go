package codec

import (
	"encoding/binary"
	"math/bits"
)

// bitWriter packs bits, most significant first. Bytes in buf never change once
// written, so a copy of the struct is a snapshot that later writes leave alone.
type bitWriter struct {
	buf     []byte
	pending uint64 // left-aligned
	used    uint8  // bits in pending, below 64
}

// write appends the low n bits of v. The other bits of v must be zero.
func (w *bitWriter) write(v uint64, n uint8) {
	free := 64 - w.used
	if n < free {
		w.pending |= v << (free - n)
		w.used += n
		return
	}
	w.used = n - free
	w.buf = binary.BigEndian.AppendUint64(w.buf, w.pending|v>>w.used)
	w.pending = v << (64 - w.used)
}

// writeGamma appends the Elias gamma code of v, which must be in [1, 2^32).
func (w *bitWriter) writeGamma(v uint64) {
	w.write(v, uint8(2*bits.Len64(v)-1))
}

func (w *bitWriter) bitLen() int { return 8*len(w.buf) + int(w.used) }

// appendTo appends all bits to dst, padded with zeros to a whole byte.
func (w *bitWriter) appendTo(dst []byte) []byte {
	return w.appendPending(append(dst, w.buf...))
}

func (w *bitWriter) appendPending(dst []byte) []byte {
	for i := uint8(0); i < w.used; i += 8 {
		dst = append(dst, byte(w.pending>>(56-i)))
	}
	return dst
}

// bitReader yields zeros past the end of its input; overrun tells afterwards.
type bitReader struct {
	buf []byte
	pos uint // in bits
}

// peek returns at least the next 57 bits, left-aligned.
func (r *bitReader) peek() uint64 {
	if i := r.pos >> 3; i+8 <= uint(len(r.buf)) {
		return binary.BigEndian.Uint64(r.buf[i:]) << (r.pos & 7)
	}
	return r.peekTail()
}

func (r *bitReader) peekTail() uint64 {
	var tail [8]byte
	copy(tail[:], r.buf[min(r.pos>>3, uint(len(r.buf))):])
	return binary.BigEndian.Uint64(tail[:]) << (r.pos & 7)
}

// read returns the next n bits, for n up to 57.
func (r *bitReader) read(n uint8) uint64 {
	v := r.peek() >> (64 - n)
	r.pos += uint(n)
	return v
}

func (r *bitReader) read64() uint64 { return r.read(32)<<32 | r.read(32) }

// readGamma returns 0 for a code that writeGamma cannot produce.
func (r *bitReader) readGamma() uint64 {
	zeros := bits.LeadingZeros64(r.peek())
	if zeros >= 32 {
		return 0
	}
	r.pos += uint(zeros)
	return r.read(uint8(zeros + 1))
}

func (r *bitReader) overrun() bool { return r.pos > 8*uint(len(r.buf)) }

// atEnd reports whether only padding is left.
func (r *bitReader) atEnd() bool { return (r.pos+7)>>3 == uint(len(r.buf)) }

func zigzag(v int64) uint64   { return uint64(v<<1) ^ uint64(v>>63) }
func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }

// magnitude is |v|, also for math.MinInt64.
func magnitude(v int64) uint64 {
	sign := v >> 63
	return uint64((v ^ sign) - sign)
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}
