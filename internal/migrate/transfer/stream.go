// Package transfer is the store's side of an import, and the stream that brings
// it the data, through a pipe or over HTTP.
//
// A stream is in S2's framing, which has checksums. Inside are frames:
//
//	frame:   kind length payload
//	samples: header (series samples...)... [metadata] end
//	receipt: header (series digest)... end
//
// Series come in label order, and each one's samples in time order. A receipt
// says what a stream of samples held, so that the store can be checked against it.
package transfer

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net/http"
	"slices"

	"github.com/klauspost/compress/s2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// Version changes if an older sender's stream can no longer be taken. Both sides must have the same.
const Version = 1

type kind byte

const (
	kindHeader kind = iota + 1
	kindSeries
	kindSamples
	kindDigest
	kindMetadata
	kindEnd
	// These are only in an answer of ReadPath.
	kindAged
	kindLoss
	kindFailure
)

const (
	// maxFrame has room for the longest labels and the widest histogram.
	maxFrame  = 16 << 20
	blockSize = 256 << 10
	// A frame ends at this many floats, or about as many bytes of histograms.
	floatsPerFrame = 8192
	metadataPerRun = 256
)

// Header starts a stream.
type Header struct {
	// MinTime and MaxTime bound the samples, which lie in one partition.
	MinTime, MaxTime int64
	// KeepExisting leaves out the samples for whose series and time the store has one.
	KeepExisting bool
	// Admitted is the fingerprint of the policy by which the sender has identified
	// the series. An older sender leaves it out, with all that follows.
	Admitted string
	// Replica is not "" if each series comes from one of a pair.
	Replica string
	// Aged is the encoded ageing.History of the samples, if they are not exact. They then replace no others.
	Aged string
	// Dropped counts, for the store's metrics, the samples that the sender has left out by the store's rules.
	Dropped int64
}

// KeepsExisting reports whether the samples leave those of the store as they are.
func (h Header) KeepsExisting() bool { return h.KeepExisting || h.Aged != "" }

// widened returns h with more time on both sides.
func (h Header) widened(by int64) Header {
	h.MinTime, h.MaxTime = max(h.MinTime, math.MinInt64+by)-by, min(h.MaxTime, math.MaxInt64-by)+by
	return h
}

// Writer writes a stream. After a failure it repeats the error.
type Writer struct {
	out     *s2.Writer
	payload []byte
	opening []byte
}

// NewWriter starts a stream.
func NewWriter(out io.Writer, header Header) *Writer {
	w := &Writer{out: s2.NewWriter(out, s2.WriterConcurrency(1), s2.WriterBlockSize(blockSize))}
	var keep byte
	if header.KeepExisting {
		keep = 1
	}
	payload := binary.AppendVarint([]byte{Version, keep}, header.MinTime)
	payload = binary.AppendVarint(payload, header.MaxTime)
	if header.Admitted != "" {
		payload = wire.AppendBytes(wire.AppendBytes(payload, header.Admitted), header.Replica)
		payload = binary.AppendVarint(wire.AppendBytes(payload, header.Aged), header.Dropped)
	}
	_ = w.frame(kindHeader, payload)
	return w
}

func (w *Writer) frame(k kind, payload []byte) error {
	w.opening = wire.AppendCount(append(w.opening[:0], byte(k)), len(payload))
	if _, err := w.out.Write(w.opening); err != nil {
		return err
	}
	_, err := w.out.Write(payload)
	return err
}

// Series starts the series with the given key.
func (w *Writer) Series(key []byte) error { return w.frame(kindSeries, key) }

// Samples adds to the series.
func (w *Writer) Samples(s *chunk.Samples) error {
	for from := 0; from < s.Len(); {
		part := s.Slice(from, from+frameLength(s, from))
		w.payload = AppendSamples(w.payload[:0], &part)
		if err := w.frame(kindSamples, w.payload); err != nil {
			return err
		}
		from += part.Len()
	}
	return nil
}

