package intake

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/zstd"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

// A client may pause for MaxPause, and must keep up minBytesPerSecond on average.
const (
	MaxPause          = 10 * time.Second
	minBytesPerSecond = 16 << 10
	firstRead         = 16 << 10
)

// Body reads and unpacks one request body at a time, reusing its buffers.
type Body struct {
	// MaxBytes bounds a body both as sent and unpacked. Setting, if it has one, names it in messages.
	MaxBytes int
	Setting  string

	sent, unpacked []byte
}

// Size returns the bytes that b keeps.
func (b *Body) Size() int { return cap(b.sent) + cap(b.unpacked) }

func (b *Body) tooLarge(what string) error {
	advice := "send smaller requests"
	if b.Setting != "" {
		advice += " or raise " + b.Setting
	}
	return Errorf(http.StatusRequestEntityTooLarge, "the body %s more than %s: %s", what, units.Bytes(b.MaxBytes), advice)
}

// pacedReader cuts off a client that stalls or trickles.
type pacedReader struct {
	body    io.Reader
	control *http.ResponseController
	due     time.Time
}

func (p *pacedReader) Read(dst []byte) (int, error) {
	_ = p.control.SetReadDeadline(p.due) // not every ResponseWriter has deadlines
	n, err := p.body.Read(dst)
	p.due = p.due.Add(time.Duration(n) * time.Second / minBytesPerSecond)
	if time.Until(p.due) > MaxPause {
		p.due = time.Now().Add(MaxPause)
	}
	return n, err
}

// Read returns the body as sent. Memory is charged as bytes arrive, not as they are declared.
func (b *Body) Read(w http.ResponseWriter, r *http.Request, ticket *Ticket) (_ []byte, err error) {
	if r.ContentLength > int64(b.MaxBytes) {
		return nil, b.tooLarge("is")
	}
	paced := pacedReader{r.Body, http.NewResponseController(w), time.Now().Add(MaxPause)}
	b.sent, err = b.readAll(b.sent[:0], &paced, ticket, "is")
	switch _, refused := errors.AsType[*Error](err); {
	case err == nil:
		_ = paced.control.SetReadDeadline(time.Time{})
	case errors.Is(err, os.ErrDeadlineExceeded):
		// Not 408: a sender would drop the data, and the fault may be the network's.
		err = Errorf(http.StatusServiceUnavailable, "the body arrives too slowly: it may pause for %s and must average %s a second", MaxPause, units.Bytes(minBytesPerSecond))
	case !refused:
		err = Errorf(http.StatusBadRequest, "read the body: %v", err)
	}
	return b.sent, err
}

func (b *Body) readAll(dst []byte, src io.Reader, ticket *Ticket, what string) ([]byte, error) {
	for room := 0; ; {
		if len(dst) == room {
			more := min(max(room, firstRead), b.MaxBytes+1-room)
			if err := ticket.Charge(more); err != nil {
				return dst, err
			}
			dst = slices.Grow(dst, more)
			room += more
		}
		n, err := src.Read(dst[len(dst):room])
		dst = dst[:len(dst)+n]
		switch {
		case len(dst) > b.MaxBytes:
			return dst, b.tooLarge(what)
		case errors.Is(err, io.EOF):
			return dst, nil
		case err != nil:
			return dst, err
		}
	}
}

func (b *Body) allocate(size uint64, ticket *Ticket) ([]byte, error) {
	if size > uint64(b.MaxBytes) {
		return nil, b.tooLarge("unpacks to")
	}
	if err := ticket.Charge(int(size)); err != nil {
		return nil, err
	}
	b.unpacked = slices.Grow(b.unpacked[:0], int(size))
	return b.unpacked[:size:size], nil
}

// Snappy unpacks a body in snappy's block format.
func (b *Body) Snappy(sent []byte, ticket *Ticket) ([]byte, error) {
	// No element yields more than 64 bytes from 3.
	const maxRatio = 22
	size, err := snappy.DecodedLen(sent)
	if err == nil && size <= b.MaxBytes && size > maxRatio*len(sent) {
		err = snappy.ErrCorrupt
	}
	var dst []byte
	if err == nil {
		dst, err = b.allocate(uint64(size), ticket)
		if err != nil {
			return nil, err
		}
		dst, err = snappy.Decode(dst, sent)
	}
	if err != nil {
		return nil, Errorf(http.StatusBadRequest, "the body is not in snappy's block format: %v", err)
	}
	return dst, nil
}

const zstdBlockSize = 128 << 10

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderConcurrency(0))
})

// Zstd unpacks a body of zstd frames, never into more room than it has charged.
func (b *Body) Zstd(sent []byte, ticket *Ticket) ([]byte, error) {
	decoder, err := zstdDecoder()
	if err != nil {
		return nil, err
	}
	room := uint64(min(max(16*len(sent), 1<<16), b.MaxBytes))
	var header zstd.Header
	if err := header.Decode(sent); err == nil && header.HasFCS {
		room = max(header.FrameContentSize, 1)
	}
	for {
		dst, err := b.allocate(room, ticket)
		if err != nil {
			return nil, err
		}
		dst, err = decoder.DecodeAll(sent, dst[:0])
		switch {
		case err == nil:
			return dst, nil
		// Running out of room within a block has other errors than between blocks.
		case !errors.Is(err, zstd.ErrDecoderSizeExceeded) && uint64(len(dst))+zstdBlockSize <= room:
			return nil, Errorf(http.StatusBadRequest, "the body is not valid zstd: %v", err)
		case room >= uint64(b.MaxBytes):
			return nil, b.tooLarge("unpacks to")
		}
		room = min(4*room, uint64(b.MaxBytes))
	}
}

// Gzip unpacks a gzip body.
func (b *Body) Gzip(sent []byte, ticket *Ticket) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(sent))
	if err == nil {
		b.unpacked, err = b.readAll(b.unpacked[:0], r, ticket, "unpacks to")
	}
	if _, refused := errors.AsType[*Error](err); err != nil && !refused {
		err = Errorf(http.StatusBadRequest, "the body is not valid gzip: %v", err)
	}
	return b.unpacked, err
}
