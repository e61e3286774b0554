package codec

import "math"

// The paper's range of tail coordinates.
const (
	minTail = -20
	maxTail = 11
)

// maxDigits bounds the digits of a decimal: up to here float64 holds them
// exactly, so one correctly rounded operation rebuilds the value.
const maxDigits = 1 << 53

// floatPow10 holds the powers of ten that float64 represents exactly.
var floatPow10 = [...]float64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
	1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
}

var intPow10 = [...]int64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9,
	1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
}

// fromDecimal returns digits × 10^tail.
func fromDecimal(digits int64, tail int) float64 {
	if tail < 0 {
		return float64(digits) / floatPow10[-tail]
	}
	return float64(digits) * floatPow10[tail]
}

// scaleTo returns v × 10^-tail.
func scaleTo(v float64, tail int) float64 {
	if tail <= 0 {
		return float64(v * floatPow10[-tail])
	}
	return v / floatPow10[tail]
}

// toDecimal finds the shortest digits with fromDecimal(digits, tail) == v.
// Neighbouring values mostly share their tail, so guess is tried first.
// Both zeros give (0, 0).
func toDecimal(v float64, guess int) (digits int64, tail int, ok bool) {
	if v == 0 {
		return 0, 0, true
	}
	if x := scaleTo(v, guess); math.Abs(x) < 1e15 {
		digits = int64(math.RoundToEven(x))
		if fromDecimal(digits, guess) == v {
			return trimZeros(digits, guess)
		}
	}
	// 1233/4096 is log10(2). The first tail leaves 14 or 15 digits.
	exponent := int(math.Float64bits(v)>>52&0x7ff) - 1023
	first := min(max(exponent*1233>>12-13, minTail), maxTail)
	for tail = first; tail >= max(first-2, minTail); tail-- {
		x := scaleTo(v, tail)
		if !(math.Abs(x) < maxDigits) {
			break
		}
		// At 16 digits the rounded product can be off by one.
		nearest := int64(math.RoundToEven(x))
		for _, digits := range [...]int64{nearest, nearest - 1, nearest + 1} {
			if fromDecimal(digits, tail) == v {
				return trimZeros(digits, tail)
			}
		}
	}
	return 0, 0, false
}

func trimZeros(digits int64, tail int) (int64, int, bool) {
	for digits%10 == 0 && tail < maxTail {
		if digits%10000 == 0 && tail+4 <= maxTail {
			digits, tail = digits/10000, tail+4
		} else {
			digits, tail = digits/10, tail+1
		}
	}
	return digits, tail, true
}

// truncateAt returns the digits of digits × 10^tail from coordinate at
// upwards. A result too long for int64 saturates.
func truncateAt(digits int64, tail, at int) int64 {
	switch shift := at - tail; {
	case shift == 0 || digits == 0:
		return digits
	case shift >= len(intPow10):
		return 0
	case shift > 0:
		return digits / intPow10[shift]
	case -shift >= len(intPow10) || magnitude(digits) >= uint64(intPow10[18+shift]):
		return math.MaxInt64
	default:
		return digits * intPow10[-shift]
	}
}
