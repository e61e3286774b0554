package ageing

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

// ageHistograms replaces the window's histograms. Each bucket and the sum age
// as a series of floats would, and the count follows the buckets.
func ageHistograms(w *window, todo work) error {
	stored, err := chunk.AppendCoarseValues(nil, &w.Samples, nil, w.coarsest().Resolution)
	if err != nil {
		return err
	}
	best, bestSize := w.Samples, len(stored)
	for _, choice := range todo.choices() {
		aged := *w
		aged.Histograms, aged.FloatHistograms = slices.Clone(w.Histograms), slices.Clone(w.FloatHistograms)
		aged.changeHistograms(choice)
		stored, err = chunk.AppendCoarseValues(stored[:0], &aged.Samples, nil, choice.interval)
		if err == nil && len(stored) < bestSize { // wider layouts can be too many buckets
			best, bestSize = aged.Samples, len(stored)
		}
	}
	copy(w.Histograms, best.Histograms)
	copy(w.FloatHistograms, best.FloatHistograms)
	return nil
}

func (w *window) changeHistograms(todo work) {
	if todo.interval > 0 && w.isFloatHistogram() {
		eachGrid(w, func(g *grid) {
			if g.isGauge {
				levelGauges(w.FloatHistograms[g.from:], g.pieces(w, todo, nil))
			}
		})
	}
	eachGrid(w, func(g *grid) {
		runs := g.runs()
		var pieces []stretch
		if !g.isGauge {
			pieces = g.pieces(w, todo, runs)
		}
		g.round(todo.share, runs, pieces)
		g.store(w)
		g.drawLines(w, pieces)
	})
}

func (w *window) isFloatHistogram() bool { return w.Type == chunkenc.ValFloatHistogram }

func (w *window) flat(row int) histenc.Flat {
	if w.isFloatHistogram() {
		return histenc.Flatten(nil, nil, w.FloatHistograms[row])
	}
	return histenc.Flatten(nil, w.Histograms[row], nil)
}

func (w *window) setFlat(row int, f *histenc.Flat) {
	if w.isFloatHistogram() {
		w.FloatHistograms[row] = f.Float()
	} else {
		w.Histograms[row] = f.Int()
	}
}

// grid is histograms of one scale, with a column for each cell. A bucket that
// a row lacks is zero there. The first column is the count.
type grid struct {
	from             int // the window's row
	times            []int64
	rows             []histenc.Flat
	isFloat, isGauge bool

	columns [][]float64
	sums    []float64
	// cells has each row's columns.
	cells [][]int
}

// maxGridCells bounds the memory of a grid whose rows have few buckets in common.
const maxGridCells = 4 * maxWindowBuckets

// eachGrid leaves out the histograms that are stale or otherwise not plain.
func eachGrid(w *window, visit func(*grid)) {
	flats := make([]histenc.Flat, w.Len())
	for row := range flats {
		flats[row] = w.flat(row)
	}
	for from := 0; from < len(flats); {
		g := &grid{from: from, isFloat: w.isFloatHistogram(), isGauge: flats[from].Hint == histogram.GaugeType}
		g.take(flats[from:])
		if len(g.rows) > 2 {
			g.times = w.Times[from:][:len(g.rows)]
			visit(g)
		}
		from += max(len(g.rows), 1)
	}
}

// take makes the grid of as many of the first rows as belong together.
func (g *grid) take(rows []histenc.Flat) {
	numbers := map[histenc.CellID]int{}
	var cells []int
	for i := range rows {
		f := &rows[i]
		if !f.IsPlain(g.isFloat) || !f.SameScale(&rows[0].Layout) || g.isGauge != (f.Hint == histogram.GaugeType) || i*len(numbers) > maxGridCells {
			break
		}
		if i == 0 || !f.SameCells(&rows[i-1].Layout) {
			cells = nil
			for _, id := range f.CellIDs() {
				if _, known := numbers[id]; !known {
					numbers[id] = len(numbers)
				}
				cells = append(cells, numbers[id])
			}
		}
		g.rows, g.cells, g.sums = rows[:i+1], append(g.cells, cells), append(g.sums, f.Sum)
	}
	for range numbers {
		g.columns = append(g.columns, make([]float64, len(g.rows)))
	}
	for row, cells := range g.cells {
		for cell, column := range cells {
			g.columns[column][row] = histenc.CellValue(g.rows[row].Cells[cell], g.isFloat)
		}
	}
}

// runs returns the first row, and for a counter those of its resets.
func (g *grid) runs() []int {
	starts := []int{0}
	for row := 1; row < len(g.rows) && !g.isGauge; row++ {
		fell := slices.ContainsFunc(g.columns, func(column []float64) bool { return column[row] < column[row-1] })
		if fell || g.rows[row].Hint == histogram.CounterReset {
			starts = append(starts, row)
		}
	}
	return starts
}

