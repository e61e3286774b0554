package head

import (
	"encoding/binary"

	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// pieceBytes ends a piece of series.
const pieceBytes = 256 << 10

// Save passes the Head to put in pieces: its figures, its index, and then its
// series. Nothing may be added meanwhile. put must not keep a piece.
func (h *Head) Save(put func(piece []byte) error) error {
	stats := h.Stats()
	var piece, bytes []byte
	for _, figure := range stats.figures() {
		piece = binary.AppendVarint(piece, *figure)
	}
	if err := put(piece); err != nil {
		return err
	}
	labels, err := h.Index.MarshalBinary()
	if err != nil {
		return err
	}
	if err := put(labels); err != nil {
		return err
	}
	piece = piece[:0]
	for id := range uint32(h.Index.Len()) {
		times, exists := h.lifetime(id)
		if !exists {
			continue
		}
		if len(piece) >= pieceBytes {
			if err := put(piece); err != nil {
				return err
			}
			piece = piece[:0]
		}
		bytes = h.appendSeries(bytes[:0], id)
		piece = wire.AppendCount(piece, id)
		piece = binary.AppendVarint(piece, times.Min-stats.MinTime)
		piece = binary.AppendVarint(piece, times.Max-times.Min)
		piece = wire.AppendBytes(piece, bytes)
	}
	if stats.Series == 0 {
		return nil
	}
	return put(piece)
}

func (s *Stats) figures() []*int64 {
	return []*int64{&s.Series, &s.Samples, &s.Chunks, &s.MinTime, &s.MaxTime, &s.Bytes}
}

// Restore fills a Head that nothing has used yet with the pieces of Save. next
// returns each, in buf if it fits. After an error the Head is as it was.
func (h *Head) Restore(next func(buf []byte) ([]byte, error)) error {
	piece, err := next(nil)
	if err != nil {
		return err
	}
	var stats Stats
	r := wire.NewReader(piece)
	for _, figure := range stats.figures() {
		*figure = r.Varint()
	}
	if err := r.Finish(); err != nil {
		return err
	}
	labels, err := next(nil)
	if err != nil {
		return err
	}
	// No series takes less than a byte of the index's piece.
	seriesBound := len(labels)
	restored := New(index.NewMemory())
	var both errgroup.Group
	both.Go(func() error { return restored.Index.UnmarshalBinary(labels) })
	both.Go(func() error { return restored.restoreSeries(next, stats, seriesBound) })
	if err := both.Wait(); err != nil {
		return err
	}
	h.Index, h.indexCounted = restored.Index, restored.Index.Size()
	h.pages.Store(restored.pages.Load())
	h.setStats(stats)
	return nil
}

func (h *Head) restoreSeries(next func(buf []byte) ([]byte, error), stats Stats, seriesBound int) (err error) {
	var piece []byte
	for left := stats.Series; left > 0; {
		piece, err = next(piece)
		if err != nil {
			return err
		}
		for r := wire.NewReader(piece); r.Len() > 0; left-- {
			id := uint32(r.UpTo(seriesBound))
			minTime := stats.MinTime + r.Varint()
			maxTime := minTime + r.Varint()
			bytes := r.Bytes()
			if err := r.Err(); err != nil {
				return err
			}
			h.pageFor(id).put(uint8(id), timespan.Of(minTime, maxTime), bytes)
		}
	}
	return nil
}
