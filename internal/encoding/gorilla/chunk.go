package gorilla

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// AppendChunk appends Prometheus's XOR chunk of 1 to 65,535 samples. It gives
// the bytes of Prometheus's appender, several times faster.
func AppendChunk(dst []byte, times []int64, values []float64) []byte {
	values = values[:len(times)]
	previous := math.Float64bits(values[0])
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(times)))
	dst = binary.BigEndian.AppendUint64(binary.AppendVarint(dst, times[0]), previous)
	if len(times) == 1 {
		return dst
	}
	interval := times[1] - times[0]
	w := bitWriter{out: binary.AppendUvarint(dst, uint64(interval))}
	// The changed bits of the last value that stated their place. At first none fit.
	leading, trailing := 64, 64
	for i := 1; i < len(times); i++ {
		// code collects what precedes the changed bits.
		var code uint64
		length := 0
		if change := times[i] - times[i-1] - interval; change != 0 {
			w.writeIntervalChange(change)
			interval += change
		} else if i > 1 {
			length = 1
		}
		changed := math.Float64bits(values[i]) ^ previous
		if changed == 0 {
			w.write(0, length+1)
			continue
		}
		previous ^= changed
		newLeading, newTrailing := min(bits.LeadingZeros64(changed), 31), bits.TrailingZeros64(changed)
		if newLeading >= leading && newTrailing >= trailing {
			code, length = 0b10, length+2
		} else {
			leading, trailing = newLeading, newTrailing
			code, length = uint64(0b11<<11|leading<<6|(64-leading-trailing)&63), length+13
		}
		w.write(code, length)
		w.write(changed>>(trailing&63), 64-leading-trailing)
	}
	return w.finish()
}

type bitWriter struct {
	out     []byte
	pending uint64 // left-aligned
	used    int    // below 64
}

// write appends the low n bits of v, for n from 1 to 64. The other bits of v must be zero.
func (w *bitWriter) write(v uint64, n int) {
	v <<= (64 - n) & 63
	w.pending |= v >> (w.used & 63)
	w.used += n
	if w.used >= 64 {
		w.out = binary.BigEndian.AppendUint64(w.out, w.pending)
		w.used -= 64
		w.pending = v << 1 << ((n - w.used - 1) & 63)
	}
}

func (w *bitWriter) writeIntervalChange(change int64) {
	for i, width := range [...]int{14, 17, 20} {
		if -1<<(width-1) < change && change <= 1<<(width-1) {
			prefix := uint64(1)<<(i+2) - 2 // ones, and a zero
			w.write(prefix<<width|uint64(change)&(1<<width-1), i+2+width)
			return
		}
	}
	w.write(0b1111, 4)
	w.write(uint64(change), 64)
}

func (w *bitWriter) finish() []byte {
	for i := 0; i < w.used; i += 8 {
		w.out = append(w.out, byte(w.pending>>(56-i)))
	}
	return w.out
}
