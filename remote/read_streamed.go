package remote

import (
	"bufio"
	"context"
	"encoding/binary"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/gorilla"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	// Prometheus's client refuses frames over 50 MB, and does not join a series
	// that is split over frames. So a series is split only near that size.
	maxFrameBytes = 49_000_000
	// These end a chunk. Clients expect about as many samples.
	samplesPerChunk = 120
	bytesPerChunk   = 128 << 10
)

// streamer transcodes series to Prometheus's chunks, one series a frame.
type streamer struct {
	out      *bufio.Writer
	ticket   *intake.Ticket
	query    int64
	iterator chunkenc.Iterator
	// The chunk of floats that is being made.
	times  [samplesPerChunk]int64
	values [samplesPerChunk]float64
	xor    []byte

	// series is a ChunkedSeries message: labelBytes of labels, then chunks.
	series     []byte
	labelBytes int
	charged    int
	opening    []byte
}

func (h *readHandler) stream(ctx context.Context, out *pacedWriter, queries []query, ticket *intake.Ticket) error {
	out.to.Header().Set("Content-Type", "application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse")
	s := &streamer{out: bufio.NewWriterSize(out, 64<<10), ticket: ticket}
	for i, q := range queries {
		s.query = int64(i)
		if err := h.each(ctx, out.to, q, ticket, func(series storage.Series) error { return s.add(series, q) }); err != nil {
			return err
		}
	}
	return s.out.Flush()
}

func (s *streamer) add(series storage.Series, q query) (err error) {
	s.series = serieskey.Append(s.series[:0], series.Labels())
	s.labelBytes, s.iterator = len(s.series), series.Iterator(s.iterator)
	for typ := s.iterator.Seek(q.hints.Start); typ != chunkenc.ValNone && s.iterator.AtT() <= q.hints.End; {
		if typ == chunkenc.ValFloat {
			typ, err = s.floatChunk(q.hints.End)
		} else {
			typ, err = s.histogramChunk(typ, q.hints.End)
		}
		if err != nil {
			return err
		}
	}
	if err := s.iterator.Err(); err != nil {
		return err
	}
	return s.writeFrame()
}

// columnIterator is an iterator that can show many floats at once, as those of package chunk do.
type columnIterator interface {
	Floats() ([]int64, []float64)
	Skip(n int) chunkenc.ValueType
}

// floatChunk adds a chunk that starts at the iterator's sample, and returns the type of the sample after it.
func (s *streamer) floatChunk(end int64) (chunkenc.ValueType, error) {
	times, values, typ := s.times[:0], s.values[:0], chunkenc.ValFloat
	columns, _ := s.iterator.(columnIterator)
	for len(times) < samplesPerChunk && typ == chunkenc.ValFloat && s.iterator.AtT() <= end {
		if columns == nil {
			t, v := s.iterator.At()
			times, values = append(times, t), append(values, v)
			typ = s.iterator.Next()
			continue
		}
		moreTimes, moreValues := columns.Floats()
		n := min(len(moreTimes), samplesPerChunk-len(times))
		for moreTimes[n-1] > end {
			n--
		}
		times, values = append(times, moreTimes[:n]...), append(values, moreValues[:n]...)
		typ = columns.Skip(n)
	}
	s.xor = gorilla.AppendChunk(s.xor[:0], times, values)
	return typ, s.addChunk(chunkenc.EncXOR, s.xor, times[0], times[len(times)-1])
}

// histogramChunk is like floatChunk. It leaves out start timestamps, as older
// clients cannot read the chunks that carry them.
func (s *streamer) histogramChunk(chunkType chunkenc.ValueType, end int64) (chunkenc.ValueType, error) {
	current, err := chunkType.NewChunk(false, false)
	if err != nil {
		return 0, err
	}
	appender, err := current.Appender()
	it, typ := s.iterator, chunkType
	first := it.AtT()
	last := first
	for n := 0; err == nil && n < samplesPerChunk && len(current.Bytes()) < bytesPerChunk && typ == chunkType && it.AtT() <= end; n++ {
		var next chunkenc.Chunk
		var recoded bool
		if typ == chunkenc.ValHistogram {
			t, h := it.AtHistogram(nil)
			next, recoded, appender, err = appender.AppendHistogram(nil, 0, t, h, false)
		} else {
			t, h := it.AtFloatHistogram(nil)
			next, recoded, appender, err = appender.AppendFloatHistogram(nil, 0, t, h, false)
		}
		if next != nil && !recoded {
			err, first, n = s.addChunk(current.Encoding(), current.Bytes(), first, last), it.AtT(), 0
		}
		if next != nil {
			current = next
		}
		last, typ = it.AtT(), it.Next()
	}
	if err != nil {
		return 0, err
	}
	return typ, s.addChunk(current.Encoding(), current.Bytes(), first, last)
}

func (s *streamer) addChunk(encoding chunkenc.Encoding, data []byte, first, last int64) error {
	var buf [48]byte
	opening := appendVarintField(appendVarintField(buf[:0], 1, first), 2, last)
	opening = appendHeader(appendVarintField(opening, 3, int64(encoding)), 4, len(data))
	size := len(opening) + len(data)
	if len(s.series)+size > maxFrameBytes {
		if err := s.writeFrame(); err != nil {
			return err
		}
	}
	s.series = append(append(appendHeader(s.series, 2, size), opening...), data...)
	grown := cap(s.series) - s.charged
	s.charged += grown
	if grown > 0 {
		return s.ticket.Charge(grown)
	}
	return nil
}

// writeFrame sends the chunks so far as a ChunkedReadResponse, after its length and checksum.
func (s *streamer) writeFrame() error {
	if len(s.series) == s.labelBytes {
		return nil
	}
	s.opening = appendHeader(appendVarintField(s.opening[:0], 2, s.query), 1, len(s.series))
	frame := binary.AppendUvarint(s.out.AvailableBuffer(), uint64(len(s.opening)+len(s.series)))
	frame = binary.BigEndian.AppendUint32(frame, wire.Checksum(wire.Checksum(0, s.opening), s.series))
	_, _ = s.out.Write(append(frame, s.opening...)) // a bufio.Writer repeats its error
	_, err := s.out.Write(s.series)
	s.series = s.series[:s.labelBytes]
	return err
}
