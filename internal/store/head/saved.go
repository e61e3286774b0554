package head

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// File has the pieces of a Save. It is read for as long as its Head is, which
// queries may keep beyond a flush, so the last one is closed by the collector.
type File interface {
	io.ReaderAt
	io.Closer
}

// savedSeries is a series as Save writes it:
//
//	number | first time - the Head's | last time - first | length of the end | bytes | CRC (4)
type savedSeries struct {
	id    uint32
	times timespan.Span
	bytes []byte
	// end is how many of the bytes close the chunk that was open.
	end int
}

const checksumSize = 4

func (s *savedSeries) appendTo(dst []byte, minTime int64) []byte {
	start := len(dst)
	dst = wire.AppendCount(dst, s.id)
	dst = binary.AppendVarint(dst, s.times.Min-minTime)
	dst = binary.AppendVarint(dst, s.times.Max-s.times.Min)
	dst = wire.AppendBytes(wire.AppendCount(dst, s.end), s.bytes)
	return binary.LittleEndian.AppendUint32(dst, wire.Checksum(0, dst[start:]))
}

// readSavedSeries reads the series at the start of b, and returns the bytes that it took.
func readSavedSeries(b []byte, minTime int64) (s savedSeries, size int, _ error) {
	r := wire.NewReader(b)
	s.id = uint32(r.UpTo(math.MaxInt32))
	s.times.Min = minTime + r.Varint()
	s.times.Max = s.times.Min + r.Varint()
	s.end = r.UpTo(len(b))
	s.bytes = r.Bytes()
	size = len(b) - r.Len()
	checksum := r.Take(checksumSize)
	if r.Err() != nil || s.end > len(s.bytes) || binary.LittleEndian.Uint32(checksum) != wire.Checksum(0, b[:size]) {
		return s, 0, wire.ErrMalformed
	}
	return s, size + checksumSize, nil
}

// savedPage says where the series of a page are in a File.
type savedPage struct {
	file  io.ReaderAt
	start int64
	// bounds has, from start, where each slot's series begins, and then where the last ends.
	bounds [seriesPerPage + 1]uint32
	// continued says that the chunks that were open go on in memory, so their saved ends do not count.
	continued bool
}

var errPageTooLarge = errors.New("256 neighbouring series take more than 4 GiB")

// savedPages is by the number of the page.
type savedPages []*savedPage

// note adds a series, whose number is above all so far.
func (pages *savedPages) note(id uint32, offset int64, size int) error {
	number, slot := int(id/seriesPerPage), int(id%seriesPerPage)
	for len(*pages) <= number {
		*pages = append(*pages, nil)
	}
	if (*pages)[number] == nil {
		(*pages)[number] = &savedPage{start: offset}
	}
	p := (*pages)[number]
	if offset-p.start+int64(size) > math.MaxUint32 {
		return errPageTooLarge
	}
	p.bounds[slot], p.bounds[slot+1] = uint32(offset-p.start), uint32(offset-p.start)+uint32(size)
	return nil
}

// appendSeries appends the saved bytes of a slot, as from, which is its file, has them.
func (p *savedPage) appendSeries(dst []byte, slot int, from io.ReaderAt) ([]byte, error) {
	size := int(p.bounds[slot+1] - p.bounds[slot])
	dst = slices.Grow(dst, size)
	stored := dst[len(dst):][:size]
	if n, err := from.ReadAt(stored, p.start+int64(p.bounds[slot])); n < size {
		return nil, savedError(err)
	}
	s, _, err := readSavedSeries(stored, 0)
	if err != nil {
		return nil, savedError(err)
	}
	if p.continued {
		return append(dst, s.bytes[:len(s.bytes)-s.end]...), nil
	}
	return append(dst, s.bytes...), nil
}

func savedError(cause error) error {
	return fmt.Errorf("recent samples cannot be read from the file \"checkpoint\" (%w); "+
		"check the disk and restart the adapter, which takes them from the write-ahead log again", cause)
}

// readAhead spares a pass over all series a system call for each.
type readAhead struct {
	file   io.ReaderAt
	offset int64
	window []byte
}

func (r *readAhead) ReadAt(dst []byte, offset int64) (int, error) {
	if len(dst) > pieceBytes {
		return r.file.ReadAt(dst, offset)
	}
	if offset < r.offset || offset+int64(len(dst)) > r.offset+int64(len(r.window)) {
		r.window = slices.Grow(r.window[:0], pieceBytes)[:pieceBytes]
		n, err := r.file.ReadAt(r.window, offset)
		r.offset, r.window = offset, r.window[:n]
		if n < len(dst) {
			return 0, err
		}
	}
	return copy(dst, r.window[offset-r.offset:]), nil
}
