// Package block writes and reads blocks: immutable files that each hold the
// samples of many series, and their index.
//
//	| header | records | columns | column pages | costs | summaries | index | footer | footer length |
//
// A record is one series' chunks, without timestamps. Those are in columns,
// which any number of series share. A chunk is the samples that a series has
// in one column. It may be a copy of an earlier chunk, or be predicted from
// one, its base.
//
// Invariants:
//   - A series' timestamps rise strictly, within and across its chunks.
//   - Copies and bases point backwards, to chunks with the same timestamps.
//   - All that one series needs of other records lies within its reach, so a
//     single request to an object store fetches it.
//
// Offsets count contents; pages.go adds the checksums beneath them.
// docs/formats/block.md specifies the format.
package block

import (
	"bytes"
	"encoding/binary"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Format identifies block files.
var Format = wire.Format{Magic: "DXBK", Version: 3}

// Meta describes a block.
type Meta struct {
	// MinTime and MaxTime are the timestamps of its first and last sample.
	MinTime, MaxTime int64
	Series, Samples  int64
	// Size is the length of the file.
	Size int64
	// GorillaBytes is what its floats would take in Prometheus's XOR chunks,
	// and ChunkBytes what they take here, with all timestamps.
	GorillaBytes, ChunkBytes int64
}

// AppendTo appends m.
func (m *Meta) AppendTo(dst []byte) []byte {
	dst = binary.AppendVarint(dst, m.MinTime)
	for _, n := range [...]int64{m.MaxTime - m.MinTime, m.Series, m.Samples, m.Size, m.GorillaBytes, m.ChunkBytes} {
		dst = wire.AppendCount(dst, n)
	}
	return dst
}

// ReadMeta reads what AppendTo wrote.
func ReadMeta(r *wire.Reader) Meta {
	minTime := r.Varint()
	return Meta{minTime, minTime + int64(r.Uvarint()), r.Size(), r.Size(), r.Size(), r.Size(), r.Size()}
}

// Span returns the time from its first to its last sample.
func (m *Meta) Span() timespan.Span { return timespan.Of(m.MinTime, m.MaxTime) }

// Overlaps reports whether the block's time range meets [mint, maxt].
func (m *Meta) Overlaps(mint, maxt int64) bool { return m.MinTime <= maxt && mint <= m.MaxTime }

// Breakdown splits the bytes of a file. Values includes the summaries. Index is
// all the rest: labels, chunk directories and checksums.
type Breakdown struct {
	Timestamps, Values, Index int64
}

// The sections of a block, in order.
const (
	sectionRecords = iota
	sectionColumns
	sectionColumnPages
	sectionCosts
	sectionIndex
	sections
)

// footerLengthSize is the bytes of the number that ends the contents.
const footerLengthSize = 4

type footer struct {
	// starts has each section's offset, and then the footer's.
	starts     [sections + 1]int64
	valueBytes int64
	columns    int
	// pageOffsets has each column page's offset in its section, and the end.
	pageOffsets []int64
	version     uint32
	// note is the store's own account of the block. Version 1 has none.
	note []byte
	// summaryBytes is the size of the series' summaries, which lie just before
	// the index. Version 1 has none.
	summaryBytes int64
}

func (f *footer) breakdown(fileSize int64) Breakdown {
	times := f.starts[sectionCosts] - f.starts[sectionColumns]
	values := f.valueBytes + f.summaryBytes
	return Breakdown{times, values, fileSize - times - values}
}

// appendTo repeats the header, so that opening a block needs only its tail.
func (f *footer) appendTo(dst []byte) []byte {
	b := Format.AppendHeader(nil)
	for i := range sections {
		b = wire.AppendCount(b, f.starts[i+1]-f.starts[i])
	}
	b = wire.AppendCount(wire.AppendCount(b, f.valueBytes), f.columns)
	for i := 1; i < len(f.pageOffsets); i++ {
		b = wire.AppendCount(b, f.pageOffsets[i]-f.pageOffsets[i-1])
	}
	b = wire.AppendCount(wire.AppendBytes(b, f.note), f.summaryBytes)
	return binary.LittleEndian.AppendUint32(append(dst, b...), uint32(len(b)))
}

func decodeFooter(name string, b []byte) (*footer, error) {
	if err := Format.CheckHeader(name, b); err != nil {
		return nil, err
	}
	r := wire.NewReader(b[wire.HeaderSize:])
	f := &footer{pageOffsets: []int64{0}, version: wire.VersionOf(b)}
	f.starts[0] = wire.HeaderSize
	for i := range sections {
		f.starts[i+1] = f.starts[i] + r.Size()
	}
	f.valueBytes, f.columns = r.Size(), r.UpTo(r.Len()*columnsPerPage)
	for i := 0; i*columnsPerPage < f.columns; i++ {
		f.pageOffsets = append(f.pageOffsets, f.pageOffsets[i]+r.Size())
	}
	if f.version > 1 {
		f.note = bytes.Clone(r.Bytes())
		f.summaryBytes = r.Size()
	}
	if f.summaryBytes > f.starts[sectionIndex]-f.starts[sectionCosts] {
		r.Fail()
	}
	return f, r.Finish()
}
