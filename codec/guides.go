package codec

import "math"

// Guides are columns that the decoder will have before it decodes this one,
// and that the encoder may predict from. Each is nil or as long as the column.
// Decoding needs the guides that encoding was given.
type Guides struct {
	// Times are the values' timestamps. Counters grow with elapsed time.
	Times []int64
	// Base is a related column, such as the neighbouring bucket of a histogram.
	Base []float64
}

// guideView is the guides as a stage sees them, after earlier stages have
// taken values out.
type guideView struct {
	Guides
	rows []int64 // the rows that are left, or nil for all
}

// subset returns the view of the given rising positions.
func (s *scratch) subset(g guideView, positions []int64) guideView {
	if g.rows != nil {
		rows := s.ints.take(len(positions))
		lookUp(rows, g.rows, positions)
		positions = rows
	}
	g.rows = positions
	return g
}

func (g Guides) has(guide int) bool {
	return guide == guideTimes && g.Times != nil || guide == guideBase && g.Base != nil
}

// baseOf returns the base's values in the rows of the view.
func (s *scratch) baseOf(g guideView) []float64 {
	if g.rows == nil {
		return g.Base
	}
	base := s.floats.take(len(g.rows))
	lookUp(base, g.Base, g.rows)
	return base
}

// steps returns a guide's n changes from each row of the view to the next.
func (s *scratch) steps(g guideView, guide, n int) []float64 {
	if !g.has(guide) {
		return nil
	}
	steps := s.floats.take(n)
	if guide == guideBase {
		base := s.baseOf(g)[:n+1]
		for i := range steps {
			steps[i] = base[i+1] - base[i]
			if !isFinite(steps[i]) {
				steps[i] = 0
			}
		}
		return steps
	}
	times := g.Times
	if g.rows != nil {
		times = s.ints.take(len(g.rows))
		lookUp(times, g.Times, g.rows)
	}
	times = times[:n+1]
	for i := range steps {
		steps[i] = float64(times[i+1] - times[i])
	}
	return steps
}

func (g Guides) fit(n int) bool {
	return (g.Times == nil || len(g.Times) == n) && (g.Base == nil || len(g.Base) == n)
}

func isFinite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

func sameBits(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }
