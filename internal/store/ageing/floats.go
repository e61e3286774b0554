package ageing

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// ageFloats changes the window's values.
func ageFloats(w *window, p *plan, todo work) {
	k := p.kind()
	switch {
	case k == bucket:
		// Whether it gets smaller or not: an exact bucket would cross an aged one.
		ageBucket(w, p.family.root(), todo)
		return
	case k == untouched || staysExact(w, k, p.hints):
		return
	case k == unsure:
		todo.interval = 0 // no filling keeps both the rates and the means
	}
	if todo == (work{}) {
		return
	}
	runs := coarse.Runs(nil, w.Floats)
	if k == gauge {
		runs = finiteRuns(w.Floats)
	}
	pinned := pinCounts(w.Floats)
	pinned.pinHeld(w.Floats, w.Times, w.coarsest().Resolution)
	leeway := leewayOf(w.Floats, w.Times, todo.share, runs, pinned)

	// A small gain is not worth the harm, and is lost where the values would have predicted others.
	best, bestSize := w.Floats, w.floatsSize()*7/8
	for _, choice := range todo.choices() {
		var spans []span
		if k == gauge {
			spans = levels(w.Floats, leeway, pinned, w.pieces(choice, runs))
		} else {
			spans = lines(w.Floats, w.pieces(choice, union(runs, pinned.cuts(w.Floats))))
		}
		if k == counter && !p.hints.has(namedCounter) {
			spans = slices.DeleteFunc(spans, func(s span) bool { return s.movesMean(w.Floats, w.Times) })
		}
		values := slices.Clone(w.Floats)
		roundFigures(values, leeway, w.Times, todo.share, spans)
		fill(values, w.Times, spans)
		if size := len(codec.AppendCoarseFloats(nil, values, codec.Guides{Times: w.Times}, choice.interval)); size < bestSize {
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

// ageBucket draws lines between the rows that its whole family keeps. It does not round: a
// quantile lies in the differences between buckets, which can be far smaller than either.
func ageBucket(w *window, f *family, todo work) {
	cuts := coarse.Runs(nil, w.Floats)
	first, _ := slices.BinarySearch(f.cuts, w.Times[0])
	for _, t := range f.cuts[first:] {
		row, _ := slices.BinarySearch(w.Times, t)
		if row == w.Len() {
			break
		}
		cuts = append(cuts, row)
	}
	slices.Sort(cuts)
	fill(w.Floats, w.Times, lines(w.Floats, w.pieces(todo, cuts)))
}

// bucketCuts returns the rows before which a bucket falls, or has a step that must stay where it is.
func bucketCuts(values []float64) []int {
	pinned := pinCounts(values)
	if hasFewValues(values, maxStates) {
		pinned.set(0, len(values))
	}
	return union(coarse.Runs(nil, values)[1:], pinned.cuts(values))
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

// union joins two rising lists.
func union[T int | int64](a, b []T) []T {
	if len(b) == 0 {
		return a
	}
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}
