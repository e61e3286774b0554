package codec

import "math"

// The four case codes that open a value.
const (
	caseNewTail   = 0b00
	caseNewLength = 0b01
	caseReuse     = 0b10
	caseException = 0b11
)

const (
	maxSuffixDigits = 15
	tailBits        = 5
	lengthBits      = 4
)

// suffixBits[δ] is ⌈log2 10^δ⌉, the fixed width of a suffix of δ digits.
var suffixBits = [maxSuffixDigits + 1]uint8{0, 4, 7, 10, 14, 17, 20, 24, 27, 30, 34, 37, 40, 44, 47, 50}

// decimalState is what the paper's main pipeline remembers of the last value
// that passed through it. Exceptions leave it alone.
type decimalState struct {
	digits int64
	tail   int8  // q
	length uint8 // δ, the digits in the suffix
}

// encode writes v, or writes nothing and reports that v is an exception.
func (s *decimalState) encode(w *bitWriter, v float64) bool {
	digits, tail, ok := toDecimal(v, int(s.tail))
	if !ok {
		return false
	}
	prefix, previous := digits, truncateAt(s.digits, int(s.tail), tail)
	var length uint8
	for prefix != previous {
		prefix, previous = prefix/10, previous/10
		length++
	}
	if length > maxSuffixDigits {
		return false
	}
	switch {
	case tail != int(s.tail):
		w.write(caseNewTail<<(tailBits+lengthBits)|uint64(tail-minTail)<<lengthBits|uint64(length), 2+tailBits+lengthBits)
	case length != s.length:
		w.write(caseNewLength<<lengthBits|uint64(length), 2+lengthBits)
	default:
		w.write(caseReuse, 2)
	}
	suffix, width := magnitude(digits-prefix*intPow10[length]), suffixBits[length]
	if prefix == 0 { // otherwise the prefix gives the sign
		suffix |= math.Float64bits(v) >> 63 << width
		width++
	}
	w.write(suffix, width)
	*s = decimalState{digits, int8(tail), length}
	return true
}

// decode reads a value whose case code is not caseException. ahead is r.peek().
func (s *decimalState) decode(r *bitReader, ahead uint64) (float64, bool) {
	tail, length, used := int(s.tail), s.length&maxSuffixDigits, uint8(2)
	switch ahead >> 62 {
	case caseNewTail:
		used += tailBits + lengthBits
		tail, length = int(ahead<<2>>(64-tailBits))+minTail, uint8(ahead>>(64-used))&maxSuffixDigits
	case caseNewLength:
		used += lengthBits
		length = uint8(ahead>>(64-used)) & maxSuffixDigits
	}
	var prefix int64
	if tail == int(s.tail) {
		prefix = s.digits / intPow10[length]
	} else {
		prefix = truncateAt(s.digits, int(s.tail), tail+int(length))
	}
	negative := prefix < 0
	if prefix == 0 {
		negative, used = ahead<<(used&63)>>63 == 1, used+1
	}
	width := suffixBits[length]
	suffix := int64(ahead << (used & 63) >> 1 >> ((63 - width) & 63))
	r.pos += uint(used)
	if used+width <= 57 {
		r.pos += uint(width)
	} else {
		suffix = int64(r.read(width))
	}
	if suffix >= intPow10[length] || magnitude(prefix) >= uint64(intPow10[16-length]) {
		return 0, false
	}
	digits := int64(magnitude(prefix))*intPow10[length] + suffix
	v := fromDecimal(digits, tail)
	if negative {
		digits, v = -digits, -v
	}
	*s = decimalState{digits, int8(tail), length}
	return v, true
}
