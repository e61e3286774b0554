package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// SampleStream writes what a [SampleEncoder] does, but leaves the bytes to its
// caller. It takes 48 bytes and has no pointers, for those who keep millions.
//
// [DecodeSamples] reads the number of samples as a uvarint, followed by the
// bytes of every Append and of End. The zero value is ready to use.
type SampleStream struct {
	last   lastSample
	digits int64
	// These are the rest of a streamState.
	exponent                 int16
	tail                     int8
	length, extraWidth, fits uint8
	run                      uint8
	// pending is a one, followed by the bits that do not fill a byte yet. It is
	// zero before the first sample.
	pending uint8
}

// Append adds a sample, and appends to dst the bytes that are now complete.
func (s *SampleStream) Append(dst []byte, st, t int64, v float64) []byte {
	repeats := t-s.last.time == s.last.interval && math.Float64bits(v) == s.last.pattern && st == s.last.start
	if repeats && s.pending != 0 && s.run < math.MaxUint8-1 {
		s.last.time = t
		s.run++
		return dst
	}
	var e SampleEncoder
	s.unpack(&e, dst)
	e.Append(st, t, v)
	if e.run == math.MaxUint8 {
		endRun(&e)
	}
	return s.pack(&e)
}

// End appends the last bytes of the samples so far. The stream stays usable.
func (s *SampleStream) End(dst []byte) []byte {
	var e SampleEncoder
	s.unpack(&e, dst)
	if e.run > 0 {
		endRun(&e)
	}
	return e.out.appendPending(e.out.buf)
}

func endRun(e *SampleEncoder) {
	e.out.write(0b00, 2)
	e.out.writeGamma(uint64(e.run))
	e.run = 0
}

// unpack makes e, which is empty, an encoder that continues s into dst.
func (s *SampleStream) unpack(e *SampleEncoder, dst []byte) {
	e.out.buf = dst
	if s.pending == 0 {
		return
	}
	e.out.used = uint8(bits.Len8(s.pending) - 1)
	e.out.pending = uint64(s.pending) << (64 - e.out.used)
	e.state.decimal = decimalState{s.digits, s.tail, s.length}
	e.state.exception = exceptionState{s.exponent, s.extraWidth, uint16(s.fits)}
	e.last, e.run = s.last, uint32(s.run)
	e.count = 1 // it matters only that there was one
}

// pack keeps the state of e, and returns its whole bytes.
func (s *SampleStream) pack(e *SampleEncoder) []byte {
	decimal, exception := &e.state.decimal, &e.state.exception
	s.digits, s.tail, s.length = decimal.digits, decimal.tail, decimal.length
	s.exponent, s.extraWidth, s.fits = exception.exponent, exception.extraWidth, uint8(exception.fits)
	s.last, s.run = e.last, uint8(e.run)
	whole, left := e.out.used/8, e.out.used%8
	s.pending = 1<<left | uint8(e.out.pending<<(8*whole)>>(64-left))
	return binary.BigEndian.AppendUint64(e.out.buf, e.out.pending)[:len(e.out.buf)+int(whole)]
}
