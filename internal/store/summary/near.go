package summary

import (
	"math"
	"math/bits"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A near column stores values that each lie close to a known one, their anchor:
// as a distance in decimal steps, and a correction to the bits that this gives.

const maxPlaces = 15

// stepping is twice the decimal places, plus one if steps are taken from the
// anchor as it is. That suits sums of floats, which drift off the decimals.
type stepping uint8

func (s stepping) scale() float64 { return math.Pow10(int(s >> 1)) }

func (s stepping) move(anchor float64, steps int64) float64 {
	switch {
	case steps == 0:
		return anchor
	case s&1 == 1:
		return anchor + float64(steps)/s.scale()
	}
	return (math.RoundToEven(float64(anchor*s.scale())) + float64(steps)) / s.scale()
}

func (s stepping) measure(anchor, v float64) (steps, correction int64) {
	if distance := float64((v - anchor) * s.scale()); math.Abs(distance) < 1<<53 && math.Abs(anchor) < 1e100 {
		steps = int64(math.RoundToEven(distance))
	}
	return steps, int64(math.Float64bits(v) - math.Float64bits(s.move(anchor, steps)))
}

func chooseStepping(values, anchors []float64) (best stepping) {
	length := func(n int64) int { return bits.Len64(uint64(max(n, -n))) }
	// Values that equal their anchors cost nothing in any stepping.
	var moved []int
	for i := range values {
		if values[i] != anchors[i] {
			moved = append(moved, i)
		}
	}
	bestCost := math.MaxInt
	for s := range stepping(2 * (maxPlaces + 1)) {
		cost, exact := 0, true
		for at := 0; at < len(moved); at += len(moved)/32 + 1 {
			steps, correction := s.measure(anchors[moved[at]], values[moved[at]])
			cost += length(steps)
			if correction != 0 {
				cost, exact = cost+2+length(correction), false
			}
		}
		if cost < bestCost {
			best, bestCost = s, cost
		}
		if exact {
			break
		}
	}
	return best
}

// encodeNear returns no bytes if all values equal their anchors.
func encodeNear(values, anchors []float64) []byte {
	s := chooseStepping(values, anchors)
	steps, corrections := make([]int64, len(values)), make([]int64, len(values))
	var differ int64
	for i, v := range values {
		steps[i], corrections[i] = s.measure(anchors[i], v)
		differ |= steps[i] | corrections[i]
	}
	if differ == 0 {
		return nil
	}
	stored := wire.AppendBytes([]byte{byte(s)}, codec.AppendInts(nil, steps, codec.Guides{}))
	return codec.AppendInts(stored, corrections, codec.Guides{})
}

type nearColumn struct {
	stepping           stepping
	steps, corrections []int64
}

func (c *nearColumn) decode(stored []byte, n int) error {
	var steps, corrections []byte
	if len(stored) > 0 {
		r := wire.NewReader(stored)
		c.stepping, steps = stepping(r.Byte()), r.Bytes()
		corrections = r.Take(r.Len())
		if r.Err() != nil || c.stepping>>1 > maxPlaces {
			return wire.ErrMalformed
		}
	}
	c.steps, c.corrections = resized(c.steps, n), resized(c.corrections, n)
	if err := codec.DecodeInts(c.steps, steps, codec.Guides{}); err != nil {
		return err
	}
	return codec.DecodeInts(c.corrections, corrections, codec.Guides{})
}

func (c *nearColumn) value(i int, anchor float64) float64 {
	return math.Float64frombits(math.Float64bits(c.stepping.move(anchor, c.steps[i])) + uint64(c.corrections[i]))
}

func resized[T int64 | float64](buf []T, n int) []T {
	if cap(buf) < n {
		return make([]T, n)
	}
	return buf[:n]
}
