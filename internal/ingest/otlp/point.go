package otlp

import (
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/histogram"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

// dataPoint is what the points of all kinds have.
type dataPoint interface {
	Attributes() pcommon.Map
	StartTimestamp() pcommon.Timestamp
	Timestamp() pcommon.Timestamp
	Flags() pmetric.DataPointFlags
}

// point is a data point in a request of one resource, scope and metric.
type point struct {
	dataPoint
	request   pmetric.Metrics
	metric    pmetric.Metric
	exemplars pmetric.ExemplarSlice
	// temporal is nil for a gauge and a summary.
	temporal interface {
		AggregationTemporality() pmetric.AggregationTemporality
		SetAggregationTemporality(temporality pmetric.AggregationTemporality)
	}
}

var noExemplars = pmetric.NewExemplarSlice()

func pointOf(request pmetric.Metrics) point { return pointAt(request, 0) }

func pointAt(request pmetric.Metrics, i int) point {
	m := request.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(0)
	p := point{request: request, metric: m, exemplars: noExemplars}
	switch m.Type() {
	case pmetric.MetricTypeSum:
		dp := m.Sum().DataPoints().At(i)
		p.dataPoint, p.exemplars, p.temporal = dp, dp.Exemplars(), m.Sum()
	case pmetric.MetricTypeHistogram:
		dp := m.Histogram().DataPoints().At(i)
		p.dataPoint, p.exemplars, p.temporal = dp, dp.Exemplars(), m.Histogram()
	case pmetric.MetricTypeExponentialHistogram:
		dp := m.ExponentialHistogram().DataPoints().At(i)
		p.dataPoint, p.exemplars, p.temporal = dp, dp.Exemplars(), m.ExponentialHistogram()
	case pmetric.MetricTypeSummary:
		p.dataPoint = m.Summary().DataPoints().At(i)
	default:
		p.dataPoint = m.Gauge().DataPoints().At(i)
	}
	return p
}

func millisecondsOf(t pcommon.Timestamp) int64 { return int64(t / 1_000_000) }

func (p *point) has(temporality pmetric.AggregationTemporality) bool {
	return p.temporal != nil && p.temporal.AggregationTemporality() == temporality
}

// takeAsCumulative reports whether the point is a delta, which the converter translates only under the other name.
func (p *point) takeAsCumulative() (isDelta bool) {
	if !p.has(pmetric.AggregationTemporalityDelta) {
		return false
	}
	p.temporal.SetAggregationTemporality(pmetric.AggregationTemporalityCumulative)
	return true
}

// check refuses what has no meaning, before it can reach a running total.
func (p *point) check() error {
	if p.temporal != nil && !p.has(pmetric.AggregationTemporalityCumulative) && !p.has(pmetric.AggregationTemporalityDelta) {
		return validate.Refusef(validate.InvalidPoint, "the metric %.200q has neither cumulative nor delta temporality", p.metric.Name())
	}
	if p.Flags().NoRecordedValue() {
		return nil
	}
	switch dp := p.dataPoint.(type) {
	case pmetric.NumberDataPoint:
		if dp.ValueType() == pmetric.NumberDataPointValueTypeEmpty {
			return validate.Refusef(validate.InvalidPoint, "a point of %.200q has no value", p.metric.Name())
		}
	case pmetric.HistogramDataPoint:
		if counts := dp.BucketCounts().Len(); counts != 0 && counts < dp.ExplicitBounds().Len() {
			return validate.Refusef(validate.InvalidHistogram, "a histogram of %.200q has %d bounds and only %d counts", p.metric.Name(), dp.ExplicitBounds().Len(), counts)
		}
	case pmetric.ExponentialHistogramDataPoint:
		if dp.Scale() < histogram.ExponentialSchemaMin || dp.Scale() > histogram.ExponentialSchemaMaxReserved {
			return validate.Refusef(validate.InvalidHistogram, "a histogram of %.200q has scale %d, outside %d to %d",
				p.metric.Name(), dp.Scale(), histogram.ExponentialSchemaMin, histogram.ExponentialSchemaMaxReserved)
		}
	}
	return nil
}

// removeBadExemplars returns how many it removed. None may cost its point.
func (p *point) removeBadExemplars(latest int64) int {
	before := p.exemplars.Len()
	if before == 0 {
		return 0
	}
	p.exemplars.RemoveIf(func(e pmetric.Exemplar) bool {
		return e.ValueType() == pmetric.ExemplarValueTypeEmpty || millisecondsOf(e.Timestamp()) > latest || !areLabels(e.FilteredAttributes())
	})
	return before - p.exemplars.Len()
}

func areLabels(attributes pcommon.Map) bool {
	for name, attribute := range attributes.All() {
		if name == "" || !utf8.ValidString(name) || !utf8.ValidString(attribute.Str()) {
			return false
		}
	}
	return true
}
