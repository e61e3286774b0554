package federation

import (
	"bufio"
	"io"
	"math"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
)

const bufferBytes = 64 << 10

// family is what the samples under one heading have in common.
type family struct {
	name string
	kind dto.MetricType
}

func typeOf(h *histogram.FloatHistogram) dto.MetricType {
	switch {
	case h == nil:
		return dto.MetricType_UNTYPED
	case h.CounterResetHint == histogram.GaugeType:
		return dto.MetricType_GAUGE_HISTOGRAM
	}
	return dto.MetricType_HISTOGRAM
}

func (s Scrape) families(yield func(Scrape) bool) {
	for len(s) > 0 {
		n := 1
		for n < len(s) && s[n].family == s[0].family {
			n++
		}
		if !yield(s[:n]) {
			return
		}
		s = s[n:]
	}
}

// Write leaves native histograms out of the text format, which has no place for them.
// Those with custom buckets are classic ones in any format.
func (s Scrape) Write(to io.Writer, format expfmt.Format) error {
	buffered := bufio.NewWriterSize(to, bufferBytes)
	encoder, isText := expfmt.NewEncoder(buffered, format), format.FormatType() != expfmt.TypeProtoDelim
	for members := range s.families {
		message := &dto.MetricFamily{Name: &members[0].name, Type: &members[0].kind}
		for i := range members {
			if h := members[i].histogram; !isText || h == nil || h.UsesCustomBuckets() {
				message.Metric = append(message.Metric, members[i].message())
			}
		}
		if len(message.Metric) == 0 || members[0].name == "" {
			continue
		}
		if err := encoder.Encode(message); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func (s *sample) message() *dto.Metric {
	m := &dto.Metric{TimestampMs: &s.time}
	s.labels.Range(func(l labels.Label) {
		if l.Name != model.MetricNameLabel {
			m.Label = append(m.Label, &dto.LabelPair{Name: &l.Name, Value: &l.Value})
		}
	})
	if !s.labels.Has(model.InstanceLabel) {
		// With honor_labels, an empty one keeps the scraper from adding our address.
		m.Label = append(m.Label, &dto.LabelPair{Name: new(model.InstanceLabel), Value: new("")})
	}
	switch {
	case s.histogram == nil:
		m.Untyped = &dto.Untyped{Value: &s.float}
	case s.histogram.UsesCustomBuckets():
		m.Histogram = classic(s.histogram)
	default:
		m.Histogram = native(s.histogram)
	}
	return m
}

func native(h *histogram.FloatHistogram) *dto.Histogram {
	message := &dto.Histogram{
		SampleCountFloat: &h.Count, SampleSum: &h.Sum, Schema: &h.Schema, ZeroThreshold: &h.ZeroThreshold, ZeroCountFloat: &h.ZeroCount,
		PositiveSpan: spans(h.PositiveSpans), PositiveCount: h.PositiveBuckets, NegativeSpan: spans(h.NegativeSpans), NegativeCount: h.NegativeBuckets,
	}
	if len(h.PositiveSpans)+len(h.NegativeSpans) == 0 {
		message.PositiveSpan = spans([]histogram.Span{{}}) // or it would be taken for a classic one
	}
	return message
}

func spans(all []histogram.Span) (messages []*dto.BucketSpan) {
	for i := range all {
		messages = append(messages, &dto.BucketSpan{Offset: &all[i].Offset, Length: &all[i].Length})
	}
	return messages
}

// classic lists every bound, also those whose buckets the histogram leaves out as empty.
func classic(h *histogram.FloatHistogram) *dto.Histogram {
	counts := make([]float64, len(h.CustomValues)+1)
	for buckets := h.PositiveBucketIterator(); buckets.Next(); {
		counts[buckets.At().Index] = buckets.At().Count
	}
	message := &dto.Histogram{SampleCountFloat: &h.Count, SampleSum: &h.Sum}
	var below float64
	for i, bound := range h.CustomValues {
		below += counts[i]
		if !math.IsInf(bound, 1) { // that one is implied
			message.Bucket = append(message.Bucket, &dto.Bucket{UpperBound: new(bound), CumulativeCountFloat: new(below)})
		}
	}
	return message
}