// pieces returns the rows to fill in. Small counts and counts that are held stay as they are.
func (g *grid) pieces(w *window, todo work, runs []int) []stretch {
	counts, rows := g.columns[0], window{Samples: chunk.Samples{Times: g.times}, priors: w.priors[g.from:][:len(g.rows)]}
	pinned := pinCounts(counts)
	if g.isGauge {
		return slices.DeleteFunc(rows.pieces(todo, nil), func(p stretch) bool { return slices.Contains(pinned[p.from:p.to], true) })
	}
	pinned.pinHeld(counts, g.times, 0)
	return rows.pieces(todo, union(runs, pinned.cuts(counts)))
}

// round rounds each bucket and the sum, and of a piece only the ends. The buckets' bounds add up to the count's.
func (g *grid) round(share float64, runs []int, pieces []stretch) {
	if share == 0 {
		return
	}
	spans := make([]span, len(pieces))
	for i, p := range pieces {
		spans[i].stretch = p
	}
	for _, column := range append(slices.Clip(g.columns[1:]), g.sums) {
		if !g.isGauge && len(union(runs, coarse.Runs(nil, column))) > len(runs) {
			continue // a sum of negative observations, whose increase can be far smaller than its moves
		}
		roundFigures(column, leewayOf(column, g.times, share, runs, pinCounts(column)), g.times, share, spans)
		fill(column, g.times, spans) // or the counts would be held between exact neighbours
	}
}

// store puts the columns back into the rows and the window.
func (g *grid) store(w *window) {
	counts := g.counts()
	for row := range g.rows {
		f := &g.rows[row]
		f.Sum, f.Cells[0] = g.sums[row], histenc.CellOf(counts[row], g.isFloat)
		for cell := 1; cell < len(f.Cells); cell++ {
			f.Cells[cell] = histenc.CellOf(g.columns[g.cells[row][cell]][row], g.isFloat)
		}
		w.setFlat(g.from+row, f)
	}
}

// counts returns each row's count, moved by as much as its buckets have.
func (g *grid) counts() []float64 {
	counts, moved := slices.Clone(g.columns[0]), make([]bool, len(g.rows))
	for row := range g.rows {
		var before, after float64
		for cell := 1; cell < len(g.cells[row]); cell++ {
			old, now := histenc.CellValue(g.rows[row].Cells[cell], g.isFloat), g.columns[g.cells[row][cell]][row]
			before, after, moved[row] = before+old, after+now, moved[row] || old != now
		}
		switch {
		case !moved[row]:
		case math.Abs(counts[row]-before) <= 1e-12*before:
			counts[row] = after
		default: // it was not the total of the buckets
			counts[row] = max(counts[row]+after-before, 0)
		}
	}
	if g.isFloat && !g.isGauge {
		g.keepFromFalling(counts, moved)
	}
	return counts
}

// keepFromFalling takes out the falls that come from the rounding of float totals.
func (g *grid) keepFromFalling(counts []float64, moved []bool) {
	rose := func(row int) bool { return g.columns[0][row] >= g.columns[0][row-1] }
	for row := 1; row < len(counts); row++ {
		if moved[row] && rose(row) {
			counts[row] = max(counts[row], counts[row-1])
		}
	}
	for row := len(counts) - 2; row >= 0; row-- {
		if moved[row] && rose(row+1) {
			counts[row] = min(counts[row], counts[row+1])
		}
	}
}

func (g *grid) drawLines(w *window, pieces []stretch) {
	for _, p := range pieces {
		last := p.to - 1
		line, ok := histenc.NewLine(&g.rows[p.from], &g.rows[last], g.isFloat)
		for row := p.from + 1; ok && row < last; row++ {
			f := line.At(coarse.Share(g.times[row], g.times[p.from], g.times[last]))
			w.setFlat(g.from+row, &f)
		}
	}
}

// levelGauges keeps, of each piece, the first and the last histogram and those
// with the lowest and the highest count. The others become their mean.
func levelGauges(gauges []*histogram.FloatHistogram, pieces []stretch) {
	for _, p := range pieces {
		fillWithMean(gauges[p.from:p.to])
	}
}

func fillWithMean(rows []*histogram.FloatHistogram) {
	low, high := 0, len(rows)-1
	for i, h := range rows {
		if h.Count < rows[low].Count {
			low = i
		}
		if h.Count > rows[high].Count {
			high = i
		}
	}
	var rest []int
	for i := 1; i < len(rows)-1; i++ {
		if i != low && i != high {
			rest = append(rest, i)
		}
	}
	if !slices.ContainsFunc(rest, func(i int) bool { return !rows[i].Equals(rows[rest[0]]) }) {
		return
	}
	mean := rows[rest[0]].Copy()
	for _, i := range rest[1:] {
		if _, _, _, err := mean.Add(rows[i]); err != nil {
			return
		}
	}
	mean.Div(float64(len(rest)))
	mean.Count = min(max(mean.Count, rows[low].Count), rows[high].Count)
	for _, i := range rest {
		rows[i] = mean
	}
}