// Digest ends a series of a receipt.
func (w *Writer) Digest(d Digest) error {
	w.payload = d.appendTo(w.payload[:0])
	return w.frame(kindDigest, w.payload)
}

// Metadata adds descriptions of metrics, after the last series.
func (w *Writer) Metadata(all []annex.Metadata) error {
	for run := range slices.Chunk(all, metadataPerRun) {
		w.payload = (&annex.Updates{Metadata: run}).AppendTo(w.payload[:0])
		if err := w.frame(kindMetadata, w.payload); err != nil {
			return err
		}
	}
	return nil
}

// Close ends the stream. Without it, the store takes none of it.
func (w *Writer) Close() error {
	if err := w.frame(kindEnd, nil); err != nil {
		return err
	}
	return w.out.Close()
}

func malformed(what string) error {
	return intake.Errorf(http.StatusBadRequest, "the body is not a stream of `dexor-adapter import`: %s", what)
}

// reader has one frame at hand.
type reader struct {
	in      *bufio.Reader
	kind    kind
	payload []byte
	// series is the last one that nextSeries returned.
	series  labels.Labels
	builder labels.ScratchBuilder
}

func newReader(in io.Reader) (*reader, Header, error) {
	r := &reader{in: bufio.NewReader(s2.NewReader(in, s2.ReaderMaxBlockSize(blockSize)))}
	if err := r.advance(); err != nil {
		return nil, Header{}, err
	}
	fields := wire.NewReader(r.payload)
	version := fields.Byte()
	header := Header{KeepExisting: fields.Byte() == 1, MinTime: fields.Varint(), MaxTime: fields.Varint()}
	if fields.Len() > 0 {
		header.Admitted, header.Replica, header.Aged, header.Dropped = fields.Text(), fields.Text(), fields.Text(), fields.Varint()
	}
	if r.kind != kindHeader || version != Version || fields.Finish() != nil || header.MinTime > header.MaxTime || header.Dropped < 0 {
		return nil, header, malformed("it has no header of this version")
	}
	return r, header, r.advance()
}

func (r *reader) advance() error {
	err := r.readFrame()
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		// Not the sender's mistake but a lost connection, so worth another try.
		return errors.New("the stream of samples was cut short")
	case errors.Is(err, s2.ErrCorrupt) || errors.Is(err, s2.ErrUnsupported) || errors.Is(err, s2.ErrCRC):
		return malformed(err.Error())
	}
	return err
}

func (r *reader) readFrame() error {
	first, err := r.in.ReadByte()
	if err != nil {
		return err
	}
	size, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	if size > maxFrame {
		return malformed("a frame is too large")
	}
	r.kind, r.payload = kind(first), slices.Grow(r.payload[:0], int(size))[:size]
	_, err = io.ReadFull(r.in, r.payload)
	return err
}

// nextSeries takes the series frame at hand.
func (r *reader) nextSeries() (labels.Labels, error) {
	ls := serieskey.Labels(r.payload, &r.builder).Copy()
	sorted, previous := true, ""
	ls.Range(func(l labels.Label) {
		sorted = sorted && l.Name > previous && l.Value != ""
		previous = l.Name
	})
	if !sorted || labels.Compare(r.series, ls) >= 0 {
		return ls, malformed("labels or series are out of order")
	}
	r.series = ls
	return ls, r.advance()
}

// nextDigest takes the series at hand of a receipt.
func (r *reader) nextDigest() (labels.Labels, Digest, error) {
	ls, err := r.nextSeries()
	if err != nil {
		return ls, Digest{}, err
	}
	d, err := readDigest(r.payload)
	if err != nil || r.kind != kindDigest {
		return ls, d, malformed("a series has no digest")
	}
	return ls, d, r.advance()
}

func (r *reader) expectEnd() error {
	if r.kind != kindEnd {
		return malformed("a frame is out of place")
	}
	return nil
}
