package block

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A record is its chunks' payloads, a directory of them and a trailer. The
// directory comes last so that payloads can be written as they are made.

// The flags that open a directory entry. The low two bits are the sample type.
const (
	typeMask  = 3
	hasJump   = 1 << 2 // the column is not the one after the previous chunk's
	hasRuns   = 1 << 3 // the rows are listed, not implied by the series' lifetime
	hasStarts = 1 << 4
	isCopy    = 1 << 5 // the payload is another record's
	hasBase   = 1 << 6 // the payload starts with a link to its base
)

// The last byte of a record. From trailerShort up it is the directory's length plus one.
const (
	trailerPlain     = 0 // one chunk of floats and no directory
	trailerWithBase  = 1 // the same, with a base
	trailerShort     = 2
	trailerLong      = 255 // the directory's length is in the four bytes before
	longTrailerBytes = 5
)

// payloadRef locates the values of a chunk.
type payloadRef struct {
	offset, size int64
	hasBase      bool
}

// appendLink appends ref as seen from a later offset.
func appendLink(dst []byte, ref payloadRef, from int64) []byte {
	size := ref.size << 1
	if ref.hasBase {
		size |= 1
	}
	return wire.AppendCount(wire.AppendCount(dst, from-ref.offset-ref.size), size)
}

func readLink(r *wire.Reader, from int64) payloadRef {
	gap, size := r.Size(), r.Size()
	return payloadRef{from - gap - size>>1, size >> 1, size&1 == 1}
}

type entry struct {
	typ     chunkenc.ValueType
	column  uint32
	runs    []byte
	starts  []byte
	payload payloadRef
	copied  bool
}

// recordStart is what the index knows of a record's first chunk.
type recordStart struct {
	offset int64
	column uint32
}

func (e *entry) flags(expectedColumn uint32) byte {
	flags := byte(e.typ)
	for _, f := range [...]struct {
		flag byte
		set  bool
	}{
		{hasJump, e.column != expectedColumn}, {hasRuns, e.runs != nil}, {hasStarts, len(e.starts) > 0},
		{isCopy, e.copied}, {hasBase, !e.copied && e.payload.hasBase},
	} {
		if f.set {
			flags |= f.flag
		}
	}
	return flags
}

// appendDirectory appends the directory and trailer. A record of zeros, the
// commonest kind, is empty.
func appendDirectory(dst []byte, entries []entry, start recordStart) []byte {
	if len(entries) == 1 {
		switch only := &entries[0]; only.flags(start.column) {
		case byte(chunkenc.ValFloat):
			if only.payload.size == 0 {
				return dst
			}
			return append(dst, trailerPlain)
		case byte(chunkenc.ValFloat) | hasBase:
			return append(dst, trailerWithBase)
		}
	}
	begin, expected := len(dst), start.column
	for i := range entries {
		e := &entries[i]
		flags := e.flags(expected)
		dst = append(dst, flags)
		if flags&hasJump != 0 {
			dst = binary.AppendVarint(dst, int64(e.column)-int64(expected))
		}
		if flags&hasRuns != 0 {
			dst = wire.AppendBytes(dst, e.runs)
		}
		if flags&hasStarts != 0 {
			dst = wire.AppendBytes(dst, e.starts)
		}
		switch {
		case e.copied:
			dst = appendLink(dst, e.payload, start.offset)
		case i < len(entries)-1: // the last one ends where the directory starts
			dst = wire.AppendCount(dst, e.payload.size)
		}
		expected = e.column + 1
	}
	size := len(dst) - begin
	if size+1 < trailerLong {
		return append(dst, byte(size+1))
	}
	return append(binary.LittleEndian.AppendUint32(dst, uint32(size)), trailerLong)
}

// directorySize returns the length of the directory and of the trailer, given
// up to longTrailerBytes of a record's end.
func directorySize(tail []byte) (directory, trailer int64) {
	switch {
	case len(tail) == 0:
		return 0, 0
	case tail[len(tail)-1] < trailerShort:
		return 0, 1
	case tail[len(tail)-1] < trailerLong:
		return int64(tail[len(tail)-1]) - 1, 1
	case len(tail) < longTrailerBytes:
		return math.MaxUint32, 1
	}
	return int64(binary.LittleEndian.Uint32(tail[len(tail)-longTrailerBytes:])), longTrailerBytes
}

// decodeDirectory appends the entries of a record whose payloads end at end.
func decodeDirectory(entries []entry, directory []byte, start recordStart, end int64) ([]entry, error) {
	r := wire.NewReader(directory)
	for offset, expected := start.offset, start.column; r.Len() > 0; {
		flags := r.Byte()
		e := entry{typ: chunkenc.ValueType(flags & typeMask), column: expected, copied: flags&isCopy != 0}
		if flags&hasJump != 0 {
			e.column += uint32(r.Varint())
		}
		if flags&hasRuns != 0 {
			e.runs = r.Bytes()
		}
		if flags&hasStarts != 0 {
			e.starts = r.Bytes()
		}
		if e.copied {
			e.payload = readLink(&r, start.offset)
		} else {
			e.payload = payloadRef{offset, end - offset, flags&hasBase != 0}
			if r.Len() > 0 {
				e.payload.size = r.Size()
			}
			offset += e.payload.size
		}
		if e.typ == chunkenc.ValNone || flags >= hasBase<<1 || offset > end {
			r.Fail()
		}
		entries, expected = append(entries, e), e.column+1
	}
	return entries, r.Err()
}

// reach is how far apart the bytes may lie that a series of so many chunks
// needs from other records.
func reach(chunks int) int64 { return 32<<10 + int64(chunks)*8<<10 }
