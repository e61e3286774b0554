package codec

import (
	"encoding/binary"
	"io"
	"math"
)

const defaultRho = 8

// StreamOptions tunes stream DeXOR. The zero value is the paper's default.
// A decoder needs the options that its input was encoded with.
type StreamOptions struct {
	// Rho is the paper's ρ: the number of small exponent differences in a row
	// after which the exception handler narrows its field. Zero means 8.
	Rho uint16
	// ExceptionsOnlyAfter is the number of exceptions in a row after which all
	// further values go straight to the exception handler, without a case
	// code. Zero means never.
	ExceptionsOnlyAfter uint16
}

func (o StreamOptions) rho() uint16 {
	if o.Rho == 0 {
		return defaultRho
	}
	return o.Rho
}

// streamState joins the main pipeline and the exception handler.
type streamState struct {
	decimal      decimalState
	exception    exceptionState
	exceptionRun uint16
}

func (s *streamState) exceptionsOnly(o StreamOptions) bool {
	return o.ExceptionsOnlyAfter != 0 && s.exceptionRun >= o.ExceptionsOnlyAfter
}

func (s *streamState) encode(w *bitWriter, v float64, o StreamOptions) {
	if !s.exceptionsOnly(o) {
		if s.decimal.encode(w, v) {
			s.exceptionRun = 0
			return
		}
		w.write(caseException, 2)
		s.exceptionRun++
	}
	s.exception.encode(w, math.Float64bits(v), o.rho())
}

func (s *streamState) decode(r *bitReader, o StreamOptions) (float64, bool) {
	if !s.exceptionsOnly(o) {
		if ahead := r.peek(); ahead>>62 != caseException {
			s.exceptionRun = 0
			return s.decimal.decode(r, ahead)
		}
		r.pos += 2
		s.exceptionRun++
	}
	pattern, ok := s.exception.decode(r, o.rho())
	return math.Float64frombits(pattern), ok
}

// Encoder compresses values one at a time with stream DeXOR. The zero value is
// ready to use, with default options.
type Encoder struct {
	options StreamOptions
	out     bitWriter
	state   streamState
	count   uint64
}

// NewEncoder returns an empty Encoder.
func NewEncoder(options StreamOptions) *Encoder { return &Encoder{options: options} }

// Append adds a value. It allocates only to grow the output.
func (e *Encoder) Append(v float64) {
	e.state.encode(&e.out, v, e.options)
	e.count++
}

// BitLen returns the bits that the values so far take, without count or padding.
func (e *Encoder) BitLen() int { return e.out.bitLen() }

// AppendTo appends the stream so far to dst: the number of values, then their
// bits. The Encoder stays usable.
func (e *Encoder) AppendTo(dst []byte) []byte {
	return e.out.appendTo(binary.AppendUvarint(dst, e.count))
}

// Reset empties the Encoder and keeps its options and memory.
func (e *Encoder) Reset() {
	*e = Encoder{options: e.options, out: bitWriter{buf: e.out.buf[:0]}}
}

// Decoder reads what [Encoder.AppendTo] wrote.
type Decoder struct {
	options StreamOptions
	in      bitReader
	state   streamState
	left    uint64
	corrupt bool
}

// NewDecoder returns a Decoder of stream, which it does not copy.
func NewDecoder(stream []byte, options StreamOptions) *Decoder {
	count, n := binary.Uvarint(stream)
	if n <= 0 {
		return &Decoder{corrupt: true}
	}
	return &Decoder{options: options, in: bitReader{buf: stream[n:]}, left: count}
}

// Next returns the next value, [io.EOF] after the last, or [ErrCorrupt].
func (d *Decoder) Next() (float64, error) {
	if d.corrupt || d.left == 0 && !d.in.atEnd() {
		return 0, ErrCorrupt
	}
	if d.left == 0 {
		return 0, io.EOF
	}
	v, ok := d.state.decode(&d.in, d.options)
	if !ok || d.in.overrun() {
		d.corrupt = true
		return 0, ErrCorrupt
	}
	d.left--
	return v, nil
}
