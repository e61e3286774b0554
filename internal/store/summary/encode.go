package summary

import (
	"math"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The flags of a record, above those of its columns.
const (
	hasDrops = 1 << (columns + iota) // the series rises
	hasHistograms
)

// Base is the slots of a rising series. A later one with the same frame can be
// stored as its difference from that, as suits the buckets of a histogram.
type Base struct {
	values [slots][]float64
	flags  columnSet
}

func (b *Builder) rises() bool { return len(b.dropRanks)*intervalsPerDrop <= len(b.frame.numbers) }

// AsBase returns the finished series, stored as e, as a Base, or nil if it cannot be one.
func (b *Builder) AsBase(e *Encoded) *Base {
	if e.flags&hasDrops == 0 {
		return nil
	}
	base := &Base{flags: e.flags}
	for slot := range base.values {
		base.values[slot] = slices.Clone(b.values[slot])
	}
	return base
}

// less returns the series' slots less those of a base, or nil if adding those
// back would not give the same bits.
func (b *Builder) less(base *Base) *Base {
	rest := new(Base)
	for slot := range rest.values {
		rest.values[slot] = make([]float64, len(b.values[slot]))
		for i, v := range b.values[slot] {
			difference := v - base.values[slot][i]
			if math.Float64bits(difference+base.values[slot][i]) != math.Float64bits(v) {
				return nil
			}
			rest.values[slot][i] = difference
		}
	}
	return rest
}

// Encoded is a record that is about to be stored.
type Encoded struct {
	// Base is the index of the base that it was encoded against, or -1.
	Base int

	flags   columnSet
	opening []byte
	stored  [columns][]byte
	// optional lists the columns that it can do without, least useful last.
	// Dashboards often take the first few, its staples.
	optional []int
	staples  int
}

// Encode returns the finished series' record. bases must have its frame. The
// metric's name only tells what is likely to be asked of it.
func (b *Builder) Encode(metric string, bases []*Base) *Encoded {
	e := &Encoded{Base: -1, opening: wire.AppendInts(wire.AppendCount(nil, len(b.irregular)), b.irregular)}
	if b.histograms != nil {
		b.histograms.encode(e, &b.frame)
		return e
	}
	values := b.values
	e.flags, e.stored[slotLast] = 1<<slotLast, b.frame.encodeColumn(&values, slotLast)
	if b.rises() {
		e.flags |= hasDrops
		e.opening = wire.AppendInts(wire.AppendCount(e.opening, len(b.dropRanks)), b.dropRanks)
		e.opening = wire.AppendBytes(e.opening, codec.AppendFloats(nil, b.dropFroms, codec.Guides{}))
		b.chooseBase(e, &values, bases)
	}
	staples, extras := b.usefulColumns(metric)
	if e.Base >= 0 { // a slot is of no use without the base's
		lacking := func(column int) bool { return column < slots && !bases[e.Base].flags.has(column) }
		staples, extras = slices.DeleteFunc(staples, lacking), slices.DeleteFunc(extras, lacking)
	}
	e.optional, e.staples = slices.Concat(staples, extras), len(staples)
	for _, column := range e.optional {
		e.flags |= 1 << column
		e.stored[column] = b.frame.encodeColumn(&values, column)
	}
	return e
}

// usefulColumns lists those beside the last values, the most useful first.
func (b *Builder) usefulColumns(metric string) (staples, extras []int) {
	if !b.rises() {
		return []int{columnMax, columnMin, columnSum}, nil
	}
	staples = []int{slotFirst}
	if !b.Fine {
		extras = []int{slotMark15s, slotMark5m, slotBeforeLast, slotMark30s, slotMark1m}
	}
	if !IsCounterName(metric) {
		extras = slices.Insert(extras, 0, columnSum)
		if len(b.dropRanks) > 0 { // it may be a gauge that seldom changes
			staples = append(staples, columnMax, columnMin)
		}
	}
	return staples, extras
}

// chooseBase subtracts from values the base that leaves the least, if one is worth decoding.
func (b *Builder) chooseBase(e *Encoded, values *[columns][]float64, bases []*Base) {
	toBeat := len(e.stored[slotLast])*4/5 - 8
	for i, base := range bases {
		rest := b.less(base)
		if rest == nil {
			continue
		}
		trial := *values
		copy(trial[:], rest.values[:])
		if stored := b.frame.encodeColumn(&trial, slotLast); len(stored) < toBeat {
			e.Base, e.stored[slotLast], *values, toBeat = i, stored, trial, len(stored)
		}
	}
}

// IsCounterName reports whether a metric is named as counters are.
func IsCounterName(metric string) bool {
	return slices.ContainsFunc([]string{"_total", "_sum", "_count", "_bucket"}, func(suffix string) bool { return strings.HasSuffix(metric, suffix) })
}

func (f *Frame) encodeColumn(values *[columns][]float64, column int) []byte {
	lasts := values[slotLast]
	switch {
	case column == slotLast:
		return codec.AppendFloats(nil, lasts, codec.Guides{Times: f.ranks[1:]})
	case column >= slots:
		return codec.AppendFloats(nil, values[column], codec.Guides{Base: lasts})
	}
	owned, anchors := make([]float64, 0, len(lasts)), make([]float64, 0, len(lasts))
	for i, v := range values[column] {
		if f.owns(column, i) {
			owned, anchors = append(owned, v), append(anchors, lasts[anchorOf(column, i)])
		}
	}
	return encodeNear(owned, anchors)
}

// anchorOf returns the interval whose last value is nearest to a slot of interval i.
func anchorOf(slot, i int) int {
	if slot == slotFirst {
		return max(i-1, 0)
	}
	return i
}

// Trim leaves out the least useful column, and reports whether there was one to
// spare. It takes a staple only if it must.
func (e *Encoded) Trim(must bool) bool {
	last := len(e.optional) - 1
	if last < 0 || last < e.staples && !must {
		return false
	}
	e.flags &^= 1 << e.optional[last]
	e.optional = e.optional[:last]
	return true
}

// LeastSize returns about the bytes that Trim leaves.
func (e *Encoded) LeastSize() int { return len(e.opening) + len(e.stored[slotLast]) }

// AppendTo appends the record.
func (e *Encoded) AppendTo(dst []byte) []byte {
	dst = append(wire.AppendCount(dst, int(e.flags)), e.opening...)
	for column, stored := range e.stored {
		if e.flags.has(column) {
			dst = wire.AppendBytes(dst, stored)
		}
	}
	return dst
}
