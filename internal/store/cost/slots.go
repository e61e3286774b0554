package cost

import (
	"math"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// maxBars is about how many a chart has at the most.
const maxBars = 100

// barsOf cuts a time at round times. From three days on, no bar is shorter than a day.
func barsOf(whole timespan.Span) (bars []timespan.Span) {
	step := int64(day)
	if whole.Length() < 3*day {
		for _, short := range []time.Duration{time.Hour, 15 * time.Minute, 5 * time.Minute} {
			if whole.Length() <= maxBars*float64(short.Milliseconds()) {
				step = short.Milliseconds()
			}
		}
	} else if whole.Length() > maxBars*day {
		step *= 7 * int64(math.Ceil(whole.Length()/maxBars/(7*day)))
	}
	for rest := whole; !rest.IsEmpty(); {
		bar := rest
		if length := step - (rest.Min%step+step)%step; float64(length) < rest.Length() {
			bar.Max = rest.Min + length - 1
		}
		bars, rest = append(bars, bar), rest.Within(timespan.After(bar.Max))
	}
	return bars
}

// slot is a time that lies wholly within or without each bar and period of a window.
type slot struct {
	timespan.Span
	bar                     int // -1 outside the window
	later, recent, previous bool
}

// slots cover all time, in order.
type slots []slot

func newSlots(w *window) (all slots) {
	starts := []int64{math.MinInt64}
	for _, s := range slices.Concat(w.bars, []timespan.Span{w.later, w.recent, w.previous}) {
		if !s.IsEmpty() {
			starts = append(starts, s.Min, min(s.Max, math.MaxInt64-1)+1)
		}
	}
	slices.Sort(starts)
	for i, start := range slices.Compact(starts) {
		if i > 0 {
			all[i-1].Max = start - 1
		}
		all = append(all, slot{
			Span: timespan.Of(start, math.MaxInt64), bar: slices.IndexFunc(w.bars, func(bar timespan.Span) bool { return bar.Holds(start) }),
			later: w.later.Holds(start), recent: w.recent.Holds(start), previous: w.previous.Holds(start),
		})
	}
	return all
}

// at returns the place of the slot that has a timestamp, or of the nearest.
func (s slots) at(t int64) int {
	place, _ := slices.BinarySearchFunc(s[:len(s)-1], t, func(s slot, t int64) int {
		if s.Max < t {
			return -1
		}
		return 1
	})
	return place
}

// over returns the slots that a time meets.
func (s slots) over(times timespan.Span) slots {
	first := s.at(times.Min)
	return s[first : max(first, s.at(times.Max))+1]
}
