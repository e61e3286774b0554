package remote

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"net/http"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// sampledAnswer builds a ReadResponse, compressed. Snappy's elements can be
// concatenated, so pieces are compressed as they fill and the whole is never
// in memory unpacked.
type sampledAnswer struct {
	ticket  *intake.Ticket
	pieces  [][]byte
	size    int // of the message
	pending []byte
	packed  []byte

	series   []byte
	charged  int // of series
	iterator chunkenc.Iterator
	samples  int
}

const pieceBytes = 256 << 10

func (a *sampledAnswer) pack(raw []byte) []byte {
	a.packed = snappy.Encode(a.packed[:cap(a.packed)], raw)
	a.size += len(raw)
	return append([]byte(nil), a.packed[varintSize(uint64(len(raw))):]...)
}

func (a *sampledAnswer) flush(raw []byte) error {
	piece := a.pack(raw)
	a.pieces = append(a.pieces, piece)
	return a.ticket.Charge(len(piece))
}

func (h *readHandler) sample(ctx context.Context, out *pacedWriter, queries []query, ticket *intake.Ticket) error {
	a := &sampledAnswer{ticket: ticket}
	for _, q := range queries {
		// The result's header comes first, but its length is known last.
		header, sizeBefore := len(a.pieces), a.size
		a.pieces = append(a.pieces, nil)
		err := h.each(ctx, out.to, q, ticket, func(s storage.Series) error { return a.add(s, q, h.options.MaxSamples) })
		if err == nil {
			err = a.flush(a.pending)
		}
		if err != nil {
			return err
		}
		a.pieces[header], a.pending = a.pack(appendHeader(nil, 1, a.size-sizeBefore)), a.pending[:0]
	}
	if a.size > math.MaxInt32 {
		return intake.Errorf(http.StatusBadRequest, "the answer would exceed the 2 GiB that a protobuf message can hold: ask for less, or use streamed reads")
	}
	out.to.Header().Set("Content-Type", "application/x-protobuf")
	out.to.Header().Set("Content-Encoding", "snappy")
	_, err := out.Write(binary.AppendUvarint(nil, uint64(a.size)))
	for i := 0; err == nil && i < len(a.pieces); i++ {
		_, err = out.Write(a.pieces[i])
	}
	return err
}

func (a *sampledAnswer) add(s storage.Series, q query, maxSamples int) (err error) {
	series, before := serieskey.Append(a.series[:0], s.Labels()), a.samples
	it := s.Iterator(a.iterator)
	a.iterator = it
	for typ := it.Seek(q.hints.Start); typ != chunkenc.ValNone; typ = it.Next() {
		if typ == chunkenc.ValFloat {
			t, v := it.At()
			if t > q.hints.End {
				break
			}
			// Written by hand, since the generated code drops the sign of -0.
			series = append(series, 2<<3|wireBytes, byte(10+varintSize(uint64(t))), 1<<3|wireFixed64)
			series = appendVarintField(binary.LittleEndian.AppendUint64(series, math.Float64bits(v)), 2, t)
		} else if it.AtT() > q.hints.End {
			break
		} else {
			series, err = appendHistogram(series, it, typ)
		}
		if err != nil {
			return err
		}
		a.samples++
		if a.samples > maxSamples {
			return intake.Errorf(http.StatusBadRequest, "the answer has more than %d samples: ask for less, use streamed reads, or raise limits.max_read_samples", maxSamples)
		}
		if cap(series) > a.charged {
			if err := a.ticket.Charge(2 * (cap(series) - a.charged)); err != nil {
				return err
			}
			a.charged = cap(series)
		}
	}
	a.series = series
	if it.Err() != nil || a.samples == before {
		return it.Err()
	}
	a.pending = appendHeader(a.pending, 1, len(series))
	if len(a.pending)+len(series) < pieceBytes {
		a.pending = append(a.pending, series...)
		return nil
	}
	err = cmp.Or(a.flush(a.pending), a.flush(series))
	a.pending = a.pending[:0]
	return err
}

func appendHistogram(dst []byte, it chunkenc.Iterator, typ chunkenc.ValueType) ([]byte, error) {
	var h prompb.Histogram
	if typ == chunkenc.ValHistogram {
		h = prompb.FromIntHistogram(it.AtHistogram(nil))
	} else {
		h = prompb.FromFloatHistogram(it.AtFloatHistogram(nil))
	}
	message, err := h.Marshal()
	if h.Sum == 0 && math.Signbit(h.Sum) {
		message = binary.LittleEndian.AppendUint64(append(message, 3<<3|wireFixed64), math.Float64bits(h.Sum))
	}
	return append(appendHeader(dst, 4, len(message)), message...), err
}
