package head

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Samples returns what a series of Select has from mint to maxt inclusive.
func (h *Head) Samples(ctx context.Context, id uint32, mint, maxt int64) chunk.Source {
	return &seriesSource{ctx: ctx, bounds: h.sortBounds, head: h, id: id, wanted: timespan.Of(mint, maxt)}
}

// appendSeries appends all the chunks of a series that has samples.
func (h *Head) appendSeries(dst []byte, id uint32) ([]byte, error) {
	p := h.pageOf(id)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.appendSeries(dst, uint8(id))
}

// seriesSource copies its series when it is first read.
type seriesSource struct {
	ctx    context.Context
	bounds sortBounds
	head   *Head // nil once that is done
	id     uint32
	wanted timespan.Span
	copied *copiedSeries // nil again at the end
	all    chunk.Source
	out    chunk.Samples
}

// copiedSeries is a Source of the chunks that are not late.
type copiedSeries struct {
	chunkDecoder
	bytes  []byte
	chunks []closedChunk
	next   int
}

// maxPooledSeries keeps one huge series from pinning its memory.
const maxPooledSeries = 1 << 20

var copies = sync.Pool{New: func() any { return new(copiedSeries) }}

func (s *seriesSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if s.head != nil {
		if err := s.start(buf); err != nil {
			return nil, err
		}
	}
	for s.all != nil {
		batch, err := s.all.Next(buf)
		if batch == nil || err != nil || batch.Times[0] > s.wanted.Max {
			s.finish()
			return nil, err
		}
		s.out = batch.Between(s.wanted.Min, s.wanted.Max)
		if s.out.Len() > 0 {
			return &s.out, nil
		}
	}
	return nil, nil
}

func (s *seriesSource) start(buf *chunk.Samples) (err error) {
	c := copies.Get().(*copiedSeries)
	c.bytes, err = s.head.appendSeries(c.bytes[:0], s.id)
	s.head, s.copied, c.next = nil, c, 0
	if err != nil {
		return err
	}
	c.chunks, err = appendChunks(c.chunks[:0], c.bytes, s.wanted)
	if err != nil {
		return err
	}
	late, err := s.sortLate(buf)
	if err != nil {
		return err
	}
	s.all = c
	if len(late) > 0 {
		// A chunk that is not late overwrites nothing, so all of those count as written first.
		s.all = chunk.Merge(slices.Insert(late, 0, chunk.Span{Source: c, MinTime: s.wanted.Min, MaxTime: s.wanted.Max})...)
	}
	return nil
}

func (s *seriesSource) finish() {
	if cap(s.copied.bytes) <= maxPooledSeries {
		copies.Put(s.copied)
	}
	s.copied, s.all = nil, nil
}

func (c *copiedSeries) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for c.next < len(c.chunks) {
		next := &c.chunks[c.next]
		c.next++
		if next.kind.isLate() {
			continue
		}
		if err := c.decode(buf, next); err != nil {
			return nil, err
		}
		return buf, nil
	}
	return nil, nil
}

// sortLate returns the wanted samples of the late chunks, as sorted spans in write order.
func (s *seriesSource) sortLate(buf *chunk.Samples) ([]chunk.Span, error) {
	c, sorter := s.copied, lateSorter{sortBounds: s.bounds}
	for i := range c.chunks {
		if !c.chunks[i].kind.isLate() {
			continue
		}
		if err := cmp.Or(s.ctx.Err(), c.decode(buf, &c.chunks[i])); err != nil {
			return nil, err
		}
		if buf.Type == chunkenc.ValFloat { // a histogram's reset hint may need the one before
			keepFloats(buf, s.wanted)
		}
		if err := sorter.add(s.ctx, buf); err != nil {
			return nil, err
		}
	}
	return sorter.sorted()
}

// keepFloats drops the floats, which are in any order, that are outside wanted.
func keepFloats(s *chunk.Samples, wanted timespan.Span) {
	kept := 0
	for i, t := range s.Times {
		if t < wanted.Min || wanted.Max < t {
			continue
		}
		s.Times[kept], s.Floats[kept] = t, s.Floats[i]
		if len(s.Starts) > 0 {
			s.Starts[kept] = s.Starts[i]
		}
		kept++
	}
	*s = s.Slice(0, kept)
}
