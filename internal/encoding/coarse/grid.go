package coarse

import "math"

// grid is the multiples of a decimal step: some units of a power of ten.
type grid struct {
	unit  Rung
	units float64
}

func (g grid) step() float64 { return g.times(1) }

func (g grid) times(steps float64) float64 { return g.unit.Times(steps * g.units) }

// Decade returns the power of ten at or below a rung.
func (r Rung) Decade() Rung { return max(r-(r-LowestRung)%3, LowestRung) }

// fineUnits is how many of the values' own steps make a step that need not heed them.
const fineUnits = 100

// widestGrid returns the grid with the largest step that moves values by at
// most so much. If they have a step of their own, it can be one of those
// larger, as none lies halfway.
func widestGrid(values []float64, most float64) grid {
	unit := RungWithin(most / 5).Decade()
	own, found := gridOf(values, RungWithin(most/fineUnits).Decade())
	if !found {
		return grid{unit, math.Floor(2 * most / unit.Step())}
	}
	return grid{own.unit, own.units * (2*math.Floor(most/own.step()) + 1)}
}

// gridOf returns the widest grid that the finite values lie on, if they are
// whole numbers or multiples of a power of ten.
func gridOf(values []float64, unit Rung) (_ grid, found bool) {
	unit = min(unit, 0)
	var common uint64
	for i, v := range values {
		if !Finite(v) || i > 0 && v == values[i-1] {
			continue
		}
		units := math.RoundToEven(math.Abs(v) / unit.Step())
		if units >= maxSteps || unit.Times(units) != math.Abs(v) {
			return grid{}, false
		}
		for rest := uint64(units); rest != 0 && common != 1; {
			common, rest = rest, common%rest
		}
	}
	return grid{unit, float64(common)}, common > 0
}
