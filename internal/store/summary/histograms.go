package summary

import (
	"cmp"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A series of native histograms is summarised as if its sum and each of its
// counts, its lines, were counters of their own. That serves rate and increase.
// An interval in which they do anything but rise is left to the chunks.

// maxLineValues bounds the lines times the intervals, and so the memory that a summary takes.
const maxLineValues = 1 << 20

// histogramSlots are the only ones that histograms have.
var histogramSlots = [...]int{slotLast, slotFirst, slotMark5m}

// histogramLines is the part of a Builder that takes histograms.
type histogramLines struct {
	// scale is that of the first histogram, and layout that of the latest with that scale.
	scale, layout histenc.Layout
	// lineOf numbers the counts from 1, as line 0 is the sum. layoutLines has those of layout.
	lineOf      map[histenc.CellID]int
	layoutLines []int
	values      [][columns][]float64

	// The interval that is not yet complete has rows, which end at ends.
	rows      []float64
	ends      []int
	irregular bool
	previous  []float64
	cells     []int64
}

func (h *histogramLines) add(s *chunk.Samples, i int) {
	var flat histenc.Flat
	isFloat := s.Type == chunkenc.ValFloatHistogram
	if isFloat {
		flat = histenc.Flatten(h.cells[:0], nil, s.FloatHistograms[i])
	} else {
		flat = histenc.Flatten(h.cells[:0], s.Histograms[i], nil)
	}
	h.cells = flat.Cells
	if h.lineOf == nil {
		h.scale, h.lineOf = flat.Layout, map[histenc.CellID]int{}
		h.scale.CustomValues = slices.Clone(flat.CustomValues)
	}
	if !flat.SameScale(&h.scale) || flat.Hint == histogram.GaugeType || flat.Hint == histogram.CounterReset || !flat.IsPlain(isFloat) || isIrregular(flat.Sum) {
		h.irregular, h.previous = true, h.previous[:0]
		return
	}
	if h.layoutLines == nil || !flat.SameCells(&h.layout) {
		h.setLayout(flat.Layout)
	}
	start := len(h.rows)
	h.rows = append(h.rows, make([]float64, 1+len(h.lineOf))...)
	row := h.rows[start:]
	row[0] = flat.Sum
	for cell, line := range h.layoutLines {
		row[line] = histenc.CellValue(flat.Cells[cell], isFloat)
	}
	for line := 1; line < len(h.previous); line++ {
		h.irregular = h.irregular || row[line] < h.previous[line]
	}
	h.ends, h.previous = append(h.ends, len(h.rows)), append(h.previous[:0], row...)
}

func (h *histogramLines) setLayout(l histenc.Layout) {
	l.Spans, l.CustomValues = [2][]histogram.Span{slices.Clone(l.Spans[0]), slices.Clone(l.Spans[1])}, h.scale.CustomValues
	h.layout, h.layoutLines = l, h.layoutLines[:0]
	for _, id := range l.CellIDs() {
		if h.lineOf[id] == 0 {
			h.lineOf[id] = len(h.lineOf) + 1
		}
		h.layoutLines = append(h.layoutLines, h.lineOf[id])
	}
}

// isTooLarge reports whether the lines, with one more interval than so many, pass their bound.
func (h *histogramLines) isTooLarge(intervals int) bool {
	return len(h.lineOf)*(intervals+1) > maxLineValues || len(h.rows) > maxLineValues
}

// closeInterval keeps the slots of the frame's last interval, and reports whether that is regular.
func (h *histogramLines) closeInterval(f *Frame) (regular bool) {
	i := len(f.numbers) - 1
	for len(h.values) <= len(h.lineOf) {
		var zeros [columns][]float64
		for _, slot := range histogramSlots {
			zeros[slot] = make([]float64, i)
		}
		h.values = append(h.values, zeros)
	}
	for _, slot := range histogramSlots {
		var row []float64
		if at := int(f.cells[slot][i].row); !h.irregular && at > 0 {
			row = h.rows[h.ends[at-1]:h.ends[at]]
		} else if !h.irregular {
			row = h.rows[:h.ends[0]]
		}
		for line := range h.values {
			var v float64
			if line < len(row) {
				v = row[line]
			} else if h.irregular && i > 0 { // nothing reads it, so it is whatever costs least
				v = h.values[line][slotLast][i-1]
			}
			h.values[line][slot] = append(h.values[line][slot], v)
		}
	}
	regular, h.rows, h.ends, h.irregular = !h.irregular, h.rows[:0], h.ends[:0], false
	return regular
}

// encode adds to a record the layout that has all buckets, and the lines in its order.
func (h *histogramLines) encode(e *Encoded, f *Frame) {
	ids := slices.SortedFunc(maps.Keys(h.lineOf), func(a, b histenc.CellID) int { return cmp.Or(a.Side-b.Side, cmp.Compare(a.Index, b.Index)) })
	layout, lines := histenc.Layout{Schema: h.scale.Schema, ZeroThreshold: h.scale.ZeroThreshold, CustomValues: h.scale.CustomValues}, []int{0}
	var next [2]int64
	for _, id := range ids {
		lines = append(lines, h.lineOf[id])
		if id.Side < 0 {
			continue
		}
		spans := layout.Spans[id.Side]
		if len(spans) == 0 || id.Index != next[id.Side] {
			spans = append(spans, histogram.Span{Offset: int32(id.Index - next[id.Side])})
		}
		spans[len(spans)-1].Length++
		layout.Spans[id.Side], next[id.Side] = spans, id.Index+1
		layout.Buckets[id.Side]++
	}
	e.flags, e.opening = hasHistograms, histenc.AppendLayout(e.opening, &layout)
	e.optional, e.staples = []int{slotFirst, slotMark5m}, 1
	for _, slot := range histogramSlots {
		e.flags |= 1 << slot
		for _, line := range lines {
			e.stored[slot] = wire.AppendBytes(e.stored[slot], f.encodeColumn(&h.values[line], slot))
		}
	}
}

// HasHistograms reports whether the record is that of native histograms.
func (r *Record) HasHistograms() bool { return r.flags&hasHistograms != 0 }

// decodeLines decodes each line as a record of its own.
func (r *Record) decodeLines() error {
	n := 1 + r.layout.CellCount()
	if n > histenc.FixedCells+1+maxLineValues/len(r.plan.frame.numbers) {
		return wire.ErrMalformed
	}
	r.lines = slices.Grow(r.lines[:0], n)[:n]
	var stored [slots]wire.Reader
	for slot := range stored {
		stored[slot] = wire.NewReader(r.stored[slot])
	}
	for i := range r.lines {
		line := &r.lines[i]
		line.plan, line.needed = r.plan, r.needed
		for slot := range stored {
			if r.needed.has(slot) {
				line.stored[slot] = stored[slot].Bytes()
			}
			if stored[slot].Err() != nil {
				return wire.ErrMalformed
			}
		}
		if err := line.decodeColumns(); err != nil {
			return err
		}
	}
	return nil
}

// histogramsAt returns those of some picks. They have every bucket that the series ever has.
func (r *Record) histogramsAt(picks []pick) []histogram.FloatHistogram {
	n, positive, l := len(r.lines), r.layout.Buckets[0], &r.layout
	values, out := make([]float64, n*len(picks)), make([]histogram.FloatHistogram, len(picks))
	for line := range r.lines {
		for i, p := range picks {
			values[i*n+line] = r.lines[line].ownValue(int(p.slot), int(p.interval))
		}
	}
	for i := range out {
		row := values[i*n:][:n:n]
		buckets := row[1+histenc.FixedCells:]
		out[i] = histogram.FloatHistogram{
			Schema: l.Schema, ZeroThreshold: l.ZeroThreshold, CustomValues: l.CustomValues, Sum: row[0], Count: row[1], ZeroCount: row[2],
			PositiveSpans: l.Spans[0], NegativeSpans: l.Spans[1], PositiveBuckets: buckets[:positive:positive], NegativeBuckets: buckets[positive:],
		}
	}
	return out
}
