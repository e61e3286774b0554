package fastpath

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// edgeFunction is a function of the samples at the two edges of a window.
type edgeFunction uint8

const (
	edgeRate edgeFunction = iota
	edgeIncrease
	edgeDelta
	edgeResets
	edgeChanges
	edgeFirst
	edgeCount
	edgeIrate
	edgeIdelta
)

type sample struct {
	time  int64
	value float64
	rank  int64 // its place in the series
}

// edges never walks a window. It notes the first sample of each as that passes,
// and answers at the last.
type edges struct {
	*setting
	function edgeFunction
	seconds  float64 // of a window

	windows summary.Windows
	out     []float64
	// Windows [answered, opened) have their first sample in firsts, and no answer yet.
	firsts           []sample
	opened, answered int
	starts, ends     seeker

	seen             int64
	last, beforeLast sample
	// drops has those after the first sample of the oldest open window.
	drops []summary.Drop

	// For resets and changes, values are replaced by how many of those came so far.
	events    []float64
	lastValue float64
}

func newEdges(function edgeFunction) func(*setting) kernel {
	return func(s *setting) kernel { return &edges{setting: s, function: function, seconds: s.length.Seconds()} }
}

func (k *edges) start(windows summary.Windows, out []float64) {
	k.windows, k.out, k.firsts = windows, out, slices.Grow(k.firsts[:0], len(out))[:len(out)]
	k.opened, k.answered, k.seen, k.drops = 0, 0, 0, k.drops[:0]
	k.last = sample{time: math.MinInt64}
	k.beforeLast = k.last
}

func (k *edges) add(samples *summary.Thinned) {
	times, values := samples.Times, samples.Values
	k.answerBefore(times[0])
	switch k.function {
	case edgeRate, edgeIncrease:
		k.noteDrops(samples)
	case edgeResets, edgeChanges:
		values = k.countEvents(samples)
	}
	at := func(i int) sample { return sample{times[i], values[i], k.seen + samples.Rank(i)} }
	before := func(i int) sample {
		if i == 0 {
			return k.last
		}
		return at(i - 1)
	}
	w, n := k.windows, len(times)
	k.starts.at, k.ends.at = 0, 0
	for start := w.Start(k.opened); k.opened < w.Count && start < times[n-1]; start += w.Step {
		k.firsts[k.opened] = at(k.starts.seek(times, start))
		k.opened++
	}
	for end := w.End(k.answered); k.answered < w.Count && end < times[n-1]; end += w.Step {
		i := k.ends.seek(times, end) - 1
		if k.function >= edgeIrate {
			k.answerFromLastTwo(k.answered, before(i), at(i))
		} else {
			k.answer(k.answered, at(i))
		}
		k.answered++
	}
	k.beforeLast, k.last = before(n-1), at(n-1)
	k.seen = k.last.rank + 1
	if k.answered == k.opened {
		k.drops = k.drops[:0]
	} else {
		k.forgetDrops(k.firsts[k.answered].rank)
	}
}

// answerBefore answers the windows that end before t from the last samples so far.
func (k *edges) answerBefore(t int64) {
	stop := max(k.answered, k.windows.EndingFrom(t))
	for i := k.answered; i < min(stop, k.opened); i++ {
		if k.function >= edgeIrate {
			k.answerFromLastTwo(i, k.beforeLast, k.last)
		} else {
			k.answer(i, k.last)
		}
	}
	k.answered, k.opened = stop, max(k.opened, stop)
}

func (k *edges) finish() error {
	k.answerBefore(summary.MaxTime)
	return nil
}

func (k *edges) noteDrops(samples *summary.Thinned) {
	previous := samples.Values[0]
	if k.seen > 0 && previous < k.last.value {
		k.drops = append(k.drops, summary.Drop{Rank: k.seen, From: k.last.value})
	}
	if samples.Ranks != nil {
		for _, d := range samples.Drops {
			k.drops = append(k.drops, summary.Drop{Rank: k.seen + d.Rank, From: d.From})
		}
		return
	}
	for i, v := range samples.Values {
		if v < previous {
			k.drops = append(k.drops, summary.Drop{Rank: k.seen + int64(i), From: previous})
		}
		previous = v
	}
}

func (k *edges) forgetDrops(throughRank int64) {
	for len(k.drops) > 0 && k.drops[0].Rank <= throughRank {
		k.drops = k.drops[1:]
	}
}

func (k *edges) countEvents(samples *summary.Thinned) []float64 {
	k.events = k.events[:0]
	count, previous, drops := k.last.value, k.lastValue, samples.Drops
	for i, v := range samples.Values {
		switch {
		case samples.Ranks != nil && i > 0:
			for ; len(drops) > 0 && drops[0].Rank <= samples.Ranks[i]; drops = drops[1:] {
				count++
			}
		case v < previous, k.function == edgeChanges && v != previous && (!math.IsNaN(v) || !math.IsNaN(previous)):
			count++
		}
		k.events, previous = append(k.events, count), v
	}
	k.lastValue = previous
	return k.events
}

func (k *edges) answerFromLastTwo(i int, beforeLast, last sample) {
	if beforeLast.time <= k.windows.Start(i) {
		return
	}
	change := last.value - beforeLast.value
	if k.function == edgeIrate {
		if last.value < beforeLast.value {
			change = last.value
		}
		change /= float64(last.time-beforeLast.time) / 1000
	}
	k.out[i] = change
}

func (k *edges) answer(i int, last sample) {
	first := k.firsts[i]
	switch {
	case last.rank < first.rank: // the window is empty
	case k.function <= edgeDelta:
		if last.rank > first.rank {
			k.out[i] = k.extrapolate(i, first, last)
		}
	case k.function == edgeFirst:
		k.out[i] = first.value
	case k.function == edgeCount:
		k.out[i] = float64(last.rank - first.rank + 1)
	default:
		k.out[i] = last.value - first.value
	}
}

func (k *edges) extrapolate(window int, first, last sample) float64 {
	change := last.value - first.value
	k.forgetDrops(first.rank)
	for _, d := range k.drops {
		if d.Rank > last.rank {
			break
		}
		change += d.From
	}
	switch k.function {
	case edgeDelta:
		return change * stretch(k.windows, window, first, last, 0)
	case edgeRate:
		return change * (stretch(k.windows, window, first, last, change) / k.seconds)
	}
	return change * stretch(k.windows, window, first, last, change)
}

// stretch returns the factor that takes the change between two samples to a window's
// edges, or on by half a scrape where the series seems to start or end. rise is that
// change for a counter, and otherwise 0. Each step must round as it does in Prometheus.
func stretch(w summary.Windows, window int, first, last sample, rise float64) float64 {
	sampled, end := float64(last.time-first.time)/1000, w.End(window)
	spacing := sampled / float64(last.rank-first.rank)
	lead, trail := float64(first.time-(end-w.Length))/1000, float64(end-last.time)/1000
	if lead >= spacing*1.1 {
		lead = spacing / 2
	}
	if trail >= spacing*1.1 {
		trail = spacing / 2
	}
	if rise > 0 && first.value >= 0 {
		// A counter cannot have been below zero.
		if toZero := sampled * (first.value / rise); toZero < lead {
			lead = toZero
		}
	}
	return (sampled + lead + trail) / sampled
}
