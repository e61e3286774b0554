package codec

import (
	"encoding/binary"
	"math"
)

// The first byte of a float column: a form in the low two bits, then flags.
// A column of zeros has no bytes at all.
const (
	formConstant = iota
	formPipeline
	formStream
	formCoarse
	formMask = 3

	endsStale = 1 << 2 // the last value is the stale marker and is not coded

	// formPipeline: the stages in use.
	hasRepeats    = 1 << 3
	hasNonFinite  = 1 << 4
	hasDictionary = 1 << 5

	// formConstant: the upper five bits are the decimal places, or rawConstant.
	placesShift = 3
	rawConstant = 31
)

// AppendFloats appends the batch DeXOR encoding of values to dst. Their number
// is not stored. The result is at most one byte longer than the bits of stream
// DeXOR. Columns of a few thousand values compress best for the time spent.
// It panics if a guide has another length than values.
func AppendFloats(dst []byte, values []float64, guides Guides) []byte {
	return appendFloats(dst, values, guides, false)
}

// appendSmallest gives up no bits for faster decoding. Coarse values have few, so each counts.
func appendSmallest(dst []byte, values []float64, guides Guides) []byte {
	return appendFloats(dst, values, guides, true)
}

func appendFloats(dst []byte, values []float64, guides Guides, smallest bool) []byte {
	mustFit(guides, len(values))
	if len(values) == 0 {
		return dst
	}
	s := getScratch()
	defer s.release()
	s.smallest = smallest
	var flags byte
	coded := values
	if n := len(values) - 1; n > 0 && math.Float64bits(values[n]) == staleMarker {
		flags, coded, guides = endsStale, values[:n], guides.first(n)
	}
	start := len(dst)
	if rows := s.changedRows(coded); len(rows) == 1 {
		dst = appendConstant(dst, flags, coded[0])
	} else {
		manyRepeats := 4*len(rows) <= 3*len(coded)
		dst = s.appendPipeline(dst, flags, coded, rows, guides, manyRepeats)
		// Between few repeats and few changes, only a trial tells which way is shorter.
		if smallest && len(rows) < len(coded) && 16*len(rows) > len(coded) {
			dst = shorter(dst, start, s.appendPipeline(nil, flags, coded, rows, guides, !manyRepeats))
		}
	}
	// Stream DeXOR takes at least two bits a value.
	if 4*(len(dst)-start-1) <= len(values) {
		return dst
	}
	s.stream.Reset()
	for _, v := range values {
		s.stream.Append(v)
	}
	if 1+(s.stream.BitLen()+7)/8 < len(dst)-start {
		return s.stream.out.appendTo(append(dst[:start], formStream))
	}
	return dst
}

// DecodeFloats fills dst, which must be as long as the encoded column, from src.
func DecodeFloats(dst []float64, src []byte, guides Guides) error {
	if len(src) == 0 {
		clear(dst)
		return nil
	}
	flags, body := src[0], src[1:]
	if len(dst) <= int(bit(flags&endsStale != 0)) || !guides.fit(len(dst)) {
		return ErrCorrupt
	}
	if n := len(dst) - 1; flags&endsStale != 0 {
		dst[n] = math.Float64frombits(staleMarker)
		dst, guides = dst[:n], guides.first(n)
	}
	switch {
	case flags&formMask == formConstant:
		return decodeConstant(dst, int(flags>>placesShift), body)
	case flags&formMask == formPipeline && flags < hasDictionary<<1:
		d := batchDecoder{newRangeDecoder(body), getScratch()}
		defer d.release()
		d.readPipeline(dst, flags, guides)
		return d.finish()
	case flags == formStream:
		return decodeStream(dst, body)
	case flags&formMask == formCoarse:
		return decodeCoarse(dst, flags, body, guides)
	}
	return ErrCorrupt
}

func (g Guides) first(n int) Guides {
	return Guides{g.Times[:min(n, len(g.Times))], g.Base[:min(n, len(g.Base))]}
}

func appendConstant(dst []byte, flags byte, v float64) []byte {
	if flags == 0 && math.Float64bits(v) == 0 {
		return dst
	}
	digits, tail, ok := toDecimal(v, 0)
	if tail > 0 {
		digits, tail = toInt(v), 0
	}
	if ok && magnitude(digits) < 1<<48 && sameBits(fromDecimal(digits, tail), v) {
		return binary.AppendVarint(append(dst, flags|byte(-tail)<<placesShift), digits)
	}
	return binary.BigEndian.AppendUint64(append(dst, flags|rawConstant<<placesShift), math.Float64bits(v))
}

func decodeConstant(dst []float64, places int, body []byte) error {
	if places == rawConstant && len(body) == 8 {
		fill(dst, math.Float64frombits(binary.BigEndian.Uint64(body)))
		return nil
	}
	digits, n := binary.Varint(body)
	if n <= 0 || n != len(body) || places > maxPlaces {
		return ErrCorrupt
	}
	fill(dst, fromDecimal(digits, -places))
	return nil
}

func decodeStream(dst []float64, body []byte) error {
	r := bitReader{buf: body}
	var state streamState
	for i := range dst {
		var ok bool
		dst[i], ok = state.decode(&r, StreamOptions{})
		if !ok {
			return ErrCorrupt
		}
	}
	if !r.atEnd() {
		return ErrCorrupt
	}
	return nil
}

func (s *scratch) appendPipeline(dst []byte, flags byte, values []float64, changed []int64, guides Guides, dropRepeats bool) []byte {
	start := len(dst)
	e := batchEncoder{newRangeEncoder(append(dst, 0)), s}
	flags |= formPipeline | e.writePipeline(values, changed, guides, dropRepeats)
	dst = e.finish()
	dst[start] = flags
	return dst
}

// writePipeline returns the flags of the stages that it used.
func (e *batchEncoder) writePipeline(values []float64, changed []int64, guides Guides, dropRepeats bool) (flags byte) {
	view := guideView{Guides: guides}
	keepOnly := func(positions []int64) {
		kept := e.floats.take(len(positions))
		lookUp(kept, values, positions)
		values, view = kept, e.subset(view, positions)
	}
	if dropRepeats {
		flags |= hasRepeats
		e.writeChanges(values, changed, guides.Base)
		keepOnly(changed)
	}
	if finite, other := e.splitFinite(values); other != nil {
		flags |= hasNonFinite
		e.writeNonFinite(values, other)
		keepOnly(finite)
	}
	if len(values) > 0 {
		p := e.planFinite(values, view)
		e.writeFinite(p)
		if p.indexes != nil {
			flags |= hasDictionary
		}
	}
	return flags
}

func (d *batchDecoder) readPipeline(dst []float64, flags byte, guides Guides) {
	view, changed := guideView{Guides: guides}, dst
	if flags&hasRepeats != 0 {
		view.rows = d.readChanges(len(dst), guides.Base)
		changed = d.floats.take(len(view.rows))
	}
	if flags&hasNonFinite == 0 {
		d.readFinite(changed, view, flags&hasDictionary != 0)
	} else if positions := d.readNonFinite(changed); len(positions) > 0 {
		finite := d.floats.take(len(positions))
		d.readFinite(finite, d.subset(view, positions), flags&hasDictionary != 0)
		for i, at := range positions {
			changed[at] = finite[i]
		}
	}
	if flags&hasRepeats != 0 {
		spread(dst, changed, view.rows)
	}
}
