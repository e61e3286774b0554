// Package codec turns numbers into bits and back, exactly: every one of the
// 2^64 float patterns and every int64 decodes to what was encoded.
//
// There are two DeXOR codecs.
//
// Stream DeXOR ([Encoder], [Decoder]) is the algorithm of the paper "DeXOR:
// Enabling XOR in Decimal Space for Streaming Lossless Compression of
// Floating-point Data". It takes one value at a time and stores the decimal
// digits that differ from the previous value's. [SampleEncoder] adds
// timestamps and run lengths around it.
//
// Batch DeXOR ([AppendFloats], [DecodeFloats]) sees a whole column and sends
// it through a pipeline. Each stage is used only where it pays:
//
//	floats ─ repeats ─ non-finite ─ dictionary ─ decimal scaling ──┐
//	                                                               │
//	ints ──── common factor ─ predictor ─ residuals ─ entropy code ┘
//
// Integer columns such as timestamps ([AppendInts]) enter at the second line.
//
// Decoders never panic and reject input that is cut short or inconsistent.
// The encodings carry no checksum, so a flipped bit can decode to other
// numbers: whatever stores them must checksum them.
//
// Decoding gives the same bits on every CPU. Each float operation on that path
// is rounded on its own, with explicit conversions where Go could fuse two.
// On amd64 with AVX2 the hottest loops are assembly; the build tag purego leaves it out.
// docs/formats/codec.md specifies the encodings.
package codec

import "errors"

// ErrCorrupt reports input that no encoder of this package produces.
var ErrCorrupt = errors.New("compressed data is truncated or corrupt")
