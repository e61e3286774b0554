package codec

import "math"

// staleMarker is the NaN with which Prometheus ends a series.
const staleMarker = 0x7ff0000000000002

// commonNonFinite have codes of two bits. Code 3 is followed by any pattern.
var commonNonFinite = [3]uint64{staleMarker, 0x7ff8000000000001, 0x7ff0000000000000}

// splitFinite returns the positions of the finite and the other values, or
// nil twice if all are finite.
func (s *scratch) splitFinite(values []float64) (finite, other []int64) {
	count := 0
	for _, v := range values {
		count += int(bit(!isFinite(v)))
	}
	if count == 0 {
		return nil, nil
	}
	finite, other = s.ints.take(len(values) - count)[:0], s.ints.take(count)[:0]
	for i, v := range values {
		if isFinite(v) {
			finite = append(finite, int64(i))
		} else {
			other = append(other, int64(i))
		}
	}
	return finite, other
}

func (e *batchEncoder) writeNonFinite(values []float64, positions []int64) {
	e.writePositions(e.planPositions(positions))
	var differs model
	var previous uint64
	for _, at := range positions {
		pattern := math.Float64bits(values[at])
		e.decision(&differs, bit(pattern != previous))
		if pattern == previous {
			continue
		}
		code := 0
		for code < len(commonNonFinite) && commonNonFinite[code] != pattern {
			code++
		}
		e.raw(uint64(code), 2)
		if code == len(commonNonFinite) {
			e.raw(pattern, 64)
		}
		previous = pattern
	}
}

// readNonFinite sets those values of dst and returns the positions of the rest.
func (d *batchDecoder) readNonFinite(dst []float64) (finite []int64) {
	positions := d.readPositions(len(dst), 0)
	finite = d.ints.take(len(dst) - len(positions))[:0]
	var differs model
	var pattern uint64
	for i := range dst {
		if len(positions) == 0 || positions[0] != int64(i) {
			finite = append(finite, int64(i))
			continue
		}
		if d.decision(&differs) == 1 {
			if code := d.raw(2); code < uint64(len(commonNonFinite)) {
				pattern = commonNonFinite[code]
			} else {
				pattern = d.raw(64)
			}
		}
		dst[i], positions = math.Float64frombits(pattern), positions[1:]
	}
	return finite
}
