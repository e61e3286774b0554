package head

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// pieceBytes ends a piece of series.
const pieceBytes = 256 << 10

// PieceWriter makes a File.
type PieceWriter interface {
	// Put must not keep the piece.
	Put(piece []byte) error
	// NextOffset returns where in the File the next piece will be.
	NextOffset() int64
}

// PieceReader goes through a File.
type PieceReader interface {
	// Next returns a piece, in buf if it fits.
	Next(buf []byte) ([]byte, error)
	NextOffset() int64
}

// Saved says where Save has put each series.
type Saved struct{ pages savedPages }

// Save writes the Head in pieces: its figures, its index, an empty one, and then its series.
// Nothing may be added meanwhile.
func (h *Head) Save(out PieceWriter) (*Saved, error) {
	stats := h.Stats()
	var figures []byte
	for _, figure := range stats.figures() {
		figures = binary.AppendVarint(figures, *figure)
	}
	if err := out.Put(figures); err != nil {
		return nil, err
	}
	if _, err := h.Index.WriteTo(asPieces{out}); err != nil {
		return nil, err
	}
	if err := out.Put(nil); err != nil {
		return nil, err
	}
	saved := new(Saved)
	return saved, h.saveSeries(out, stats.MinTime, &saved.pages)
}

// asPieces makes a piece of each write.
type asPieces struct{ out PieceWriter }

func (p asPieces) Write(b []byte) (int, error) {
	if err := p.out.Put(b); err != nil {
		return 0, err
	}
	return len(b), nil
}

// joinPieces reads up to an empty one.
func joinPieces(in PieceReader) ([]byte, error) {
	var pieces [][]byte
	for {
		piece, err := in.Next(nil)
		if err != nil || len(piece) == 0 {
			return slices.Concat(pieces...), err
		}
		pieces = append(pieces, piece)
	}
}

func (h *Head) saveSeries(out PieceWriter, minTime int64, pages *savedPages) (err error) {
	var piece []byte
	var s savedSeries
	earlier := &readAhead{file: h.file}
	for id := range uint32(h.Index.Len()) {
		// Only the goroutine that adds changes a page, so this needs no lock.
		p, slot := h.pageOf(id), uint8(id)
		if p == nil || !p.has(slot) {
			continue
		}
		if len(piece) >= pieceBytes {
			if err := out.Put(piece); err != nil {
				return err
			}
			piece = piece[:0]
		}
		s.bytes, err = p.appendWritten(s.bytes[:0], slot, earlier)
		if err != nil {
			return err
		}
		written, start := len(s.bytes), len(piece)
		s.bytes = p.appendEnd(s.bytes, slot)
		s.id, s.times, s.end = id, p.series[slot].times, len(s.bytes)-written
		piece = s.appendTo(piece, minTime)
		if err := pages.note(id, out.NextOffset()+int64(start), len(piece)-start); err != nil {
			return err
		}
	}
	if len(piece) == 0 {
		return nil
	}
	return out.Put(piece)
}

// Unload frees the memory of the samples, and reads them from file from now on.
// Nothing may have been added since the Save that made it.
func (h *Head) Unload(saved *Saved, file File) {
	stats := h.Stats()
	for number, p := range *h.pages.Load() {
		if number < len(saved.pages) && saved.pages[number] != nil {
			saved.pages[number].file, saved.pages[number].continued = file, true
			p.mu.Lock()
			stats.Bytes -= p.unload(saved.pages[number])
			p.mu.Unlock()
		}
	}
	h.setStats(stats)
	if h.file != nil {
		_ = h.file.Close() // it was only read
	}
	h.file = file
}

func (s *Stats) figures() []*int64 {
	return []*int64{&s.Series, &s.Samples, &s.Chunks, &s.MinTime, &s.MaxTime, &s.Bytes}
}

// Restore fills a Head that nothing has used yet with the pieces of Save. The
// samples stay in file, which has those. After an error the Head is as it was.
func (h *Head) Restore(in PieceReader, file File) error {
	piece, err := in.Next(nil)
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
	labels, err := joinPieces(in)
	if err != nil {
		return err
	}
	// No series takes less than a byte of the index.
	seriesBound := len(labels)
	restored := New(index.NewMemory())
	restored.file = file
	var both errgroup.Group
	both.Go(func() error { return restored.Index.UnmarshalBinary(labels) })
	both.Go(func() error { return restored.restoreSeries(in, stats, seriesBound) })
	if err := both.Wait(); err != nil {
		return err
	}
	h.Index, h.indexCounted, h.file = restored.Index, restored.Index.Size(), file
	h.pages.Store(restored.pages.Load())
	h.setStats(stats)
	return nil
}

func (h *Head) restoreSeries(in PieceReader, stats Stats, seriesBound int) (err error) {
	var piece []byte
	var pages savedPages
	for left := stats.Series; left > 0; {
		offset := in.NextOffset()
		piece, err = in.Next(piece)
		if err != nil {
			return err
		}
		for at := 0; at < len(piece); left-- {
			s, size, err := readSavedSeries(piece[at:], stats.MinTime)
			if err != nil || int(s.id) > seriesBound {
				return wire.ErrMalformed
			}
			if err := pages.note(s.id, offset+int64(at), size); err != nil {
				return err
			}
			p := h.pageFor(s.id)
			p.put(uint8(s.id), s.times, nil)
			p.series[uint8(s.id)].isSaved, p.saved = true, pages[s.id/seriesPerPage]
			p.saved.file = h.file
			at += size
		}
	}
	return nil
}
