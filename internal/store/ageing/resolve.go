package ageing

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// span is rows whose first and last value are kept, and whose others are filled in.
type span struct {
	stretch
	coarse.Filling
	// The leeway of each figure.
	lowLeeway, highLeeway, levelLeeway float64
}

func (s *span) levelRows() int { return s.Outline.LevelRows(s.to - s.from) }

// pieces cuts the intervals that are to be resolved before some rows. It leaves out those with nothing between their ends.
func (w *window) pieces(todo work, cuts []int) (all []stretch) {
	for from := 0; todo.interval > 0 && from < w.Len(); {
		end := coarse.IntervalEnd(w.Times, from, todo.interval)
		isDue := todo.share > 0 || slices.ContainsFunc(w.priors[from:end], func(l Level) bool { return l.Resolution != todo.interval })
		for from < end {
			to := end
			if next, _ := slices.BinarySearch(cuts, from+1); next < len(cuts) {
				to = min(end, cuts[next])
			}
			if isDue && to-from > 2 {
				all = append(all, stretch{from, to})
			}
			from = to
		}
	}
	return all
}

// lines returns the spans of a counter, which must not fall within a piece.
func lines(values []float64, pieces []stretch) (spans []span) {
	for _, p := range pieces {
		first, last := values[p.from], values[p.to-1]
		if first != last && coarse.Finite(last-first) {
			spans = append(spans, span{stretch: p})
		}
	}
	return spans
}

// lineMeanShare is by how much of itself a line may move the mean of what only moves like a counter.
const lineMeanShare = 0.01

// movesMean reports whether a line would be far from the mean, had the values been a gauge's after all.
func (s *span) movesMean(values []float64, times []int64) bool {
	line := slices.Clone(values[s.from:s.to])
	coarse.FillLine(line, times[s.from:s.to])
	var total, moved float64
	for i, v := range values[s.from:s.to] {
		total, moved = total+v, moved+line[i]-v
	}
	return math.Abs(moved) > lineMeanShare*total
}

// levels returns the spans of a gauge. A piece with a pinned row has none.
func levels(values, leeway []float64, pinned pins, pieces []stretch) (spans []span) {
	for _, p := range pieces {
		rows := values[p.from:p.to]
		if len(rows) < coarse.MinLevelRows || !coarse.Finite(rows[0]) || slices.Contains(pinned[p.from:p.to], true) {
			continue
		}
		s := outline(rows, leeway[p.from:p.to])
		s.stretch = p
		// A level of zero would be found by x == 0.
		if s.levelRows() > 1 && s.Level != 0 && coarse.Finite(s.High-s.Low+s.Level) {
			spans = append(spans, s)
		}
	}
	shortenLevels(spans, values)
	return spans
}

// outline keeps the extremes of some finite values, and levels the others but the ends.
func outline(values, leeway []float64) span {
	last := len(values) - 1
	low, high := 0, last
	if values[low] > values[high] {
		low, high = high, low
	}
	for i, v := range values {
		if v < values[low] {
			low = i
		}
		if v > values[high] {
			high = i
		}
	}
	s := span{Filling: coarse.Filling{Low: values[low], High: values[high]}, lowLeeway: leeway[low], highLeeway: leeway[high]}
	switch hasLow, hasHigh := 0 < low && low < last, 0 < high && high < last; {
	case hasLow && hasHigh && low < high:
		s.Outline = coarse.LowThenHigh
	case hasLow && hasHigh:
		s.Outline = coarse.HighThenLow
	case hasLow:
		s.Outline = coarse.WithLow
	case hasHigh:
		s.Outline = coarse.WithHigh
	default:
		s.Outline = coarse.Level
	}
	// Differences from one of the values lose no digits to a large offset, and leave equal values as they are.
	origin, rows := math.NaN(), float64(s.Outline.LevelRows(len(values)))
	var sum float64
	for i := 1; i < last; i++ {
		if i == low || i == high {
			continue
		}
		if math.IsNaN(origin) {
			origin = values[i]
		}
		sum, s.levelLeeway = sum+(values[i]-origin), s.levelLeeway+leeway[i]/rows
	}
	s.Level = min(max(origin+sum/rows, s.Low), s.High)
	s.levelLeeway = min(s.levelLeeway, math.Abs(s.Level)/2, s.Level-s.Low+s.lowLeeway, s.High-s.Level+s.highLeeway)
	return s
}

// meanPrecision is the share of its size, and of its interval's range, by which a mean may move.
const meanPrecision = 1e-9

// shortenLevels moves the levels onto totals of the fewest decimal places that
// keep the means. For short decimals that only takes out the noise of the division.
func shortenLevels(spans []span, values []float64) {
	short := make([]float64, len(spans))
	for places := range coarse.MaxPlaces + 1 {
		fits := true
		for i := 0; fits && i < len(spans); i++ {
			short[i], fits = spans[i].levelWith(places, values[spans[i].from:spans[i].to])
		}
		if fits {
			for i, level := range short {
				s := &spans[i]
				s.Level, s.levelLeeway = level, max(s.levelLeeway-math.Abs(level-s.Level), 0)
			}
			return
		}
	}
}

func (s *span) levelWith(places int, values []float64) (_ float64, fits bool) {
	var mean float64
	for _, v := range values {
		mean += v / float64(len(values))
	}
	allowed := max(meanPrecision*min(math.Abs(mean), s.High-s.Low), 0x1p-50*max(-s.Low, s.High))
	nearest := coarse.Total(s.Level, s.levelRows(), places)
	for _, total := range [...]float64{nearest, nearest + 1, nearest - 1} {
		level := coarse.LevelOf(total, s.levelRows(), places)
		if level != 0 && level >= s.Low && level <= s.High && math.Abs(level-s.Level) <= allowed {
			return level, true
		}
	}
	return s.Level, s.Low == s.High
}

// figures is values from all over that are rounded as one column, as the codec will store them.
type figures struct {
	places []*float64
	leeway []float64
	times  []int64
}

func (f *figures) add(place *float64, leeway float64, t int64) {
	f.places, f.leeway, f.times = append(f.places, place), append(f.leeway, leeway), append(f.times, t)
}

func (f *figures) round(share float64) {
	column := make([]float64, len(f.places))
	for i, place := range f.places {
		column[i] = *place
	}
	roundColumn(column, f.leeway, f.times, share)
	for i, place := range f.places {
		*place = column[i]
	}
}

// roundFigures rounds the rows that lie in no span, and the ends and figures of the spans.
func roundFigures(values, leeway []float64, times []int64, share float64, spans []span) {
	if share == 0 {
		return
	}
	var kept, lows, highs, levels figures
	row := 0
	keepUpTo := func(end int) {
		for ; row < end; row++ {
			kept.add(&values[row], leeway[row], times[row])
		}
	}
	for i := range spans {
		s := &spans[i]
		keepUpTo(s.from + 1)
		row = s.to - 1
		if s.Outline.HasLow() {
			lows.add(&s.Low, s.lowLeeway, times[row])
		}
		if s.Outline.HasHigh() {
			highs.add(&s.High, s.highLeeway, times[row])
		}
		if s.Outline != coarse.Straight {
			levels.add(&s.Level, s.levelLeeway, times[row])
		}
	}
	keepUpTo(len(values))
	for _, f := range [...]*figures{&kept, &lows, &highs, &levels} {
		f.round(share)
	}
}

func fill(values []float64, times []int64, spans []span) {
	for _, s := range spans {
		s.Fill(values[s.from:s.to], times[s.from:s.to])
	}
}
