package fastpath

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// nativeRate is rate and increase of histograms. Like edges it notes the first
// sample of each window and answers at the last. It makes a float histogram only
// of those, and of the samples around a reset.
type nativeRate struct {
	*setting
	nativeOutput
	// firsts has the first samples of the windows from answered on that have one.
	firsts   []nativeSample
	answered int
	last     nativeSample
	// breaks has those after the first sample of the oldest open window.
	breaks []nativeBreak
}

type nativeSample struct {
	sample
	*histogram.FloatHistogram
}

// nativeBreak is a sample that follows a reset, or has another schema than the one before.
type nativeBreak struct {
	rank          int64
	before, after *histogram.FloatHistogram
	isReset       bool
}

func (k *nativeRate) add(samples *overlay.Batch) error {
	if samples.Ranks == nil && slices.ContainsFunc(samples.Values, isAbsent) {
		return k.addAroundStale(samples)
	}
	if !samples.IsNative {
		return errUnusual
	}
	times, w := samples.Times, k.windows
	if err := k.answerBefore(times[0]); err != nil {
		return err
	}
	var seen int64
	if k.last.FloatHistogram != nil {
		seen = k.last.rank + 1
	}
	made := map[int]*histogram.FloatHistogram{}
	at := func(i int) nativeSample {
		s := nativeSample{sample: sample{time: times[i], rank: seen + samples.Rank(i)}}
		if samples.Native == nil {
			s.FloatHistogram = &samples.Histograms[i]
		} else if s.FloatHistogram = made[i]; s.FloatHistogram == nil {
			s.FloatHistogram = histogramAt(samples.Native, i)
			made[i] = s.FloatHistogram
		}
		return s
	}
	if err := k.noteBreaks(samples, at); err != nil {
		return err
	}
	var starts, ends seeker
	for i := k.answered; i < w.Count && w.Start(i) < times[len(times)-1]; i++ {
		if i == k.answered+len(k.firsts) {
			k.firsts = append(k.firsts, at(starts.seek(times, w.Start(i))))
		}
		if w.End(i) >= times[len(times)-1] {
			continue
		}
		if err := k.answer(at(ends.seek(times, w.End(i)) - 1)); err != nil {
			return err
		}
	}
	k.last = at(len(times) - 1)
	return nil
}

// addAroundStale leaves out stale markers, which may be floats among histograms.
func (k *nativeRate) addAroundStale(samples *overlay.Batch) error {
	for from := 0; from < len(samples.Times); from++ {
		to := from
		for to < len(samples.Times) && !isAbsent(samples.Values[to]) {
			to++
		}
		if to == from {
			continue
		}
		if samples.Native == nil {
			return errUnusual
		}
		part := samples.Native.Slice(from, to)
		if err := k.add(&overlay.Batch{Thinned: summary.Thinned{Times: part.Times, Values: samples.Values[from:to]}, IsNative: true, Native: &part}); err != nil {
			return err
		}
		from = to
	}
	return nil
}

func (k *nativeRate) noteBreaks(samples *overlay.Batch, at func(int) nativeSample) error {
	if len(k.firsts) == 0 {
		k.breaks = k.breaks[:0]
	}
	if err := k.noteBreak(k.last.FloatHistogram, at(0)); err != nil || samples.Native == nil {
		return err
	}
	whole := samples.Native.Histograms
	for i := 1; i < len(samples.Times); i++ {
		if len(whole) > 0 && plainlyRises(whole[i-1], whole[i]) {
			continue
		}
		if err := k.noteBreak(at(i-1).FloatHistogram, at(i)); err != nil {
			return err
		}
	}
	return nil
}

func (k *nativeRate) noteBreak(before *histogram.FloatHistogram, s nativeSample) error {
	switch {
	case s.CounterResetHint == histogram.GaugeType:
		return errUnusual
	case before == nil:
		return nil
	case s.UsesCustomBuckets() != before.UsesCustomBuckets() || !histogram.CustomBucketBoundsMatch(s.CustomValues, before.CustomValues):
		return errUnusual
	}
	if isReset := s.DetectReset(before); isReset || s.Schema != before.Schema {
		k.breaks = append(k.breaks, nativeBreak{s.rank, before, s.FloatHistogram, isReset})
	}
	return nil
}

// plainlyRises reports whether two histograms have the same buckets, and no count falls.
func plainlyRises(a, b *histogram.Histogram) bool {
	return b.CounterResetHint != histogram.GaugeType && a.Schema == b.Schema && a.ZeroThreshold == b.ZeroThreshold &&
		a.Count <= b.Count && a.ZeroCount <= b.ZeroCount && slices.Equal(a.CustomValues, b.CustomValues) &&
		slices.Equal(a.PositiveSpans, b.PositiveSpans) && slices.Equal(a.NegativeSpans, b.NegativeSpans) &&
		bucketsRise(a.PositiveBuckets, b.PositiveBuckets) && bucketsRise(a.NegativeBuckets, b.NegativeBuckets)
}

// bucketsRise takes each bucket as its difference from the one before.
func bucketsRise(a, b []int64) bool {
	if len(a) != len(b) {
		return false
	}
	var gain, signs int64
	for i := range a {
		gain += b[i] - a[i]
		signs |= gain
	}
	return signs >= 0
}

// answerBefore answers the windows that end before t from the last sample so far.
func (k *nativeRate) answerBefore(t int64) error {
	stop := max(k.answered, k.windows.EndingFrom(t))
	for k.answered < stop && len(k.firsts) > 0 {
		if err := k.answer(k.last); err != nil {
			return err
		}
	}
	k.answered = stop
	return nil
}

func (k *nativeRate) finish() error { return k.answerBefore(summary.MaxTime) }

// answer ends the oldest open window.
func (k *nativeRate) answer(last nativeSample) error {
	i, first := k.answered, k.firsts[0]
	k.answered, k.firsts = i+1, k.firsts[1:]
	for len(k.breaks) > 0 && k.breaks[0].rank <= first.rank {
		k.breaks = k.breaks[1:]
	}
	if last.rank <= first.rank {
		return nil
	}
	change, err := k.change(first, last)
	if err != nil {
		return errUnusual
	}
	first.value = first.Count
	factor := stretch(k.windows, i, first.sample, last.sample, change.Count)
	if k.call.Func.Name == "rate" {
		factor /= k.length.Seconds()
	}
	k.set(i, 0, change.Mul(factor))
	return nil
}

// change returns what was observed between two samples, at the coarsest schema among them.
func (k *nativeRate) change(first, last nativeSample) (*histogram.FloatHistogram, error) {
	from, breaks := first.FloatHistogram, k.breaks
	if after := slices.IndexFunc(breaks, func(b nativeBreak) bool { return b.rank > last.rank }); after >= 0 {
		breaks = breaks[:after]
	}
	if len(breaks) > 0 && breaks[0].isReset && breaks[0].rank == first.rank+1 {
		// The first sample then has no say, not even in the schema.
		from, breaks = &histogram.FloatHistogram{Schema: breaks[0].after.Schema, CustomValues: breaks[0].after.CustomValues}, breaks[1:]
	}
	schema := min(from.Schema, last.Schema)
	for _, b := range breaks {
		schema = min(schema, b.after.Schema)
	}
	change, err := last.CopyToSchema(schema)
	if err == nil {
		_, _, _, err = change.Sub(from)
	}
	for _, b := range breaks {
		if b.isReset && err == nil {
			_, _, _, err = change.Add(b.before)
		}
	}
	if err != nil {
		return nil, err
	}
	change.CounterResetHint = histogram.GaugeType
	return change.Compact(0), nil
}
