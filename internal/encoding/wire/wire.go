// Package wire has the pieces that all file formats are made of: varints and
// strings, compressed lists, headers and checksums, and the errors for files
// that cannot be read.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed reports bytes that do not follow their format.
var ErrMalformed = errors.New("malformed data")

// AppendBytes appends a length and then b.
func AppendBytes[T string | []byte](dst []byte, b T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

// AppendCount appends a number that is not negative.
func AppendCount[T int | int64 | uint32](dst []byte, n T) []byte {
	return binary.AppendUvarint(dst, uint64(n))
}

// AppendFloat appends the 64 bits of v.
func AppendFloat(dst []byte, v float64) []byte {
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(v))
}

// Reader consumes a byte slice. After the first bad read all reads return
// zero, so callers check Err once at the end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Err returns ErrMalformed if any read failed.
func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// Finish is Err, and also fails if input is left over.
func (r *Reader) Finish() error {
	if len(r.rest) > 0 {
		r.Fail()
	}
	return r.Err()
}

// Len returns the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Uvarint reads an unsigned varint.
func (r *Reader) Uvarint() uint64 {
	if len(r.rest) > 0 && r.rest[0] < 0x80 {
		v := r.rest[0]
		r.rest = r.rest[1:]
		return uint64(v)
	}
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Varint reads a zigzag varint.
func (r *Reader) Varint() int64 {
	u := r.Uvarint()
	return int64(u>>1) ^ -int64(u&1)
}

// UpTo reads an unsigned varint that may not exceed limit.
func (r *Reader) UpTo(limit int) int {
	n := r.Uvarint()
	if limit < 0 || n > uint64(limit) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Count reads the length of a list whose items take a byte or more each, so
// that a bad length cannot cause a large allocation.
func (r *Reader) Count() int { return r.UpTo(len(r.rest)) }

// Size reads a length or offset in a file. Sums of many cannot overflow.
func (r *Reader) Size() int64 { return int64(r.UpTo(1 << 46)) }

// Take returns the next n bytes, without copying.
func (r *Reader) Take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Take(1); b != nil {
		return b[0]
	}
	return 0
}

// Bytes reads what AppendBytes wrote, without copying.
func (r *Reader) Bytes() []byte { return r.Take(r.Count()) }

// Text is Bytes as a new string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Float reads what AppendFloat wrote.
func (r *Reader) Float() float64 {
	if b := r.Take(8); b != nil {
		return math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
	return 0
}
