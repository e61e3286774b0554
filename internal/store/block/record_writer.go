package block

import (
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/gorilla"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	recordsStart = wire.HeaderSize
	// minShared is the payload size up to which a link saves nothing.
	minShared = 6
)

// recordWriter is the state of the series being written.
type recordWriter struct {
	metric  string
	start   recordStart
	entries []entry
	needs   extent
	gorilla gorilla.Sizer

	minTime, maxTime int64
	samples          int64
	otherBytes       int64 // of histograms
	// lowest is the first timestamp that the next chunk takes by default.
	lowest int64
	// lastRuns are the runs of the last entry, if that implies its rows only
	// as long as it stays the last.
	lastRuns []byte

	buf, pending, spare chunk.Samples
	payload, rival      []byte
}

// Add writes a series. Series must come in label order; one without samples is skipped.
func (w *Writer) Add(ls labels.Labels, src chunk.Source) error {
	r := w.record
	*r = recordWriter{
		metric: ls.Get(model.MetricNameLabel), start: recordStart{offset: w.out.Offset()}, entries: r.entries[:0], needs: noExtent,
		buf: r.buf, pending: r.pending, spare: r.spare, payload: r.payload, rival: r.rival,
	}
	r.pending.Reset()
	w.columns.startSeries(ls)
	w.pool.startSeries()
	if err := w.cutChunks(src); err != nil || r.samples == 0 {
		return err
	}
	r.payload = appendDirectory(r.payload[:0], r.entries, r.start)
	w.out.Append(r.payload)
	if err := w.out.Err(); err != nil {
		return fmt.Errorf("write %s: %w", w.path, err)
	}
	size := w.out.Offset() - r.start.offset
	if err := w.summaries.endSeries(r.metric, r.start.offset, size, w.RecordBytes()+w.columns.store.spill.size()); err != nil {
		return fmt.Errorf("write %s: %w", w.path, err)
	}
	w.costs.add(r.metric, r.samples, size)
	m := &w.meta
	m.MinTime, m.MaxTime = min(m.MinTime, r.minTime), max(m.MaxTime, r.maxTime)
	m.Series, m.Samples = m.Series+1, m.Samples+r.samples
	m.GorillaBytes, m.ChunkBytes = m.GorillaBytes+r.gorilla.Bytes(), m.ChunkBytes+size-r.otherBytes
	return w.index.Add(ls, index.Entry{MinTime: r.minTime, MaxTime: r.maxTime, Column: r.start.column, Size: size})
}

func (w *Writer) cutChunks(src chunk.Source) error {
	r := w.record
	buckets := 0
	for {
		batch, err := src.Next(&r.buf)
		if err != nil {
			return err
		}
		if batch == nil || batch.Type != r.pending.Type {
			if err := w.drain(r.pending.Len()); err != nil || batch == nil {
				return err
			}
			buckets = 0
		}
		for at := 0; at < batch.Len(); {
			part := batch.Slice(at, min(batch.Len(), at+w.chunking.lookahead-r.pending.Len()))
			if batch.Type != chunkenc.ValFloat {
				part = batch.Slice(at, at+1)
				buckets += bucketCount(&part)
			}
			r.pending.Append(&part)
			at += part.Len()
			switch {
			case buckets >= w.chunking.buckets:
				err = w.drain(w.chunking.cutWide(r.pending.Times))
				buckets = bucketCount(&r.pending)
			case r.pending.Len() == w.chunking.lookahead:
				err = w.writeChunk(r.pending.Len(), false)
				buckets = bucketCount(&r.pending)
			}
			if err != nil {
				return err
			}
		}
	}
}

func bucketCount(s *chunk.Samples) (n int) {
	for _, h := range s.Histograms {
		n += len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.CustomValues)
	}
	for _, h := range s.FloatHistograms {
		n += len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.CustomValues)
	}
	return n
}

// drain writes the first n pending samples.
func (w *Writer) drain(n int) (err error) {
	pending := &w.record.pending
	for rest := pending.Len() - n; err == nil && pending.Len() > rest; {
		err = w.writeChunk(pending.Len()-rest, true)
	}
	return err
}

// writeChunk writes as many of the first n pending samples as go into one column.
func (w *Writer) writeChunk(n int, final bool) error {
	r := w.record
	times := r.pending.Times[:n]
	p, err := w.columns.place(times, w.chunking.cut(times, final))
	if err != nil {
		return fmt.Errorf("write %s: %w", w.path, err)
	}
	s, rest := r.pending.Slice(0, p.count), r.pending.Slice(p.count, r.pending.Len())
	if err := r.checkOrder(s.Times); err != nil {
		return err
	}
	e := entry{typ: s.Type, column: p.column, runs: r.listedRuns(&p), starts: chunk.AppendStarts(nil, &s)}
	if s.Type == chunkenc.ValFloat {
		r.gorilla.Add(s.Times, s.Floats)
		err = w.writeFloats(&e, &s, rowsKey{w.number, p.column, string(p.runs)})
	} else {
		err = w.writeHistograms(&e, &s)
	}
	w.summaries.observe(&s)
	r.entries, r.samples, r.maxTime = append(r.entries, e), r.samples+int64(p.count), s.Times[p.count-1]
	r.spare.Reset()
	r.spare.Append(&rest)
	r.pending, r.spare = r.spare, r.pending
	return err
}

