package empty

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// maxProbed is how many series a search for one sample looks at.
const maxProbed = 5000

// eachSeries calls visit with the series that queries see in some times, until it returns false.
func (in *inquiry) eachSeries(matchers []*labels.Matcher, within timespan.Span, visit func(chunkenc.Iterator) bool) error {
	q, err := in.Store.Querier(within.Min, within.Max)
	if err != nil {
		return err
	}
	defer q.Close()
	set := q.Select(in.ctx, false, &storage.SelectHints{Start: within.Min, End: within.Max, Limit: maxProbed}, matchers...)
	var it chunkenc.Iterator
	for more := true; more && set.Next(); {
		it = set.At().Iterator(it)
		if more = visit(it); it.Err() != nil {
			return it.Err()
		}
	}
	return set.Err()
}

// eachTime calls visit with the times of the samples from some time on, until it returns false. Stale markers are none.
func eachTime(it chunkenc.Iterator, from int64, visit func(int64) bool) {
	for kind := it.Seek(from); kind != chunkenc.ValNone; kind = it.Next() {
		if !isStale(it, kind) && !visit(it.AtT()) {
			return
		}
	}
}

func isStale(it chunkenc.Iterator, kind chunkenc.ValueType) bool {
	if kind == chunkenc.ValFloat {
		_, v := it.At()
		return value.IsStaleNaN(v)
	}
	_, h := it.AtFloatHistogram(nil)
	return value.IsStaleNaN(h.Sum)
}

// latest returns the time of the last sample within some times. It looks ever further back, so it reads little.
func (in *inquiry) latest(matchers []*labels.Matcher, within timespan.Span) (last int64, found bool, err error) {
	for width := minute; !found && err == nil && !within.IsEmpty(); width *= 4 {
		stretch := within.Within(timespan.Of(within.Max-width, within.Max))
		last = stretch.Min - 1
		err = in.eachSeries(matchers, stretch, func(it chunkenc.Iterator) bool {
			eachTime(it, last+1, func(t int64) bool { last, found = t, true; return true })
			return last < stretch.Max
		})
		within.Max = stretch.Min - 1
	}
	return last, found, err
}

// earliest returns the time of the first sample within some times.
func (in *inquiry) earliest(matchers []*labels.Matcher, within timespan.Span) (first int64, found bool, err error) {
	first = math.MaxInt64
	for width := minute; !found && err == nil && !within.IsEmpty(); width *= 4 {
		stretch := within.Within(timespan.Of(within.Min, within.Min+width))
		err = in.eachSeries(matchers, stretch, func(it chunkenc.Iterator) bool {
			eachTime(it, stretch.Min, func(t int64) bool { first, found = min(first, t), true; return false })
			return first > stretch.Min
		})
		within.Min = stretch.Max + 1
	}
	return first, found, err
}

// spacing returns the usual time between the samples of a few series around some time, or 0 if each has only one.
func (in *inquiry) spacing(matchers []*labels.Matcher, around int64) (int64, error) {
	const enoughGaps, gapsOfEach = 100, 20
	for _, reach := range []int64{10 * minute, 6 * hour, 60 * day} {
		var gaps []int64
		err := in.eachSeries(matchers, timespan.Of(around-reach, around+reach), func(it chunkenc.Iterator) bool {
			var times []int64
			eachTime(it, around-reach, func(t int64) bool { times = append(times, t); return len(times) <= gapsOfEach })
			for i := 1; i < len(times); i++ {
				gaps = append(gaps, times[i]-times[i-1])
			}
			return len(gaps) < enoughGaps
		})
		if err != nil {
			return 0, err
		}
		if len(gaps) > 0 {
			slices.Sort(gaps)
			return rounded(gaps[len(gaps)/2]), nil
		}
	}
	return 0, nil
}
