package wire

import (
	"encoding/binary"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

// maxUnpacked is far above any piece that is written, and keeps a bad length
// from exhausting memory.
const maxUnpacked = 1 << 28

// Every frame starts with these bytes, so they are not stored.
const zstdMagic = "\x28\xb5\x2f\xfd"

var (
	// One is enough, as packing is a few percent of any job. Each takes 6 MiB.
	compressor = sync.OnceValue(func() *zstd.Encoder {
		return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression), zstd.WithEncoderCRC(false),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true), zstd.WithAllLitEntropyCompression(true)))
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		return must(zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxUnpacked)))
	})
)

func must[T *zstd.Encoder | *zstd.Decoder](coder T, err error) T {
	if err != nil {
		panic(err) // the options are constants
	}
	return coder
}

// AppendPacked appends raw, compressed with zstd if that is shorter.
func AppendPacked(dst, raw []byte) []byte {
	if len(raw) > 16 {
		if frame := compressor().EncodeAll(raw, nil)[len(zstdMagic):]; len(frame) < len(raw) {
			return append(AppendCount(dst, len(frame)<<1|1), frame...)
		}
	}
	return append(AppendCount(dst, len(raw)<<1), raw...)
}

// Packed reads what AppendPacked wrote. The result may share r's memory.
func (r *Reader) Packed() []byte {
	header := r.UpTo(2*r.Len() + 1)
	stored := r.Take(header >> 1)
	if header&1 == 0 {
		return stored
	}
	raw, err := decompressor().DecodeAll(append([]byte(zstdMagic), stored...), nil)
	if err != nil {
		r.Fail()
		return nil
	}
	return raw
}

// AppendInts appends values, but not their number, in the shorter of two
// forms: the batch codec is better on noise, zstd on repeated patterns.
func AppendInts(dst []byte, values []int64) []byte {
	coded := codec.AppendInts(nil, values, codec.Guides{})
	if len(coded) > 24 {
		var varints []byte
		for _, v := range values {
			varints = binary.AppendVarint(varints, v)
		}
		if packed := AppendPacked(nil, varints); len(packed) < len(coded) {
			return append(append(dst, 0), packed...)
		}
	}
	return append(AppendCount(dst, len(coded)+1), coded...)
}

// Ints reads the n values that AppendInts wrote.
func (r *Reader) Ints(n int) []int64 {
	values := make([]int64, n)
	if header := r.Count(); header > 0 {
		if codec.DecodeInts(values, r.Take(header-1), codec.Guides{}) != nil {
			r.Fail()
		}
		return values
	}
	varints := NewReader(r.Packed())
	for i := range values {
		values[i] = varints.Varint()
	}
	if varints.Finish() != nil {
		r.Fail()
	}
	return values
}
