package cost

import (
	"cmp"
	"math"
	"slices"
	"time"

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

// span is a time, inclusive.
type span struct{ from, to int64 }

func (s span) overlaps(from, to int64) bool { return max(s.from, from) <= min(s.to, to) }

// length is a float, as timestamps may be any distance apart.
func (s span) length() float64 {
	if s.from > s.to {
		return 0
	}
	return float64(uint64(s.to-s.from)) + 1
}

// shareOf returns how much of a lifetime lies in s.
func (s span) shareOf(from, to int64) float64 {
	if from > to {
		return 0
	}
	return span{max(s.from, from), min(s.to, to)}.length() / span{from, to}.length()
}

// window is the time of a report.
type window struct {
	span
	// later is the second half of the time that blocks cover, which is days long.
	later span
	days  float64
	// A series is there at the start if it begins by startsBy, and at the end if it lasts until endsFrom.
	startsBy, endsFrom int64
}

func newWindow(st *catalog.State, q Query, now int64) window {
	stored := span{math.MaxInt64, math.MinInt64}
	for _, b := range st.Manifest.Blocks {
		stored = span{min(stored.from, b.MinTime), max(stored.to, b.MaxTime)}
	}
	for _, h := range st.Heads {
		stats := h.Stats()
		stored = span{min(stored.from, stats.MinTime), max(stored.to, stats.MaxTime)}
	}
	w := window{span: span{max(stored.from, q.From), min(stored.to, q.To)}}
	if last := q.Last.Milliseconds(); last > 0 && w.length() > float64(last) {
		w.from = w.to - last + 1
	}
	edge := int64(min(maxEdge, w.length()/10))
	// One sender whose clock is ahead must not make all other series look ended.
	w.startsBy, w.endsFrom = w.from+edge, max(min(w.to, now), w.from)-edge
	covered := coveredBy(st.Manifest.Blocks, w.span)
	var length float64
	for _, s := range covered {
		length += s.length()
	}
	w.days, w.later = length/day, w.span
	rest := length / 2
	for _, s := range covered {
		if rest < s.length() {
			w.later.from = s.from + int64(rest)
			break
		}
		rest -= s.length()
	}
	return w
}

// coveredBy returns the parts of a time that blocks cover, in order.
func coveredBy(blocks []manifest.Block, within span) (covered []span) {
	var spans []span
	for _, b := range blocks {
		if within.overlaps(b.MinTime, b.MaxTime) {
			spans = append(spans, span{max(within.from, b.MinTime), min(within.to, b.MaxTime)})
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for _, s := range spans {
		if n := len(covered); n > 0 && s.from <= covered[n-1].to {
			covered[n-1].to = max(covered[n-1].to, s.to)
		} else {
			covered = append(covered, s)
		}
	}
	return covered
}

// presenceOf returns zero for a lifetime outside the window.
func (w *window) presenceOf(from, to int64) presence {
	if !w.overlaps(from, to) {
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
	within := span{from, to}
	var sum, length float64
	for _, b := range blocks {
		sum += float64(b.Size) * within.shareOf(b.MinTime, b.MaxTime)
	}
	for _, s := range coveredBy(blocks, within) {
		length += s.length()
	}
	return perDay(sum, length/day), time.Duration(length) * time.Millisecond
}

// perDay is zero for less than a minute, which says nothing about a day.
func perDay(bytes, days float64) int64 {
	if days < 1.0/(24*60) {
		return 0
	}
	return int64(math.Round(bytes / days))
}
