package fastpath

import (
	"container/heap"
	"math"
	"sort"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
)

// ranking is the k highest series of one group at one step, so far. It is a
// heap that takes the steps of the engine's, and so breaks ties as that does.
type ranking []entrant

type entrant struct {
	value  float64 // negated for bottomk
	series *contender
}

// contender is a series that has been in a ranking. It is forgotten once it has left them all.
type contender struct {
	labels labels.Labels
	points []promql.FPoint
}

func (r ranking) Len() int           { return len(r) }
func (r ranking) Swap(i, j int)      { r[i], r[j] = r[j], r[i] }
func (r ranking) Less(i, j int) bool { return math.IsNaN(r[i].value) || r[i].value < r[j].value }
func (r *ranking) Push(e any)        { *r = append(*r, e.(entrant)) }
func (*ranking) Pop() any            { panic("a ranking never shrinks") }

// rank enters a series' values from some step on, and returns how many points the group gained.
func (g *group) rank(ls labels.Labels, k int, lowest bool, from int, values []float64) (gained int) {
	series := &contender{labels: ls}
	for i, v := range values {
		if isAbsent(v) {
			continue
		}
		if lowest {
			v = -v
		}
		r := &g.rankings[from+i]
		if len(*r) < k {
			heap.Push(r, entrant{v, series})
			gained++
		} else if last := (*r)[0].value; last < v || math.IsNaN(last) && !math.IsNaN(v) {
			(*r)[0] = entrant{v, series}
			heap.Fix(r, 0)
		}
	}
	return gained
}

// appendWinners appends the series of the rankings, at each step the best first.
func (g *group) appendWinners(series promql.Matrix, lowest bool, at grid) promql.Matrix {
	var winners []*contender
	for step, r := range g.rankings {
		sort.Sort(sort.Reverse(r))
		for _, e := range r {
			if lowest {
				e.value = -e.value
			}
			if len(e.series.points) == 0 {
				winners = append(winners, e.series)
			}
			e.series.points = append(e.series.points, promql.FPoint{T: at.time(step), F: e.value})
		}
	}
	for _, w := range winners {
		series = append(series, promql.Series{Metric: w.labels, Floats: w.points})
	}
	return series
}
