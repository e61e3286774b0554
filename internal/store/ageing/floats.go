package ageing

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// maxStates is the most distinct values of a window that count as states, such
// as up and down or a few status codes. Values between those mean nothing.
const maxStates = 8

func areStates(values []float64) bool {
	var states []float64
	for i, v := range values {
		if coarse.Finite(v) && (i == 0 || v != values[i-1]) && !slices.Contains(states, v) {
			states = append(states, v)
		}
		if len(states) > maxStates {
			return false
		}
	}
	return true
}

// ageFloats changes the window's values.
func ageFloats(w *window, p *plan, todo work) {
	k := p.kind()
	switch {
	case k == untouched:
		return
	case k == bucket:
		// Whether it gets smaller or not: an exact bucket would cross an aged one.
		ageBucket(w, p.family.root(), todo)
		return
	case areStates(w.Floats):
		return
	}
	guides := codec.Guides{Times: w.Times}
	best, bestSize := w.Floats, w.floatsSize()
	choices := todo.choices()
	if k != gauge && todo.share > 0 && todo.interval == 0 {
		choices = append(choices, work{share: todo.share, straight: true})
	}
	for _, choice := range choices {
		values := slices.Clone(w.Floats)
		ageColumn(values, w.Times, k, choice)
		if size := len(codec.AppendCoarseFloats(nil, values, guides, choice.interval)); size < bestSize {
			best, bestSize = values, size
		}
	}
	copy(w.Floats, best)
}

// floatsSize returns the bytes of the values as they are. Exact ones have no coarse form to look for.
func (w *window) floatsSize() int {
	guides, prior := codec.Guides{Times: w.Times}, w.coarsest()
	if prior == (Level{}) {
		return len(codec.AppendFloats(nil, w.Floats, guides))
	}
	return len(codec.AppendCoarseFloats(nil, w.Floats, guides, prior.Resolution))
}

// choices returns the work, and also rounding alone, which is less harm and can be smaller.
func (w work) choices() []work {
	if w.share > 0 && w.interval > 0 {
		return []work{{share: w.share}, w}
	}
	return []work{w}
}

func ageColumn(values []float64, times []int64, k kind, todo work) {
	switch {
	case k == gauge && todo.interval == 0:
		bound := coarse.GaugeBound(values, todo.share)
		bound.RoundGauge(values)
	case k == gauge:
		bound := coarse.FiguresBound(values, todo.share)
		resolveGauge(values, times, todo, finiteRuns(values), func(f *coarse.Figures, _, _ int) {
			f.Low, f.High, f.Level = bound.Round(f.Low), bound.Round(f.High), bound.Round(f.Level)
		})
	case todo.straight:
		bound := coarse.CounterBound(values, times, todo.share)
		ageCounter(values, times, 0, coarse.Runs(nil, values), bound.StraightenRun)
	case k == counter || todo.interval == 0:
		bound := coarse.CounterBound(values, times, todo.share)
		ageCounter(values, times, todo.interval, coarse.Runs(nil, values), bound.RoundRun)
	default:
		bound := coarse.CounterBound(values, times, todo.share)
		rounded := slices.Clone(values)
		bound.RoundCounter(rounded)
		resolveGauge(values, times, todo, coarse.Runs(nil, values), func(f *coarse.Figures, from, to int) {
			f.Low, f.High = rounded[from], rounded[to-1]
			if level := bound.Round(f.Level); bound.Allows(f.Level, level) {
				f.Level = level
			}
			f.Level = min(max(f.Level, f.Low), f.High)
		})
	}
}

func ageBucket(w *window, f *family, todo work) {
	if _, found := slices.BinarySearch(f.unrounded, w.Times[0]); found {
		todo.share = 0
	}
	runs := coarse.Runs(nil, w.Floats)
	first, _ := slices.BinarySearch(f.resets, w.Times[0])
	for _, t := range f.resets[first:] {
		row, found := slices.BinarySearch(w.Times, t)
		if !found {
			break
		}
		runs = append(runs, row)
	}
	slices.Sort(runs)
	bound := coarse.CounterBound(w.Floats, w.Times, todo.share)
	ageCounter(w.Floats, w.Times, todo.interval, slices.Compact(runs), bound.RoundRunUp)
}

