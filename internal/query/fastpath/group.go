package fastpath

import (
	"maps"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/kahansum"
)

// group is one series of an aggregation's result, while its inputs come in.
type group struct {
	labels labels.Labels
	// cells has the steps that start at from. Series come and go, so that may be few.
	from   int
	cells  []cell
	filled int
	// rankings has each step of topk and bottomk, which have no cells.
	rankings []ranking
	// sums has the steps at which histograms have been added.
	sums map[int]*histogramSum
}

type cell struct {
	value, lost float64 // lost is what rounding took from a sum
	count       int32
	// isMean says that an average's sum overflowed, so value is the mean so far.
	isMean bool
}

// cover makes room for steps [from, to) of so many, and returns the cells that it added.
func (g *group) cover(from, to, steps int) int {
	had, end := len(g.cells), g.from+len(g.cells)
	if from >= g.from && to <= end {
		return 0
	}
	// Growing by a share keeps a group of ever newer series from being copied for each.
	if from < g.from {
		from = max(min(from, g.from-had/2), 0)
	}
	if to > end {
		to = min(max(to, end+had/2), steps)
	}
	from, to = min(from, g.from), max(to, end)
	cells := make([]cell, to-from)
	copy(cells[g.from-from:], g.cells)
	g.from, g.cells = from, cells
	return len(cells) - had
}

// add takes a series' values from some step on, and returns how many points the group gained.
func (g *group) add(op parser.ItemType, from int, values []float64) (gained int) {
	cells := g.cells[from-g.from:][:len(values)]
	for i, v := range values {
		if isAbsent(v) {
			continue
		}
		c := &cells[i]
		c.count++
		switch {
		case c.count == 1:
			c.value = v
			gained++
		case op == parser.COUNT:
		case op == parser.SUM:
			c.value, c.lost = kahansum.Inc(v, c.value, c.lost)
		case op == parser.AVG:
			c.average(v)
		case op == parser.MIN:
			c.value = lower(c.value, v)
		case op == parser.MAX:
			c.value = higher(c.value, v)
		}
	}
	g.filled += gained
	return gained
}

// average adds v, which has been counted.
func (c *cell) average(v float64) {
	n := float64(c.count)
	if !c.isMean {
		sum, lost := kahansum.Inc(v, c.value, c.lost)
		if !math.IsInf(sum, 0) {
			c.value, c.lost = sum, lost
			return
		}
		c.value, c.lost, c.isMean = c.value/(n-1), c.lost/(n-1), true
	}
	kept := (n - 1) / n
	c.value, c.lost = kahansum.Inc(v/n, kept*c.value, kept*c.lost)
}

func (c *cell) result(op parser.ItemType) float64 {
	switch {
	case op == parser.COUNT:
		return float64(c.count)
	case op == parser.GROUP:
		return 1
	case op == parser.SUM || c.isMean:
		return c.value + c.lost
	case op == parser.AVG:
		return c.value/float64(c.count) + c.lost/float64(c.count)
	}
	return c.value
}

func (g *group) points(op parser.ItemType, at grid) []promql.FPoint {
	points := make([]promql.FPoint, 0, g.filled)
	for i := range g.cells {
		if c := &g.cells[i]; c.count > 0 {
			points = append(points, promql.FPoint{T: at.time(g.from + i), F: c.result(op)})
		}
	}
	return points
}

type histogramSum struct{ value, lost *histogram.FloatHistogram }

// addHistograms takes over a series' histograms from some step on, and returns how many points the group gained.
func (g *group) addHistograms(from int, histograms []*histogram.FloatHistogram) (gained int, _ error) {
	if g.sums == nil {
		g.sums = make(map[int]*histogramSum, len(histograms))
	}
	for i, h := range histograms {
		switch sum := g.sums[from+i]; {
		case h == nil:
		case sum == nil:
			g.sums[from+i], gained = &histogramSum{value: h}, gained+sizeOf(h)
		default:
			before := sizeOf(sum.value)
			lost, _, boundsDiffer, err := sum.value.KahanAdd(h, sum.lost)
			if boundsDiffer || err != nil {
				return 0, errUnsure // the engine has warnings for these
			}
			sum.lost, gained = lost, gained+sizeOf(sum.value)-before
		}
	}
	return gained, nil
}

func (g *group) histogramPoints(at grid) (points []promql.HPoint, _ error) {
	for _, step := range slices.Sorted(maps.Keys(g.sums)) {
		sum := g.sums[step]
		if g.cells[step-g.from].count > 0 {
			return nil, errUnsure // floats have been added too
		}
		if sum.lost != nil {
			if _, _, _, err := sum.value.Add(sum.lost); err != nil {
				return nil, errUnsure
			}
		}
		points = append(points, promql.HPoint{T: at.time(step), H: sum.value.Compact(0)})
	}
	return points, nil
}
