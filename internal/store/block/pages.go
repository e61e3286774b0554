package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A block is checksummed page by page, so that any byte range can
// be read and verified alone. The rest of the package sees only the contents.
//
//	| 4092 bytes | CRC | 4092 bytes | CRC | ... | the rest | CRC |
//
// Each CRC-32C is seeded with its page's number, so a page in the wrong place
// is damage too.
const (
	pageSize    = 4096
	contentSize = pageSize - 4
	writeSize   = 32 * pageSize
)

// pageWriter writes contents as pages. After an error it writes nothing more, and
// Finish returns that error.
type pageWriter struct {
	out io.Writer
	// buffer grows with use, as a flush may write many small blocks.
	buffer []byte
	offset int64
	crc    uint32
	err    error
}

// newPageWriter returns a pageWriter to out.
func newPageWriter(out io.Writer) *pageWriter {
	return &pageWriter{out: out}
}

// Offset returns the length of the contents so far.
func (w *pageWriter) Offset() int64 { return w.offset }

// Err returns the first error of a write.
func (w *pageWriter) Err() error { return w.err }

// Append is Write for callers that check Err later.
func (w *pageWriter) Append(b []byte) {
	for len(b) > 0 && w.err == nil {
		part := b[:min(len(b), int(contentSize-w.offset%contentSize))]
		w.buffer = append(w.buffer, part...)
		w.crc = wire.Checksum(w.crc, part)
		w.offset += int64(len(part))
		b = b[len(part):]
		if w.offset%contentSize == 0 {
			w.endPage()
		}
	}
}

func (w *pageWriter) Write(b []byte) (int, error) {
	w.Append(b)
	if w.err != nil {
		return 0, w.err
	}
	return len(b), nil
}

func (w *pageWriter) endPage() {
	w.buffer = binary.LittleEndian.AppendUint32(w.buffer, w.crc)
	w.crc = uint32(w.offset / contentSize)
	if len(w.buffer) >= writeSize {
		w.err = w.flush()
	}
}

func (w *pageWriter) flush() error {
	if w.err == nil && len(w.buffer) > 0 {
		_, w.err = w.out.Write(w.buffer)
	}
	w.buffer = w.buffer[:0]
	return w.err
}

// Finish ends the last page and returns the size of the file.
func (w *pageWriter) Finish() (int64, error) {
	if w.offset%contentSize != 0 {
		w.endPage()
	}
	return w.offset + (w.offset+contentSize-1)/contentSize*4, w.flush()
}

// Prefetcher is a file that is slow to reach, and gains from knowing which
// bytes are about to be read.
type Prefetcher interface {
	Prefetch(from, to int64)
}

// pageReader verifies and returns contents. It keeps the pages of its last few
// reads, and is not safe for concurrent use.
type pageReader struct {
	name     string
	file     io.ReaderAt
	fileSize int64
	// windows has the most recently used first. Readers that take turns may share them.
	windows []window
}

const ownWindows = 4

// window is a run of verified contents.
type window struct {
	of       *pageReader
	from     int64
	contents []byte
}

// newPageReader returns a pageReader of a file of the given size. Errors use name.
func newPageReader(name string, file io.ReaderAt, size int64) *pageReader {
	return &pageReader{name: name, file: file, fileSize: size, windows: make([]window, ownWindows)}
}

// Size returns the length of the contents.
func (r *pageReader) Size() int64 { return r.fileSize - (r.fileSize+pageSize-1)/pageSize*4 }

// pagesOf returns the range of the file that holds contents [from, to).
func (r *pageReader) pagesOf(from, to int64) (int64, int64) {
	return from / contentSize * pageSize, min((to+contentSize-1)/contentSize*pageSize, r.fileSize)
}

// Prefetch announces reads within contents [from, to).
func (r *pageReader) Prefetch(from, to int64) {
	if slow, ok := r.file.(Prefetcher); ok && from < to {
		slow.Prefetch(r.pagesOf(max(from, 0), to))
	}
}

// View returns n bytes of contents, valid until the next call on a reader with the same windows.
func (r *pageReader) View(offset, n int64) ([]byte, error) {
	if offset < 0 || n < 0 || n > r.Size()-offset {
		return nil, r.damaged("a reference points outside the file")
	}
	if n == 0 {
		return nil, nil
	}
	at := 0
	for at < len(r.windows)-1 && !r.windows[at].holds(r, offset, n) {
		at++
	}
	w := r.windows[at]
	copy(r.windows[1:at+1], r.windows[:at])
	var err error
	if !w.holds(r, offset, n) {
		w, err = r.load(w.contents[:0], offset, n)
	}
	r.windows[0] = w
	if err != nil {
		return nil, err
	}
	return w.contents[offset-w.from:][:n], nil
}

func (w window) holds(of *pageReader, offset, n int64) bool {
	return w.of == of && offset >= w.from && offset+n <= w.from+int64(len(w.contents))
}

func (r *pageReader) load(buf []byte, offset, n int64) (window, error) {
	from, to := r.pagesOf(offset, offset+n)
	if int64(cap(buf)) < to-from {
		buf = make([]byte, to-from)
	}
	buf = buf[:to-from]
	if got, err := r.file.ReadAt(buf, from); got < len(buf) {
		if errors.Is(err, io.EOF) {
			return window{}, r.damaged("it is shorter than it was written")
		}
		return window{}, fmt.Errorf("read %s: %w", r.name, err)
	}
	w := window{of: r, from: from / pageSize * contentSize, contents: buf[:0]}
	for at := from; at < to; at += pageSize {
		page := buf[at-from : min(at+pageSize, to)-from]
		if !ArePages(page, at) {
			return window{}, r.damaged(fmt.Sprintf("checksum mismatch in the page at byte %d", at))
		}
		w.contents = append(w.contents, page[:len(page)-4]...)
	}
	return w, nil
}

// ReadAt implements io.ReaderAt over the contents.
func (r *pageReader) ReadAt(dst []byte, offset int64) (int, error) {
	contents, err := r.View(offset, int64(len(dst)))
	return copy(dst, contents), err
}

// CheckAll verifies every page.
func (r *pageReader) CheckAll() error {
	const step = 64 * contentSize
	for at := int64(0); at < r.Size(); at += step {
		if _, err := r.View(at, min(step, r.Size()-at)); err != nil {
			return err
		}
	}
	return nil
}

func (r *pageReader) damaged(reason string) error {
	return &wire.DamageError{File: r.name, Reason: reason}
}