// checkOrder keeps a faulty source from producing a block that cannot be read.
func (r *recordWriter) checkOrder(times []int64) error {
	previous := r.maxTime
	for i, t := range times {
		if t <= previous && (i > 0 || r.samples > 0) {
			return fmt.Errorf("metric %s: timestamp %d follows %d", r.metric, t, previous)
		}
		previous = t
	}
	return nil
}

// listedRuns returns nil if a reader would find the chunk's rows unaided: all
// of its column after the previous chunk's column and within the series' lifetime.
func (r *recordWriter) listedRuns(p *placement) []byte {
	if r.samples == 0 {
		r.minTime, r.start.column = p.times[p.from], p.column
		r.lowest = r.minTime
	} else if r.lastRuns != nil {
		r.entries[len(r.entries)-1].runs = r.lastRuns
	}
	from, to := p.times.span(r.lowest, math.MaxInt64)
	r.lowest, r.lastRuns = lowestAfter(p.times[len(p.times)-1]), nil
	if p.runCount > 1 || from != p.from {
		return p.runs
	}
	if from+p.count < to {
		r.lastRuns = p.runs
	}
	return nil
}

func lowestAfter(columnEnd int64) int64 { return min(columnEnd, math.MaxInt64-1) + 1 }

func (w *Writer) writePayload(payload []byte, hasBase bool) payloadRef {
	ref := payloadRef{w.out.Offset(), int64(len(payload)), hasBase}
	w.out.Append(payload)
	w.valueBytes += ref.size
	return ref
}

func (w *Writer) writeHistograms(e *entry, s *chunk.Samples) (err error) {
	r := w.record
	r.payload, err = w.chunking.appendValues(r.payload[:0], s, nil)
	if err != nil {
		return err
	}
	e.payload = w.writePayload(r.payload, false)
	r.otherBytes += e.payload.size
	return nil
}

// writeFloats stores values as a copy, against a base or alone, whichever is smallest.
func (w *Writer) writeFloats(e *entry, s *chunk.Samples, rows rowsKey) (err error) {
	r := w.record
	if w.draft {
		r.payload = codec.AppendDraftFloats(r.payload[:0], s.Floats)
		e.payload = w.writePayload(r.payload, false)
		return nil
	}
	inReach := func(c *candidate) bool {
		needs := r.needs.with(c)
		return needs.to-needs.from <= reach(len(r.entries)+1)
	}
	key := w.pool.keyOf(rows, s.Floats)
	if same := w.pool.equal(key, s.Floats); same != nil && inReach(same) {
		w.pool.promote(same)
		e.payload, e.copied, r.needs = same.payload, true, r.needs.with(same)
		return nil
	}
	r.payload, err = w.chunking.appendValues(r.payload[:0], s, nil)
	if err != nil || len(r.payload) <= minShared {
		e.payload = w.writePayload(r.payload, false)
		return err
	}
	c := &candidate{key: key, profile: newProfile(s.Floats), metric: r.metric, chainStart: w.out.Offset()}
	base, err := w.tryBases(c, s, inReach)
	usesBase := base != nil
	if usesBase {
		r.needs, c.chainStart = r.needs.with(base), base.chainStart
		c.chainWork, _ = base.linkCost(r.metric)
	}
	e.payload = w.writePayload(r.payload, usesBase)
	c.payload = e.payload
	w.pool.add(c)
	return err
}

// tryBases returns the base that makes the record's payload smallest, by enough
// to be worth decoding, and leaves that payload. It returns nil if there is none.
func (w *Writer) tryBases(c *candidate, s *chunk.Samples, usable func(*candidate) bool) (best *candidate, err error) {
	r := w.record
	alone := float64(len(r.payload))
	toBeat := alone
	var tried []*candidate
	untried := func(other *candidate) bool { return usable(other) && !slices.Contains(tried, other) }
	for len(tried) < w.chunking.bases {
		base := w.pool.best(c, 8*alone, w.chunking.chainWork, untried)
		if base == nil {
			break
		}
		tried = append(tried, base)
		r.rival, err = w.chunking.appendValues(appendLink(r.rival[:0], base.payload, w.out.Offset()), s, w.pool.valuesOf(base))
		if err != nil {
			return nil, err
		}
		_, saving := base.linkCost(r.metric)
		if cost := float64(len(r.rival)) + saving*alone; cost < toBeat {
			best, toBeat, r.payload, r.rival = base, cost, r.rival, r.payload
		}
	}
	return best, nil
}
