package otlp

import (
	"context"
	"sync"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/processor/deltatocumulativeprocessor"
	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/processor"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

const (
	// streamCost is about the memory of a stream's running total.
	streamCost = 1 << 10
	// maxDeltaBuckets keeps it so, within a few times.
	maxDeltaBuckets = 640
	// forgetStreamAfter is longer than Prometheus's five minutes. Senders leave out
	// what did not change, and a total that starts again at its old value hides an increase.
	forgetStreamAfter = time.Hour
	// recentBytes bounds each half of recentTotals.
	recentBytes     = 16 << 20
	recentEntryCost = 80
)

// Deltas adds up points of delta temporality, with the processor that Prometheus
// uses for it. It outlives a handler. The zero value must be given a Limit before use.
type Deltas struct {
	mu         sync.Mutex // guards these
	maxStreams int
	processor  processor.Metrics // nil until the first delta
	// verdict is where the processor says why it dropped a point.
	verdict verdictMeter
	recent  recentTotals
}

// Limit bounds the streams by some memory. The bound is fixed at the first delta.
func (d *Deltas) Limit(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.processor == nil {
		d.maxStreams = int(bytes / streamCost)
	}
}

// start needs mu. The processor's goroutine, which forgets streams, lasts as long as the process.
func (d *Deltas) start() error {
	factory := deltatocumulativeprocessor.NewFactory()
	settings := processor.Settings{
		ID:                component.NewID(factory.Type()),
		TelemetrySettings: component.TelemetrySettings{MeterProvider: verdictProvider{meter: &d.verdict}},
	}
	// It works in place, so what it passes on is not needed.
	discard, err := consumer.NewMetrics(func(context.Context, pmetric.Metrics) error { return nil })
	if err != nil {
		return err
	}
	config := &deltatocumulativeprocessor.Config{MaxStale: forgetStreamAfter, MaxStreams: d.maxStreams}
	d.processor, err = factory.CreateMetrics(context.Background(), settings, config, discard)
	if err != nil {
		return err
	}
	return d.processor.Start(context.Background(), nil)
}

// accumulate replaces a delta's values with its stream's total. message is the point as it was sent.
func (d *Deltas) accumulate(p *point, stream digest, message []byte) error {
	if bucketsOf(p) > maxDeltaBuckets {
		return validate.Refusef(validate.InvalidHistogram, "a delta histogram of %.200q has more than %d buckets", p.metric.Name(), maxDeltaBuckets)
	}
	// The processor keeps all that it is given of a stream, so that is only a hash.
	bare := pmetric.NewMetrics()
	copied := bare.ResourceMetrics().AppendEmpty().ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	p.metric.CopyTo(copied)
	copied.SetName(stream.String())
	copied.SetDescription("")
	copied.SetUnit("")
	delta := pointOf(bare)
	delta.temporal.SetAggregationTemporality(pmetric.AggregationTemporalityDelta)
	pcommon.NewMap().MoveTo(delta.Attributes())
	delta.exemplars.MoveAndAppendTo(pmetric.NewExemplarSlice())
	if number, ok := delta.dataPoint.(pmetric.NumberDataPoint); ok && number.ValueType() == pmetric.NumberDataPointValueTypeInt {
		number.SetDoubleValue(float64(number.IntValue())) // it would lose the total where a stream changes type
	}
	total, err := d.totalWith(bare, stream.with(message), p.metric.Name())
	if err != nil {
		return err
	}
	p.takeValues(pointOf(total))
	return nil
}

// totalWith adds a delta to its stream, unless it was added lately: a request
// that failed comes again, and must then store the same totals.
func (d *Deltas) totalWith(delta pmetric.Metrics, id digest, name string) (pmetric.Metrics, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if known := d.recent.find(id); known != nil {
		return new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(known)
	}
	if d.processor == nil {
		if err := d.start(); err != nil {
			return delta, err
		}
	}
	if err := d.processor.ConsumeMetrics(context.Background(), delta); err != nil {
		return delta, err
	}
	switch {
	case delta.DataPointCount() > 0:
		total, err := new(pmetric.ProtoMarshaler).MarshalMetrics(delta)
		d.recent.add(id, total)
		return delta, err
	case d.verdict.overLimit:
		return delta, validate.Refusef(validate.DeltaLimit, "a delta of %.200q starts a stream over the limit of %d: "+
			"send cumulative temporality, or raise limits.write_memory and restart", name, d.maxStreams)
	}
	return delta, validate.Refusef(validate.OutOfOrder, "a delta of %.200q ends no later than the last of its stream, or starts before the first: "+
		"it is late, or two senders have the same resource attributes", name)
}

func bucketsOf(p *point) int {
	switch dp := p.dataPoint.(type) {
	case pmetric.HistogramDataPoint:
		return max(dp.BucketCounts().Len(), dp.ExplicitBounds().Len())
	case pmetric.ExponentialHistogramDataPoint:
		return dp.Positive().BucketCounts().Len() + dp.Negative().BucketCounts().Len()
	}
	return 0
}

// takeValues replaces all of p but its attributes and exemplars.
func (p *point) takeValues(from point) {
	p.Attributes().MoveTo(from.Attributes())
	p.exemplars.MoveAndAppendTo(from.exemplars)
	switch dp := from.dataPoint.(type) {
	case pmetric.NumberDataPoint:
		dp.MoveTo(p.dataPoint.(pmetric.NumberDataPoint))
	case pmetric.HistogramDataPoint:
		dp.MoveTo(p.dataPoint.(pmetric.HistogramDataPoint))
	case pmetric.ExponentialHistogramDataPoint:
		dp.MoveTo(p.dataPoint.(pmetric.ExponentialHistogramDataPoint))
	}
}

// recentTotals has the totals that the latest deltas led to. When current is full, previous goes.
type recentTotals struct {
	current, previous map[digest][]byte
	bytes             int
}

func (r *recentTotals) find(id digest) []byte {
	if total, found := r.current[id]; found {
		return total
	}
	return r.previous[id]
}

func (r *recentTotals) add(id digest, total []byte) {
	if r.current == nil || r.bytes >= recentBytes {
		*r = recentTotals{current: map[digest][]byte{}, previous: r.current}
	}
	r.current[id] = total
	r.bytes += recentEntryCost + cap(total)
}

// The processor tells why it drops a point only to its metrics.
type (
	verdictProvider struct {
		noop.MeterProvider
		meter *verdictMeter
	}
	verdictMeter struct {
		noop.Meter
		overLimit bool
	}
	verdictCounter struct {
		noop.Int64Counter
		meter *verdictMeter
	}
)

func (p verdictProvider) Meter(string, ...metric.MeterOption) metric.Meter { return p.meter }

func (m *verdictMeter) Int64Counter(string, ...metric.Int64CounterOption) (metric.Int64Counter, error) {
	return verdictCounter{meter: m}, nil
}

func (c verdictCounter) Add(_ context.Context, _ int64, options ...metric.AddOption) {
	attributes := metric.NewAddConfig(options).Attributes()
	cause, _ := attributes.Value("error")
	c.meter.overLimit = cause.AsString() == "limit"
}
