package block

import (
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// maxChain is above the longest chain of bases that is written.
const maxChain = 32

// recordSource yields the samples of one series within a time range.
type recordSource struct {
	reader     *Reader
	series     index.Entry
	mint, maxt int64
	windows    *summary.Windows // if not nil, chunks outside them may be left out
	opened     bool
	chunks     []plannedChunk
	first      [1]plannedChunk // spares most series an allocation
	out        chunk.Samples
}

type plannedChunk struct {
	entry
	lowest int64 // its first timestamp is not below this, unless runs says so
}

// Samples returns the samples of a series from mint to maxt inclusive.
func (r *Reader) Samples(series index.Entry, mint, maxt int64) chunk.Source {
	return &recordSource{reader: r, series: series, mint: mint, maxt: maxt}
}

// SamplesIn is like Samples, but may leave out those that no window has.
func (r *Reader) SamplesIn(series index.Entry, mint, maxt int64, windows *summary.Windows) chunk.Source {
	return &recordSource{reader: r, series: series, mint: mint, maxt: maxt, windows: windows}
}

func (s *recordSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if s.opened && len(s.chunks) == 0 {
		return nil, nil
	}
	r := s.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	if !s.opened {
		if err := s.open(); err != nil {
			return nil, r.block.explain(err)
		}
	}
	for len(s.chunks) > 0 {
		next := &s.chunks[0]
		s.chunks = s.chunks[1:]
		if err := s.decode(next, buf); err != nil {
			return nil, r.block.explain(err)
		}
		if s.out.Len() > 0 {
			return &s.out, nil
		}
	}
	return nil, nil
}

// open lists the chunks whose columns meet the time range.
func (s *recordSource) open() error {
	r := s.reader
	s.opened, s.chunks = true, s.first[:0]
	start := recordStart{recordsStart + s.series.Offset, s.series.Column}
	entries, err := r.readDirectory(start, s.series.Size)
	if err != nil {
		return err
	}
	if r.slow {
		r.prefetchColumnPages(entries)
	}
	lowest := s.series.MinTime
	for _, e := range entries {
		info, err := r.columnInfo(e.column)
		if err != nil {
			return err
		}
		if info.minTime > s.maxt {
			break // its samples start no earlier, and later chunks' later still
		}
		if info.maxTime >= s.mint && (s.windows == nil || s.windows.Meet(info.minTime, info.maxTime)) {
			s.chunks = append(s.chunks, plannedChunk{e, lowest})
		}
		lowest = lowestAfter(info.maxTime)
	}
	if r.slow {
		r.prefetchChunks(s.chunks, start, reach(len(entries)))
	}
	return nil
}

// readDirectory returns entries that are valid until the next call.
func (r *Reader) readDirectory(start recordStart, size int64) ([]entry, error) {
	end := start.offset + size
	if r.slow {
		r.file.Prefetch(end-min(size, maxRecordPrefetch), end)
	}
	tail, err := r.file.View(end-min(size, longTrailerBytes), min(size, longTrailerBytes))
	if err != nil {
		return nil, err
	}
	directorySize, trailerSize := directorySize(tail)
	end -= directorySize + trailerSize
	if end < start.offset {
		return nil, wire.ErrMalformed
	}
	if directorySize == 0 {
		payload := payloadRef{start.offset, end - start.offset, size > 0 && tail[len(tail)-1] == trailerWithBase}
		r.entries = append(r.entries[:0], entry{typ: chunkenc.ValFloat, column: start.column, payload: payload})
		return r.entries, nil
	}
	directory, err := r.file.View(end, directorySize)
	if err == nil {
		r.entries, err = decodeDirectory(r.entries[:0], slices.Clone(directory), start, end)
	}
	return r.entries, err
}

func (s *recordSource) decode(c *plannedChunk, buf *chunk.Samples) error {
	r := s.reader
	col, err := r.column(c.column)
	if err != nil {
		return err
	}
	from, to := col.span(c.lowest, s.series.MaxTime)
	out := chunk.Samples{Type: c.typ, Times: col[from:to], Starts: buf.Starts, Floats: buf.Floats, Histograms: buf.Histograms, FloatHistograms: buf.FloatHistograms}
	if c.runs != nil {
		buf.Times, err = col.pick(buf.Times[:0], c.runs)
		if err != nil {
			return err
		}
		out.Times = buf.Times
	}
	if out.Len() == 0 {
		return wire.ErrMalformed
	}
	from, to = column(out.Times).span(s.mint, s.maxt)
	if from == to {
		s.out = chunk.Samples{}
		return nil
	}
	if err := chunk.DecodeStarts(&out, c.starts); err != nil {
		return err
	}
	buf.Starts = out.Starts
	// Dashboards ask for a small part of the same chunks again and again.
	cacheable := c.typ == chunkenc.ValFloat && c.payload.size > minShared && to-from < out.Len()
	key := r.payloadKey(c.payload)
	var cached floats
	if cacheable {
		cached, _ = r.block.cache.values.Get(key).(floats)
	}
	if len(cached) == out.Len() {
		out.Floats = cached
	} else {
		err = r.decodeValues(&out, c.payload, 0)
		buf.Floats, buf.Histograms, buf.FloatHistograms = out.Floats, out.Histograms, out.FloatHistograms
		if err != nil {
			return err
		}
		if cacheable && r.cachedValues < maxCachedValues {
			r.cachedValues += out.Len()
			r.block.cache.values.Put(key, floats(slices.Clone(out.Floats)))
		}
	}
	s.out = out.Between(s.mint, s.maxt)
	return nil
}

// maxCachedValues keeps one wide query from pushing all others out of the cache.
const maxCachedValues = 1 << 20

type floats []float64

func (f floats) Size() int { return 8 * len(f) }

func (r *Reader) payloadKey(ref payloadRef) lru.Key {
	return lru.Key{Owner: r.block.columnOwner, Item: ref.offset}
}

// decodeValues fills the values of dst, whose type and times are set.
func (r *Reader) decodeValues(dst *chunk.Samples, ref payloadRef, depth int) error {
	shareable := dst.Type == chunkenc.ValFloat && ref.size > minShared
	if shareable {
		if values := r.scratch.chunks().get(r.payloadKey(ref)); len(values) == dst.Len() {
			dst.Floats = append(dst.Floats[:0], values...)
			return nil
		}
	}
	stored, err := r.file.View(ref.offset, ref.size)
	if err != nil {
		return err
	}
	var base []float64
	if ref.hasBase {
		link := wire.NewReader(stored)
		baseRef := readLink(&link, ref.offset)
		if link.Err() != nil || depth == maxChain || dst.Type != chunkenc.ValFloat {
			return wire.ErrMalformed
		}
		rest := int64(link.Len())
		base, err = r.base(dst, baseRef, depth+1)
		if err != nil {
			return err
		}
		stored, err = r.file.View(ref.offset+ref.size-rest, rest)
		if err != nil {
			return err
		}
	}
	err = chunk.DecodeValues(dst, stored, base)
	if err == nil && shareable {
		r.scratch.chunks().put(r.payloadKey(ref), dst.Floats)
	}
	return err
}

// base returns the values of a base, valid until the next chunk is decoded. It
// may overwrite the values of scratch.
func (r *Reader) base(scratch *chunk.Samples, ref payloadRef, depth int) ([]float64, error) {
	if values := r.scratch.chunks().get(r.payloadKey(ref)); values != nil && ref.size > minShared {
		return values, nil
	}
	if err := r.decodeValues(scratch, ref, depth); err != nil {
		return nil, err
	}
	if ref.size > minShared {
		return r.scratch.chunks().get(r.payloadKey(ref)), nil
	}
	return slices.Clone(scratch.Floats), nil
}

func (r *Reader) columnInfo(number uint32) (*columnInfo, error) {
	if int(number) >= r.columns {
		return nil, wire.ErrMalformed
	}
	if n := number / columnsPerPage; r.page == nil || r.pageNumber != n {
		page, err := lru.Load(r.block.cache.columns, lru.Key{Owner: r.block.pageOwner, Item: int64(n)}, func() (columnPage, error) {
			stored, err := r.file.View(r.starts[sectionColumnPages]+r.pageOffsets[n], r.pageOffsets[n+1]-r.pageOffsets[n])
			if err != nil {
				return nil, err
			}
			return decodeColumnPage(stored, min(columnsPerPage, r.columns-int(n)*columnsPerPage))
		})
		if err != nil {
			return nil, err
		}
		r.page, r.pageNumber = page, n
	}
	return &r.page[number%columnsPerPage], nil
}

func (r *Reader) columnKey(number uint32) lru.Key {
	return lru.Key{Owner: r.block.columnOwner, Item: int64(number)}
}

func (r *Reader) column(number uint32) (column, error) {
	if r.times != nil && r.columnNumber == number {
		return r.times, nil
	}
	times, err := lru.Load(r.block.cache.columns, r.columnKey(number), func() (column, error) {
		info, err := r.columnInfo(number)
		if err != nil {
			return nil, err
		}
		stored, err := r.file.View(r.starts[sectionColumns]+info.offset, int64(info.size))
		if err != nil {
			return nil, err
		}
		return info.decode(stored)
	})
	if err == nil {
		r.times, r.columnNumber = times, number
	}
	return times, err
}
