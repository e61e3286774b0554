package head

import (
	"io"
	"sync"
	"unsafe"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

// seriesPerPage makes the low byte of a series' number its slot in its page.
const seriesPerPage = 256

// What the tables of a page take.
const (
	seriesTableBytes = int64(unsafe.Sizeof([seriesPerPage]series{}))
	openTableBytes   = int64(unsafe.Sizeof([seriesPerPage]openChunk{}))
)

// page has one lock for many series, since senders write neighbours together.
// Its tables are nil until they are needed.
type page struct {
	mu     sync.Mutex // guards all of the page, and is needed by its methods
	series *[seriesPerPage]series
	open   *[seriesPerPage]openChunk
	// lateTimes are those of the open chunks that are late.
	lateTimes *[seriesPerPage]timespan.Span
	cells     cells
	// saved has the first bytes of the series that say so.
	saved *savedPage
}

type series struct {
	times timespan.Span
	// These would be a ring, but for its padding.
	lastCell        uint32
	usedOfLast      uint8
	exists, isSaved bool
}

func (s *series) ring() ring { return ring{s.lastCell, s.usedOfLast} }

// write appends to the bytes of a series.
func (p *page) write(slot uint8, b []byte) {
	s := &p.series[slot]
	r := p.cells.write(s.ring(), b)
	s.lastCell, s.usedOfLast = r.last, r.used
}

// has reports whether the series in a slot has samples.
func (p *page) has(slot uint8) bool { return p.series != nil && p.series[slot].exists }

// put gives a slot a series of closed chunks, in place of any that it had.
func (p *page) put(slot uint8, times timespan.Span, chunks []byte) {
	if p.series == nil {
		p.series = new([seriesPerPage]series)
	}
	p.series[slot] = series{times: times, exists: true}
	p.write(slot, chunks)
}

// unload drops the cells, whose bytes saved has too. It returns how much of them was unused.
func (p *page) unload(saved *savedPage) (unused int64) {
	for slot := range p.series {
		s := &p.series[slot]
		if s.lastCell != 0 {
			unused += int64(cellBytes - s.usedOfLast)
		}
		*s = series{times: s.times, exists: s.exists, isSaved: s.exists}
	}
	p.cells, p.saved = cells{}, saved
	return unused
}

// pageWriter adds samples to pages, and counts what it has begun.
type pageWriter struct {
	series, chunks int64
	bytes          []byte
	cells          []int64
}

// add adds a sample. h is nil for a float.
func (w *pageWriter) add(p *page, in *sample, h *eitherHistogram) {
	slot, late := uint8(in.series), false
	if p.has(slot) {
		late = in.time <= p.series[slot].times.Max
	} else {
		p.put(slot, timespan.At(in.time), nil)
		w.series++
	}
	if p.open == nil {
		p.open = new([seriesPerPage]openChunk)
	}
	s, c := &p.series[slot], &p.open[slot]
	if !c.accepts(in.typ, late) {
		w.closeChunk(p, slot)
		p.openChunk(slot, in, late)
		w.chunks++
	}
	if in.typ == chunkenc.ValFloat {
		w.bytes = c.floats.Append(w.bytes[:0], in.start, in.time, in.value)
	} else {
		flat := histenc.Flatten(w.cells[:0], h.ints, h.floats)
		w.bytes, w.cells = appendHistogram(w.bytes[:0], in, &flat), flat.Cells
	}
	p.write(slot, w.bytes)
	c.size += uint32(len(w.bytes))
	c.count++
	if in.start != 0 {
		c.kind |= kindStarts
	}
	if c.kind.isLate() {
		p.lateTimes[slot] = p.lateTimes[slot].Hull(timespan.At(in.time))
	}
	s.times = s.times.Hull(timespan.At(in.time))
}

func (p *page) openChunk(slot uint8, first *sample, late bool) {
	p.open[slot].kind = chunkKind(first.typ)
	if !late {
		return
	}
	if p.lateTimes == nil {
		p.lateTimes = new([seriesPerPage]timespan.Span)
	}
	p.open[slot].kind |= kindLate
	p.lateTimes[slot] = timespan.At(first.time)
}

// closeChunk closes the open chunk of a slot, if it has one.
func (w *pageWriter) closeChunk(p *page, slot uint8) {
	w.bytes = p.appendEnd(w.bytes[:0], slot)
	p.write(slot, w.bytes)
	p.open[slot] = openChunk{}
}

// appendEnd appends the bytes that would close the open chunk of a slot, if it has one.
func (p *page) appendEnd(dst []byte, slot uint8) []byte {
	if p.open == nil || p.open[slot].count == 0 {
		return dst
	}
	if p.open[slot].kind.isLate() {
		return p.open[slot].appendEnd(dst, p.lateTimes[slot])
	}
	return p.open[slot].appendEnd(dst, p.series[slot].times)
}

// appendWritten appends the bytes of a series so far. from reads the file of those that are saved.
func (p *page) appendWritten(dst []byte, slot uint8, from io.ReaderAt) (_ []byte, err error) {
	if p.series[slot].isSaved {
		dst, err = p.saved.appendSeries(dst, int(slot), from)
	}
	return p.cells.appendTo(dst, p.series[slot].ring()), err
}

// appendSeries appends all the chunks of a series that has samples, as closed ones.
func (p *page) appendSeries(dst []byte, slot uint8) ([]byte, error) {
	var from io.ReaderAt
	if p.saved != nil {
		from = p.saved.file
	}
	dst, err := p.appendWritten(dst, slot, from)
	return p.appendEnd(dst, slot), err
}

// closePage closes all open chunks, and frees their tables.
func (w *pageWriter) closePage(p *page) {
	if p.open == nil {
		return
	}
	for slot := range seriesPerPage {
		w.closeChunk(p, uint8(slot))
	}
	p.open, p.lateTimes = nil, nil
}
