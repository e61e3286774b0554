package block

import (
	"encoding/binary"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// requestCounter is a slow file that knows how many requests it has made.
type requestCounter interface{ Requests() int64 }

// IsSlow reports whether the file is in a bucket.
func (r *Reader) IsSlow() bool { return r.slow }

// WantsFetching reports whether to fetch the next series ahead: for the first, and
// then for as long as they take requests. Where all is cached, it would only cost time.
func (r *Reader) WantsFetching() bool {
	counter, counts := r.file.file.(requestCounter)
	if !counts {
		return false
	}
	requests := counter.Requests() + 1
	return r.requestsSeen.Swap(requests) != requests
}

// Fetch brings the chunks of a series into the caches. It may run beside other
// reads. It ignores errors, which the read itself meets again.
func (r *Reader) Fetch(series index.Entry, mint, maxt int64, windows *summary.Windows) {
	var scratch Scratch
	defer scratch.Release()
	_ = (&recordSource{reader: r.Fork(&scratch), series: series, mint: mint, maxt: maxt, windows: windows}).open()
}

// IndexStart returns the offset in the file from which on it has all that a look-up reads.
func (r *Reader) IndexStart() int64 {
	end := r.file.Size() - footerLengthSize
	from, _ := r.file.pagesOf(min(r.starts[sectionIndex], max(end-tailGuess(end), 0)), end)
	return from
}

// ArePages reports whether some bytes are whole, intact pages of a block from an offset on.
func ArePages(contents []byte, offset int64) bool {
	for page := range slices.Chunk(contents, pageSize) {
		end := len(page) - 4
		if end < 0 || offset%pageSize != 0 || binary.LittleEndian.Uint32(page[end:]) != wire.Checksum(uint32(offset/pageSize), page[:end]) {
			return false
		}
		offset += pageSize
	}
	return true
}
