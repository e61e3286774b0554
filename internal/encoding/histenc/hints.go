package histenc

import (
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
)

// HintAfter returns the counter reset hint that h has when it follows previous,
// which may be nil. "Gauge" and "reset" are the sender's to say. "No reset" is
// checked, since the sender may have had another predecessor in mind.
func HintAfter(previous, h *histogram.FloatHistogram) histogram.CounterResetHint {
	if h.CounterResetHint == histogram.GaugeType || h.CounterResetHint == histogram.CounterReset {
		return h.CounterResetHint
	}
	unhinted := *h
	unhinted.CounterResetHint = histogram.UnknownCounterReset
	if previous == nil || previous.CounterResetHint == histogram.GaugeType || value.IsStaleNaN(previous.Sum) || value.IsStaleNaN(h.Sum) ||
		h.Schema != previous.Schema || h.ZeroThreshold != previous.ZeroThreshold ||
		!histogram.CustomBucketBoundsMatch(h.CustomValues, previous.CustomValues) || unhinted.DetectReset(previous) {
		return histogram.UnknownCounterReset
	}
	return histogram.NotCounterReset
}
