package histenc

import (
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
)

// HintAfter returns the counter reset hint that h has when it follows previous,
// which may be nil. Only "gauge" is the sender's to say: for the others it may
// have had another predecessor in mind. So "no reset" is checked, and "reset"
// becomes "unknown", as in Prometheus's storage, which leaves it to the counts.
func HintAfter(previous, h *histogram.FloatHistogram) histogram.CounterResetHint {
	if h.CounterResetHint == histogram.GaugeType {
		return histogram.GaugeType
	}
	if h.CounterResetHint == histogram.CounterReset {
		return histogram.UnknownCounterReset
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