// ageCounter takes the first rows of runs that never fall. It keeps their ends.
func ageCounter(values []float64, times []int64, interval int64, runs []int, round func(run []float64)) {
	coarse.EachRun(runs, len(values), func(from, to int) {
		if coarse.Finite(values[from]) {
			round(values[from:to])
		}
	})
	if interval == 0 {
		return
	}
	knots := knotsOf(times, interval, runs)
	for i := 1; i < len(knots); i++ {
		from, to := knots[i-1], knots[i]+1
		coarse.FillLine(values[from:to], times[from:to])
	}
}

// knotsOf returns the rows that a counter keeps.
func knotsOf(times []int64, interval int64, runs []int) []int {
	knots := coarse.Knots(nil, times, interval)
	for _, row := range runs {
		knots = append(knots, max(row-1, 0), row)
	}
	slices.Sort(knots)
	return slices.Compact(knots)
}

// finiteRuns returns the first row of each run of finite values, and of each of others.
func finiteRuns(values []float64) (starts []int) {
	for i, v := range values {
		if i == 0 || coarse.Finite(v) != coarse.Finite(values[i-1]) {
			starts = append(starts, i)
		}
	}
	return starts
}

// piece is the part of an interval that lies in one run.
type piece struct {
	coarse.Figures
	rows []float64
}

// resolveGauge fills each piece in from its figures. round is told their rows.
func resolveGauge(values []float64, times []int64, todo work, runs []int, round func(f *coarse.Figures, from, to int)) {
	var pieces []piece
	coarse.EachRun(runs, len(values), func(from, end int) {
		for from < end && coarse.Finite(values[from]) {
			to := coarse.IntervalEnd(times[:end], from, todo.interval)
			f := coarse.FiguresOf(values[from:to])
			round(&f, from, to)
			// Flat ones would lose the signs of zeros, and others may have overflowed.
			if coarse.Finite(f.High-f.Low+f.Level) && (f.Shape != coarse.Flat || f.Level != 0) {
				pieces = append(pieces, piece{f, values[from:to]})
			}
			from = to
		}
	})
	shortenLevels(pieces)
	for _, p := range pieces {
		p.Fill(p.rows)
	}
}

// meanPrecision is the share of its size, and of its interval's range, by which a mean may move.
const meanPrecision = 1e-9

// shortenLevels moves the levels onto totals of the fewest decimal places that
// keep the means. For short decimals that only takes out the noise of the division.
func shortenLevels(pieces []piece) {
	levels := make([]float64, len(pieces))
	for places := range coarse.MaxPlaces + 1 {
		fits := true
		for i := 0; fits && i < len(pieces); i++ {
			levels[i], fits = pieces[i].levelWith(places)
		}
		if fits {
			for i, level := range levels {
				pieces[i].Level = level
			}
			return
		}
	}
}

func (p *piece) levelWith(places int) (_ float64, fits bool) {
	rest := len(p.rows) - 2
	if p.Low == p.High || rest <= 0 {
		return p.Level, true
	}
	mean := (p.Low + p.High + float64(rest)*p.Level) / float64(len(p.rows))
	allowed := max(meanPrecision*min(math.Abs(mean), p.High-p.Low), 0x1p-50*max(-p.Low, p.High))
	nearest := coarse.Total(p.Level, rest, places)
	for _, total := range [...]float64{nearest, nearest + 1, nearest - 1} {
		level := coarse.LevelOf(total, rest, places)
		if level >= p.Low && level <= p.High && math.Abs(level-p.Level) <= allowed {
			return level, true
		}
	}
	return 0, false
}
