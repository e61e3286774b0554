package fastpath

import (
	"errors"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

type foldFunction uint8

const (
	foldMin foldFunction = iota
	foldMax
	foldSum
	foldAvg
)

// errOrderMatters has a series computed again by Prometheus's own function.
var errOrderMatters = errors.New("a sum is not finite, or nearly so")

// maxPartialSum is so far from overflowing that no order of adding reaches that.
const maxPartialSum = 1e280

// folding cuts time at the edges of all windows, and folds the samples between
// two cuts into a segment. A window is then a join of two runs of segments, so
// the work does not grow with how much the windows overlap.
type folding struct {
	*setting
	function foldFunction

	windows summary.Windows
	out     []float64
	// Windows [answered, opened) have their first segment in firsts, and no answer yet.
	firsts           []int
	opened, answered int
	segments         []segment
	current          segment
	// Each of segments[:split] that a window may still start at has been joined with
	// all after it up to split. recent is segments[split:] joined.
	split  int
	recent segment
	cuts   seeker
	err    error
}

type segment struct {
	value, lost float64 // lost is what rounding took from a sum
	count       int64
}

func newFolding(function foldFunction) func(*setting) kernel {
	return func(s *setting) kernel { return &folding{setting: s, function: function} }
}

func (k *folding) start(windows summary.Windows, out []float64) {
	k.windows, k.out, k.firsts = windows, out, slices.Grow(k.firsts[:0], len(out))[:len(out)]
	k.split, k.recent = 0, segment{}
	k.opened, k.answered, k.segments, k.current, k.err = 0, 0, k.segments[:0], segment{}, nil
}

// nextCut returns the next start or end of a window.
func (k *folding) nextCut() int64 {
	end := k.windows.End(k.answered)
	if k.opened < k.windows.Count {
		return min(end, k.windows.Start(k.opened))
	}
	return end
}

func (k *folding) add(samples *summary.Thinned) {
	times := samples.Times
	if len(k.segments) == 0 && k.current.count == 0 {
		k.answered = max(k.answered, k.windows.EndingFrom(times[0]))
		k.opened = max(k.opened, k.answered)
	}
	k.cuts.at = 0
	for from := 0; k.answered < k.windows.Count && k.err == nil; k.passCut() {
		to := len(times)
		if cut := k.nextCut(); cut < times[to-1] {
			to = k.cuts.seek(times, cut)
		}
		if from < to && k.answered < k.opened {
			k.fold(samples.Values[from:to])
			k.current.count += samples.Rank(to-1) + 1
			if from > 0 {
				k.current.count -= samples.Rank(from-1) + 1
			}
		}
		if to == len(times) {
			return
		}
		from = to
	}
}

func (k *folding) fold(values []float64) {
	folded, lost := k.current.value, k.current.lost
	if k.current.count == 0 && k.function < foldSum {
		folded = values[0]
	}
	switch k.function {
	case foldMin:
		for _, v := range values {
			folded = lower(folded, v)
		}
	case foldMax:
		for _, v := range values {
			folded = higher(folded, v)
		}
	default:
		for _, v := range values {
			folded, lost = addFinite(v, folded, lost)
		}
	}
	k.current.value, k.current.lost = folded, lost
}

// addFinite gives what Prometheus's compensated sum does, without a branch, as long as all is finite.
func addFinite(term, sum, lost float64) (newSum, newLost float64) {
	newSum = sum + term
	taken := newSum - sum
	return newSum, lost + ((sum - (newSum - taken)) + (term - taken))
}

// lower and higher keep the earlier of equals, and NaN only if there is nothing else.
func lower(earlier, v float64) float64 {
	if v < earlier || math.IsNaN(earlier) {
		return v
	}
	return earlier
}

func higher(earlier, v float64) float64 {
	if v > earlier || math.IsNaN(earlier) {
		return v
	}
	return earlier
}

func (k *folding) passCut() {
	if k.current.count > 0 {
		if k.function >= foldSum && !(math.Abs(k.current.value) < maxPartialSum) {
			k.err = errOrderMatters
		}
		k.segments, k.recent, k.current = append(k.segments, k.current), k.join(k.recent, k.current), segment{}
	}
	cut := k.nextCut()
	if k.opened < k.windows.Count && k.windows.Start(k.opened) == cut {
		k.firsts[k.opened] = len(k.segments)
		k.opened++
	}
	if k.windows.End(k.answered) != cut {
		return
	}
	if first := k.firsts[k.answered]; first < len(k.segments) {
		k.out[k.answered] = k.result(k.joinFrom(first))
	}
	k.answered++
}

// checkEvery is about how much work may pass between looks at whether a query has been given up.
const checkEvery = 1 << 10

// joinFrom joins the segments from first on. first never falls from one call to the next.
func (k *folding) joinFrom(first int) segment {
	if first >= k.split {
		for i := len(k.segments) - 2; i >= first; i-- {
			k.segments[i] = k.join(k.segments[i], k.segments[i+1])
		}
		k.split, k.recent = len(k.segments), segment{}
	}
	return k.join(k.segments[first], k.recent)
}

func (k *folding) join(earlier, later segment) segment {
	switch {
	case earlier.count == 0:
		return later
	case later.count == 0:
	case k.function == foldMin:
		earlier.value = lower(earlier.value, later.value)
	case k.function == foldMax:
		earlier.value = higher(earlier.value, later.value)
	default:
		earlier.value, earlier.lost = addFinite(later.value, earlier.value, earlier.lost+later.lost)
	}
	earlier.count += later.count
	return earlier
}

func (k *folding) result(whole segment) float64 {
	switch {
	case k.function < foldSum:
		return whole.value
	case k.function == foldSum:
		return whole.value + whole.lost
	case k.reproducible: // how the sum is split depends on where it was cut
		return (whole.value + whole.lost) / float64(whole.count)
	}
	return whole.value/float64(whole.count) + whole.lost/float64(whole.count)
}

func (k *folding) finish() error {
	for k.answered < k.windows.Count && k.err == nil {
		k.passCut()
	}
	return k.err
}
