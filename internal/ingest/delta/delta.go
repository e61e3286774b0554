// Package delta adds increments up to cumulative series.
//
// It keeps no totals. Each is read from the store (history.go), and the deltas
// are merged into what was read (plan.go), which raises the later samples if a
// delta is late. So neither a restart, nor the order of arrival, nor the number
// of writers changes the result. Receipts, which the store commits together with
// the samples, tell a delta that is sent again from another writer's (receipts.go).
// One request at a time works on a series (adder.go).
package delta

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

const (
	minute = int64(time.Minute / time.Millisecond)
	hour   = 60 * minute
	// maxInterval is the longest time that a delta is believed to cover.
	maxInterval = 24 * hour
	// maxSilence is how long a total lasts without a sample. The next starts from zero.
	maxSilence = maxInterval + hour
)

// Delta is what one series gained in some time.
type Delta struct {
	// Series is as it is stored. Replica is "" unless the sender is one of a pair.
	Series  labels.Labels
	Replica string
	// Writer is the same whenever this delta is sent, and differs for any other of its series and End.
	Writer uint64
	// Start is 0 if it is not known.
	Start, End int64
	// Value may be a staleness marker. It counts only if Histogram is nil.
	Value     float64
	Histogram *histogram.Histogram
	// Rises says that the total cannot fall.
	Rises   bool
	Options storage.AppendV2Options
	// Point is the caller's number for it, which a refusal repeats.
	Point int
}

// maxCount is the highest count that sums exactly.
const maxCount = 1 << 53

// Check refuses a delta that would spoil its total for good.
func (d *Delta) Check() error {
	number, metric := d.Value, d.Series.Get(model.MetricNameLabel)
	if d.Histogram != nil {
		number = d.Histogram.Sum
	}
	switch {
	case d.isMarker():
	case math.IsNaN(number) || math.IsInf(number, 0):
		return validate.Refusef(validate.InvalidPoint, "a delta of %.200q is %v, which no total can hold", metric, number)
	case d.Histogram == nil && d.Rises && number < 0:
		return validate.Refusef(validate.InvalidPoint, "a delta of the monotonic sum %.200q is negative", metric)
	case d.Histogram != nil && d.Histogram.Count > maxCount:
		return validate.Refusef(validate.InvalidHistogram, "a delta histogram of %.200q counts more than 2^53 observations", metric)
	case d.Histogram != nil && !isSummable(d.Histogram):
		return validate.Refusef(validate.InvalidHistogram, "a delta histogram of %.200q has buckets beyond the range of floats", metric)
	}
	return nil
}

func (d *Delta) isMarker() bool { return d.Histogram == nil && value.IsStaleNaN(d.Value) }

func (d *Delta) amount() amount { return amountOf(d.Value, d.Histogram) }

// typical returns the first of some deltas that tells the type of their series.
func typical(deltas []*Delta) *Delta {
	return deltas[max(slices.IndexFunc(deltas, func(d *Delta) bool { return !d.isMarker() }), 0)]
}

// size is that of its amount.
func (d *Delta) size() float64 {
	if d.Histogram != nil {
		return float64(d.Histogram.Count)
	}
	return d.Value
}

// interval returns the time that the delta covers, or 0 if that is not known.
func (d *Delta) interval() int64 {
	if d.Start == 0 || d.Start >= d.End || d.End-d.Start > maxInterval {
		return 0
	}
	return d.End - d.Start
}

// reach is how near to its end another replica's delta stands for it.
func (d *Delta) reach() int64 {
	const usualInterval = minute
	if d.Replica == "" {
		return 0
	}
	return cmp.Or(d.interval(), usualInterval) / 2
}
