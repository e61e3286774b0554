package remote

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// Protobuf wire types.
const (
	wireVarint  = 0
	wireFixed64 = 1
	wireBytes   = 2
	wireFixed32 = 5
)

// fields walks a protobuf message without allocating.
type fields struct {
	rest []byte
	// tag is the current field's number << 3 | its wire type. Its value is in
	// bytes for wireBytes, and otherwise in number.
	tag       uint64
	number    uint64
	bytes     []byte
	malformed bool
}

// is reports whether the current field has this number. If it also has another
// wire type than given, the message is malformed.
func (f *fields) is(number, wireType uint64) bool {
	if f.tag == number<<3|wireType {
		return true
	}
	if f.tag>>3 == number {
		f.fail()
	}
	return false
}

func (f *fields) fail() bool {
	f.rest, f.malformed = nil, true
	return false
}

func (f *fields) varint() (v uint64, ok bool) {
	if len(f.rest) > 0 && f.rest[0] < 0x80 {
		v, f.rest = uint64(f.rest[0]), f.rest[1:]
		return v, true
	}
	v, n := binary.Uvarint(f.rest)
	if n <= 0 {
		return 0, f.fail()
	}
	f.rest = f.rest[n:]
	return v, true
}

func (f *fields) next() bool {
	rest := f.rest
	if len(rest) < 2 {
		return len(rest) > 0 && f.fail()
	}
	// Nearly every field is a short message or string.
	if size := int(rest[1]); rest[0]&0x87 == wireBytes && rest[0] >= 8 && size < 0x80 && size+2 <= len(rest) {
		f.tag, f.bytes, f.rest = uint64(rest[0]), rest[2:2+size], rest[2+size:]
		return true
	}
	var ok bool
	f.tag, ok = f.varint()
	if !ok || f.tag < 8 || f.tag > math.MaxUint32 {
		return f.fail()
	}
	var size uint64
	switch f.tag & 7 {
	case wireVarint:
		f.number, ok = f.varint()
		return ok
	case wireFixed64:
		size = 8
	case wireFixed32:
		size = 4
	case wireBytes:
		size, ok = f.varint()
	default:
		ok = false
	}
	if !ok || size > uint64(len(f.rest)) {
		return f.fail()
	}
	f.bytes, f.rest = f.rest[:size], f.rest[size:]
	if f.tag&7 == wireFixed64 {
		f.number = binary.LittleEndian.Uint64(f.bytes)
	}
	return true
}

// appendNumbers appends a repeated varint field, packed or not.
func (f *fields) appendNumbers(dst []uint32, limit int) []uint32 {
	if f.tag&7 == wireVarint {
		return append(dst[:min(len(dst), limit)], uint32(f.number))
	}
	packed := fields{rest: f.bytes}
	for len(packed.rest) > 0 && len(dst) <= limit {
		v, _ := packed.varint()
		dst = append(dst, uint32(v))
	}
	if packed.malformed || f.tag&7 != wireBytes {
		f.fail()
	}
	return dst
}

func varintSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

// appendHeader appends the tag and length of a field that holds size bytes.
func appendHeader(dst []byte, number byte, size int) []byte {
	return binary.AppendUvarint(append(dst, number<<3|wireBytes), uint64(size))
}

func appendVarintField(dst []byte, number byte, v int64) []byte {
	return binary.AppendUvarint(append(dst, number<<3|wireVarint), uint64(v))
}
