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
	// later is the second half of the time that blocks cover, which is days long.
	later timespan.Span
	days  float64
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
	covered := coveredBy(st.Manifest.Blocks, w.Span)
	length := covered.Length()
	w.days, w.later = length/day, w.Span
	rest := length / 2
	for _, s := range covered {
		if rest < s.Length() {
			w.later.Min = s.Min + int64(rest)
			break
		}
		rest -= s.Length()
	}
	return w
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

// BytesPerDay returns how fast blocks grew from one time to another, over the
// part of it that they cover, and how long that part is.
func BytesPerDay(blocks []manifest.Block, from, to int64) (bytes int64, over time.Duration) {
	within := timespan.Of(from, to)
	var sum float64
	for _, b := range blocks {
		sum += float64(b.Size) * within.ShareOf(b.Span())
	}
	length := coveredBy(blocks, within).Length()
	return perDay(sum, length/day), time.Duration(length) * time.Millisecond
}

// perDay is zero for less than a minute, which says nothing about a day.
func perDay(bytes, days float64) int64 {
	if days < 1.0/(24*60) {
		return 0
	}
	return int64(math.Round(bytes / days))
}
