package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// SampleEncoder compresses samples one at a time, in any time order:
// timestamps as changes of the interval, values with stream DeXOR. A run of
// samples that keep both interval and value costs one run length.
//
// The zero value is ready to use. A copy is a snapshot: it may be read while
// the original is appended to.
type SampleEncoder struct {
	out   bitWriter
	state streamState
	last  lastSample
	count uint32
	run   uint32 // repeats not yet written
}

type lastSample struct {
	start, time, interval int64
	pattern               uint64
}

// Append adds a sample with start timestamp st (0 for none) and timestamp t.
// An encoder holds fewer than 2^32 samples.
func (e *SampleEncoder) Append(st, t int64, v float64) {
	next := lastSample{st, t, t - e.last.time, math.Float64bits(v)}
	change := next.interval - e.last.interval
	if e.count == 0 {
		next.interval = 0
	}
	e.count++
	if change == 0 && next.pattern == e.last.pattern && st == e.last.start {
		e.last = next
		e.run++
		return
	}
	if e.run > 0 {
		e.out.write(0b00, 2)
		e.out.writeGamma(uint64(e.run))
		e.run = 0
	}
	if st != e.last.start {
		e.out.write(0b010, 3)
		writeChange(&e.out, st-e.last.time)
	}
	if next.pattern == e.last.pattern {
		e.out.write(0b011, 3)
		writeChange(&e.out, change)
	} else {
		e.out.write(0b1, 1)
		writeChange(&e.out, change)
		e.state.encode(&e.out, v, StreamOptions{})
	}
	e.last = next
}

// Len returns the number of samples.
func (e *SampleEncoder) Len() int { return int(e.count) }

// Size returns the bytes of memory that the encoded samples hold.
func (e *SampleEncoder) Size() int { return cap(e.out.buf) }

// AppendTo appends the samples so far to dst. The encoder stays usable.
func (e *SampleEncoder) AppendTo(dst []byte) []byte {
	return e.out.appendTo(binary.AppendUvarint(dst, uint64(e.count-e.run)))
}

// writeChange spends 1 bit on zero and 8 on the jitter of a few milliseconds.
func writeChange(w *bitWriter, change int64) {
	switch u := zigzag(change); {
	case u == 0:
		w.write(0, 1)
	case u < 1<<6:
		w.write(0b10<<6|u, 8)
	default:
		width := uint8(bits.Len64(u))
		w.write(0b11<<6|uint64(width-1), 8)
		w.write(u, width)
	}
}

func readChange(r *bitReader) int64 {
	head := r.peek() >> 56
	if head < 0b10<<6 {
		r.pos++
		return 0
	}
	r.pos += 8
	if head < 0b11<<6 {
		return unzigzag(head & 63)
	}
	width := uint8(head&63) + 1
	return unzigzag(r.read(width/2)<<(width-width/2) | r.read(width-width/2))
}

// DecodeSamples fills three slices, each as long as [SampleEncoder.Len] was,
// from the output of [SampleEncoder.AppendTo].
func DecodeSamples(starts, times []int64, values []float64, src []byte) error {
	written, n := binary.Uvarint(src)
	if n <= 0 || written > uint64(len(times)) || len(starts) != len(times) || len(values) != len(times) {
		return ErrCorrupt
	}
	var (
		r                  = bitReader{buf: src[n:]}
		state              streamState
		start, t, interval int64
		v                  float64
	)
	for i := 0; i < len(times); {
		run := 1
		switch token := r.peek() >> 61; {
		case i >= int(written):
			run = len(times) - i
		case token >= 0b100:
			r.pos += 2
			if token >= 0b110 { // otherwise the change is the single bit for zero
				r.pos--
				interval += readChange(&r)
			}
			var ok bool
			v, ok = state.decode(&r, StreamOptions{})
			if !ok {
				return ErrCorrupt
			}
		case token == 0b011:
			r.pos += 3
			interval += readChange(&r)
		case token == 0b010:
			r.pos += 3
			start = t + readChange(&r)
			continue
		default:
			r.pos += 2
			run = int(r.readGamma())
			if run == 0 || run > int(written)-i {
				return ErrCorrupt
			}
		}
		for end := i + run; i < end; i++ {
			t += interval
			starts[i], times[i], values[i] = start, t, v
		}
		if i == 1 {
			interval = 0
		}
	}
	if !r.atEnd() {
		return ErrCorrupt
	}
	return nil
}
