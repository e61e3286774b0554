package codec

import "math"

// AppendDraftFloats is like [AppendFloats], and is read by [DecodeFloats], but
// searches for nothing. It is several times faster and larger, for columns
// that will soon be written again.
func AppendDraftFloats(dst []byte, values []float64) []byte {
	if len(values) == 0 {
		return dst
	}
	first, same := math.Float64bits(values[0]), 1
	for same < len(values) && math.Float64bits(values[same]) == first {
		same++
	}
	if same == len(values) {
		return appendConstant(dst, 0, values[0])
	}
	out := bitWriter{buf: append(dst, formStream)}
	var state streamState
	for _, v := range values {
		state.encode(&out, v, StreamOptions{})
	}
	return out.appendPending(out.buf)
}
