package delta

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"
)

// maxBuckets bounds a total, whose resolution is lowered to fit.
const maxBuckets = 640

// amount is a number or an exponential histogram, which is never changed in place.
// The zero value is nothing of either.
type amount struct {
	number    float64
	histogram *histogram.FloatHistogram
}

func amountOf(number float64, h *histogram.Histogram) amount {
	switch {
	case h == nil:
		return amount{number: number}
	case h.Count == 0:
		return amount{} // whose scale must not lower the total's
	}
	f := h.ToFloat(nil)
	f.ZeroThreshold = 0 // or a sum would lose the buckets below it
	return amount{histogram: f}
}

// isSummable reports whether a valid histogram can be added to others: its buckets must lie where floats do.
func isSummable(h *histogram.Histogram) bool {
	const maxExponent = 1074
	maxIndex := math.Ldexp(maxExponent, int(h.Schema))
	for _, spans := range [...][]histogram.Span{h.PositiveSpans, h.NegativeSpans} {
		end := 0.0
		for _, span := range spans {
			first := end + float64(span.Offset)
			end = first + float64(span.Length)
			if first < -maxIndex || end > maxIndex {
				return false
			}
		}
	}
	return histogram.IsExponentialSchema(h.Schema)
}

// size is the number, or the count of observations.
func (a amount) size() float64 {
	if a.histogram != nil {
		return a.histogram.Count
	}
	return a.number
}

func (a amount) plus(b amount) amount {
	switch {
	case a.histogram == nil && b.histogram == nil:
		return amount{number: a.number + b.number}
	case a.histogram == nil:
		return b
	case b.histogram == nil:
		return a
	}
	// Only custom or invalid buckets make it fail, and no amount has those.
	sum := a.histogram.Copy()
	_, _, _, _ = sum.Add(b.histogram)
	return amount{histogram: sum}
}

// zeroThreshold is the one that Prometheus gives to all of OTLP's histograms.
const zeroThreshold = 1e-128

// toHistogram returns the amount as it is stored.
func (a amount) toHistogram() *histogram.Histogram {
	if a.histogram == nil {
		// A later sample with a higher schema would be taken for a reset.
		return &histogram.Histogram{Schema: histogram.ExponentialSchemaMax, ZeroThreshold: zeroThreshold}
	}
	f := a.histogram.Copy().Compact(0)
	for len(f.PositiveBuckets)+len(f.NegativeBuckets) > maxBuckets && f.Schema > histogram.ExponentialSchemaMin {
		coarser, err := f.CopyToSchema(f.Schema - 1)
		if err != nil {
			break // the store refuses such buckets
		}
		f = coarser
	}
	h := &histogram.Histogram{
		Schema: f.Schema, ZeroThreshold: zeroThreshold, ZeroCount: uint64(f.ZeroCount), Sum: f.Sum,
		PositiveSpans: f.PositiveSpans, NegativeSpans: f.NegativeSpans,
	}
	var positive, negative uint64
	h.PositiveBuckets, positive = differences(f.PositiveBuckets)
	h.NegativeBuckets, negative = differences(f.NegativeBuckets)
	h.Count = h.ZeroCount + positive + negative
	return h
}

// differences returns each count less the one before, and the sum of the counts.
func differences(counts []float64) (steps []int64, sum uint64) {
	steps = make([]int64, len(counts))
	previous := int64(0)
	for i, count := range counts {
		steps[i], previous = int64(count)-previous, int64(count)
		sum += uint64(count)
	}
	return steps, sum
}
