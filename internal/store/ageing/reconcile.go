package ageing

import (
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// An exact late sample of a counter can lie below the aged one before it, or
// above the one after, which would read as a reset. Where ageing explains that,
// the aged samples move to the late one. The counter did not fall, so they only
// come nearer to what they were.

func (w *window) reconcile() {
	if allEqual(w.priors) {
		return
	}
	if w.Type == chunkenc.ValFloat {
		w.reconcileColumn(w.Floats, 0)
		return
	}
	eachGrid(w, func(g *grid) {
		if g.isGauge {
			return
		}
		for _, column := range g.columns[1:] {
			w.reconcileColumn(column, g.from)
		}
		w.reconcileColumn(g.sums, g.from)
		g.store(w)
	})
}

// reconcileColumn takes the values of the rows that start at offset.
func (w *window) reconcileColumn(values []float64, offset int) {
	times, priors, level := w.Times[offset:][:len(values)], w.priors[offset:][:len(values)], w.coarsest()
	var aged []int
	var trend coarse.Trend
	for i, v := range values {
		if priors[i] == level && coarse.Finite(v) {
			aged = append(aged, i)
			trend.Add(v)
		}
	}
	if len(aged) == 0 || !trend.MayCount() {
		return
	}
	c := agedCounter{values: values, times: times, rows: aged, level: level}
	for _, row := range aged {
		c.before = append(c.before, values[row])
	}
	low, high := coarse.Spread(c.before)
	c.spread = high - low
	for i, v := range values {
		if priors[i] != level && coarse.Finite(v) {
			next, _ := slices.BinarySearch(aged, i)
			c.giveWay(next-1, -1, v)
			c.giveWay(next, +1, v)
		}
	}
}

// agedCounter is the aged samples of a column. Its methods number those alone.
type agedCounter struct {
	values []float64
	times  []int64
	rows   []int
	// before has their values as they were read.
	before []float64
	level  Level
	spread float64
}

// giveWay moves the samples from start on, in a direction, that lie on the wrong side of a late value.
func (c *agedCounter) giveWay(start, direction int, late float64) {
	isWrong := func(i int) bool { return float64(direction)*(late-c.values[c.rows[i]]) > 0 }
	if start < 0 || start == len(c.rows) || !isWrong(start) {
		return
	}
	known := c.before[c.knotFrom(start, direction)]
	if float64(direction)*(late-known) > 2*c.level.Precision*min(known, c.spread) {
		return // a real reset
	}
	for i := start; isWrong(i); i += direction {
		c.values[c.rows[i]] = late
		if !c.continues(i, direction) {
			break
		}
	}
}

// continues reports whether there is a next sample, with no reset before it.
func (c *agedCounter) continues(i, direction int) bool {
	next := i + direction
	return next >= 0 && next < len(c.rows) && float64(direction)*(c.before[next]-c.before[i]) >= 0
}

// knotFrom returns the nearest sample that was not filled in.
func (c *agedCounter) knotFrom(i, direction int) int {
	endsInterval := func(i int) bool {
		return i+1 == len(c.rows) || coarse.Interval(c.times[c.rows[i]], c.level.Resolution) != coarse.Interval(c.times[c.rows[i+1]], c.level.Resolution)
	}
	for c.level.Resolution > 0 && !endsInterval(i) && c.continues(i, direction) {
		i += direction
	}
	return i
}
