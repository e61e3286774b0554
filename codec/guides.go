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

// steps returns a guide's n changes from each row of the view to the next.
func (s *scratch) steps(g guideView, guide, n int) []float64 {
	if guide == guideTimes && g.Times == nil || guide == guideBase && g.Base == nil {
		return nil
	}
	steps := s.floats.take(n)
	for i := range steps {
		from, to := int64(i), int64(i+1)
		if g.rows != nil {
			from, to = g.rows[i], g.rows[i+1]
		}
		if guide == guideTimes {
			steps[i] = float64(g.Times[to] - g.Times[from])
			continue
		}
		steps[i] = g.Base[to] - g.Base[from]
		if !isFinite(steps[i]) {
			steps[i] = 0
		}
	}
	return steps
}

func (g Guides) fit(n int) bool {
	return (g.Times == nil || len(g.Times) == n) && (g.Base == nil || len(g.Base) == n)
}

func isFinite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

func sameBits(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }
