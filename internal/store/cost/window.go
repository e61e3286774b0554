package cost

import (
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	day = float64(24 * time.Hour / time.Millisecond)
	// maxEdge is how near to the start or the end of a time a series must live to
	// count as there. It is a tenth of a short time.
	maxEdge = float64(time.Hour / time.Millisecond)
	// growthTime is how far the bytes a day look back from the newest block.
	growthTime = 7 * 24 * time.Hour
	// leastPrevious is how much must be stored of the time before a window, as a share of the window's, to compare them.
	leastPrevious = 0.1
)

// presence says when in a window a series or a label value was there.
type presence uint8

const (
	atStart presence = 1 << iota
	atEnd
	atAll

	presenceBits = 3
)

// window is the time of a report.
type window struct {
	timespan.Span
	// covered is the time that blocks cover, also outside the window.
	covered timespan.Set
	// later is the second half of what they cover of the window, and recent the newest growthTime of it.
	later, recent timespan.Span
	// compared is set against previous, which is just before it.
	compared, previous timespan.Span
	bars               []timespan.Span
	slots              slots
	// A series is there at the start if it begins by startsBy, and at the end if it lasts until endsFrom.
	startsBy, endsFrom int64
}

func newWindow(st *catalog.State, q Query, now int64) window {
	stored := timespan.None
	for _, b := range st.Manifest.Blocks {
		stored = stored.Hull(b.Span())
	}
	for _, h := range st.Heads {
		stats := h.Stats()
		stored = stored.Hull(timespan.Of(stats.MinTime, stats.MaxTime))
	}
	w := window{Span: stored.Within(timespan.Of(q.From, q.To))}
	if last := q.Last.Milliseconds(); last > 0 && w.Length() > float64(last) {
		w.Min = w.Max - last + 1
	}
	edge := int64(min(maxEdge, w.Length()/10))
	// One sender whose clock is ahead must not make all other series look ended.
	w.startsBy, w.endsFrom = w.Min+edge, max(min(w.Max, now), w.Min)-edge
	w.covered = coveredBy(st.Manifest.Blocks, timespan.All)
	w.choosePeriods()
	w.bars = barsOf(w.Span)
	w.slots = newSlots(&w)
	return w
}

// days returns how much of a time blocks cover.
func (w *window) days(within timespan.Span) float64 { return w.covered.Within(within).Length() / day }

func (w *window) periodOf(times timespan.Span) Period { return Period{times, w.days(times)} }

// reach is all the time that a report looks at.
func (w *window) reach() timespan.Span { return w.Hull(w.previous) }

// choosePeriods compares the window with the same length of time before it or,
// if little is stored of that, its second half with its first.
func (w *window) choosePeriods() {
	w.later, w.recent, w.compared, w.previous = timespan.None, timespan.None, timespan.None, timespan.None
	covered := w.covered.Within(w.Span)
	if len(covered) == 0 {
		return
	}
	w.recent = ending(covered.Hull().Max, float64(growthTime.Milliseconds())).Within(w.Span)
	rest := covered.Length() / 2
	for _, s := range covered {
		if rest < s.Length() {
			w.later = timespan.Of(s.Min+int64(rest), w.Max)
			break
		}
		rest -= s.Length()
	}
	w.compared, w.previous = w.later, timespan.Before(w.later.Min).Within(w.Span)
	if w.Min > w.covered[0].Min {
		if before := ending(w.Min-1, w.Length()).Within(w.covered.Hull()); w.days(before) >= leastPrevious*w.days(w.Span) {
			w.compared, w.previous = w.Span, before
		}
	}
}

// ending returns a time of some length, or as much of it as timestamps reach back.
func ending(last int64, length float64) timespan.Span {
	all := timespan.Of(math.MinInt64, last)
	if length >= min(all.Length(), math.MaxInt64) {
		return all
	}
	return timespan.Of(last-int64(length)+1, last)
}

// coveredBy returns the parts of a time that blocks cover, in order.
func coveredBy(blocks []manifest.Block, within timespan.Span) (covered timespan.Set) {
	for i := range blocks {
		covered = covered.With(blocks[i].Span().Within(within))
	}
	return covered
}

// presenceOf returns zero for a lifetime outside the window.
func (w *window) presenceOf(from, to int64) presence {
	if !w.Overlaps(timespan.Of(from, to)) {
		return 0
	}
	p := atAll
	if from <= w.startsBy {
		p |= atStart
	}
	if to >= w.endsFrom {
		p |= atEnd
	}
	return p
}

// RoughGrowth stands in for a report's bytes a day while there is none. It reads
// nothing, and takes each block to have grown evenly.
func RoughGrowth(blocks []manifest.Block) int64 {
	covered := coveredBy(blocks, timespan.All)
	recent := ending(covered.Hull().Max, float64(growthTime.Milliseconds()))
	var sum float64
	for _, b := range blocks {
		sum += float64(b.Size) * recent.ShareOf(b.Span())
	}
	return perDay(sum, covered.Within(recent).Length()/day)
}

// leastDays is a minute. Less says nothing about a day.
const leastDays = 1.0 / (24 * 60)

// perDay is zero for less than leastDays.
func perDay(bytes, days float64) int64 {
	if days < leastDays {
		return 0
	}
	return int64(math.Round(bytes / days))
}
