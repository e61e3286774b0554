package ageing

import (
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// A late sample of a counter can lie below the aged one before it, or above the
// one after, which would read as a reset. Where ageing explains that, the aged
// samples give way. The counter did not fall, so they only come nearer to what they were.

// reconcile takes the false resets out of the pending rows.
func (w *windows) reconcile() {
	p, mixed := &w.pending, false
	for row := 1; row < p.Len() && !mixed; row++ {
		mixed = isSeam(w.origins, p.priors, row)
	}
	switch {
	case !mixed:
	case p.Type == chunkenc.ValFloat:
		w.mend(p.Floats, 0, hintsOf(w.metric, model.MetricTypeUnknown), nil)
	default:
		eachGrid(p, func(g *grid) {
			moved, resets := false, w.resetsOf(g)
			for _, column := range append(slices.Clip(g.columns[1:]), g.sums) {
				moved = !g.isGauge && w.mend(column, g.from, namedCounter, resets) || moved
			}
			if moved {
				g.store(p)
			}
		})
	}
}

// resetsOf marks the rows at which a bucket is below that of the row before in its own part. That resets all buckets.
func (w *windows) resetsOf(g *grid) []bool {
	resets, lastRows := make([]bool, len(g.rows)), map[*layer]int{}
	for row := range resets {
		origin := w.origins[g.from+row]
		if previous, continues := lastRows[origin]; continues {
			resets[row] = slices.ContainsFunc(g.columns, func(column []float64) bool { return column[row] < column[previous] })
		}
		lastRows[origin] = row
	}
	return resets
}

// isSeam reports whether a row and the one before were not aged together, and need not fit.
func isSeam(origins []*layer, priors []Level, row int) bool {
	a, b := origins[row-1], origins[row]
	return a != b && (priors[row-1] != priors[row] || priors[row] != Level{} && a.mint <= b.maxt && b.mint <= a.maxt)
}

// mixture is the finite values of a column whose rows come from several parts.
type mixture struct {
	values  []float64
	times   []int64
	priors  []Level
	origins []*layer
	named   bool

	// trend has the moves within each aged part.
	trend  coarse.Trend
	spread float64
	// fell marks the rows below the one before of their own part, and falls those above the next.
	fell, falls []bool
	// knownBefore and knownAfter have the nearest row, or the row itself, that was not filled in.
	knownBefore, knownAfter []int
	movable                 []bool
}

// mend takes the values of the pending rows from offset on, and reports whether any has moved.
// resets is nil, or for a column of finite values marks the resets that it may not show.
func (w *windows) mend(column []float64, offset int, h hints, resets []bool) (moved bool) {
	m := &mixture{named: h.has(namedCounter)}
	var rows, suspects []int
	for i, v := range column {
		if !coarse.Finite(v) {
			continue
		}
		at, row := len(rows), offset+i
		rows, m.values, m.times = append(rows, i), append(m.values, v), append(m.times, w.pending.Times[row])
		m.priors, m.origins = append(m.priors, w.pending.priors[row]), append(m.origins, w.origins[row])
		if at > 0 && v < m.values[at-1] && isSeam(m.origins, m.priors, at) {
			suspects = append(suspects, at)
		}
	}
	if suspects == nil {
		return false
	}
	m.findFalls(resets)
	if !m.mayCount(h) {
		return false
	}
	m.findKnown()
	for _, at := range suspects {
		if m.values[at] < m.values[at-1] && m.explains(at) {
			m.giveWay(at)
			moved = true
		}
	}
	for at, i := range rows {
		column[i] = m.values[at]
	}
	return moved
}

func (m *mixture) findFalls(resets []bool) {
	m.fell, m.falls = make([]bool, len(m.values)), make([]bool, len(m.values))
	lastRows := map[*layer]int{}
	for row, v := range m.values {
		previous, continues := lastRows[m.origins[row]]
		lastRows[m.origins[row]] = row
		if continues && (v < m.values[previous] || resets != nil && resets[row]) {
			m.falls[previous], m.fell[row] = true, true
		}
		if continues && m.priors[row] != (Level{}) {
			m.trend.AddMove(m.values[previous], v)
		}
	}
	low, high := coarse.Spread(m.values)
	m.spread = high - low
}

func (m *mixture) mayCount(h hints) bool {
	if m.named {
		return m.trend.MayCount() || !m.trend.Negative && m.trend.Falls <= m.trend.Samples/8
	}
	return m.trend.MayCount() && !h.has(namedIdentifier) && !hasFewValues(m.values, maxStates) && !hasUnixTimes(m.values, m.times, h)
}

func (m *mixture) findKnown() {
	n := len(m.values)
	m.movable, m.knownBefore, m.knownAfter = make([]bool, n), make([]int, n), make([]int, n)
	filled := make([]bool, n)
	for row, prior := range m.priors {
		m.movable[row] = prior != Level{}
	}
	for from := 0; from < n; {
		if m.priors[from].Resolution == 0 {
			from++
			continue
		}
		// The first row of an interval counts as filled, as it is in format 2.
		end := coarse.IntervalEnd(m.times, from, m.priors[from].Resolution)
		isGauge := !m.named && m.hasLevel(from, end)
		for row := from; row < end; row++ {
			m.movable[row] = m.movable[row] && !isGauge
			filled[row] = m.movable[row] && m.priors[row].Resolution > 0 && row < end-1
		}
		from = end
	}
	for row := range n {
		m.knownBefore[row] = row
		if row > 0 && filled[row] && !m.fell[row] && !m.falls[row] {
			m.knownBefore[row] = m.knownBefore[row-1]
		}
	}
	for row := n - 1; row >= 0; row-- {
		m.knownAfter[row] = row
		if filled[row] && !m.fell[row] && !m.falls[row] {
			m.knownAfter[row] = m.knownAfter[row+1]
		}
	}
}

// hasLevel reports whether some rows were filled in as a gauge's are: most of those between the ends are equal.
func (m *mixture) hasLevel(from, end int) bool {
	var inner []float64
	for row := from + 1; row < end-1; row++ {
		if m.priors[row].Resolution > 0 {
			inner = append(inner, m.values[row])
		}
	}
	slices.Sort(inner)
	distinct := len(slices.Compact(inner))
	return len(inner) > distinct && distinct <= 3 && 2*distinct <= len(inner)+1
}

// explains reports whether ageing accounts for the fall before a row.
func (m *mixture) explains(row int) bool {
	if !m.movable[row-1] && !m.movable[row] {
		return false
	}
	from, to := m.knownBefore[row-1], m.knownAfter[row]
	return m.values[from]-m.values[to] <= m.doubt(from)+m.doubt(to)
}

// doubt returns by how much a row that was not filled in may move.
func (m *mixture) doubt(row int) float64 {
	precision, size := m.priors[row].Precision, math.Abs(m.values[row])
	switch {
	case precision == 0 || !m.movable[row]:
		return 0
	case m.named && m.trend.Falls == m.trend.Resets:
		// Format 2 has counters that were rounded by this much.
		return 2 * precision * min(size, m.spread)
	}
	// It could be a gauge that did fall. Rounding has left half of its precision.
	from, to := max(row-2, 0), min(row+2, len(m.values)-1)
	for from > 0 && uint64(m.times[row]-m.times[from]) < shortestRange {
		from--
	}
	for to+1 < len(m.values) && uint64(m.times[to]-m.times[row]) < shortestRange {
		to++
	}
	low, high := coarse.Spread(m.values[from : to+1])
	// Format 2 went by the average increase of a chunk, which may be more than is in view.
	average := m.spread * shortestRange / max(float64(uint64(m.times[len(m.times)-1]-m.times[0])), shortestRange)
	return precision / 2 * min(size/(1+precision/2), max(high-low, 4*average))
}

// giveWay moves the aged samples on both sides of the fall before a row to one value.
func (m *mixture) giveWay(row int) {
	meeting := min(max(m.values[row], m.values[m.knownBefore[row-1]]), m.values[row-1])
	switch {
	case !m.movable[row]:
		meeting = m.values[row]
	case !m.movable[row-1]:
		meeting = m.values[row-1]
	}
	for i := row - 1; i >= 0 && m.movable[i] && m.values[i] > meeting; i-- {
		m.values[i] = meeting
		if m.fell[i] {
			break
		}
	}
	for i := row; i < len(m.values) && m.movable[i] && m.values[i] < meeting; i++ {
		m.values[i] = meeting
		if m.falls[i] {
			break
		}
	}
}
