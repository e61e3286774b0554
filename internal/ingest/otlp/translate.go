package otlp

import (
	"context"
	"net/http"
	"slices"

	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	promotlp "github.com/prometheus/prometheus/storage/remote/otlptranslator/prometheusremotewrite"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

const (
	// maxPointBytes bounds a point together with its metric's and resource's description.
	maxPointBytes = 1 << 20
	// pointCostPerByte is the most that a byte of protobuf decodes to.
	pointCostPerByte = 40
	// maxWork bounds the bytes that a request stands for, with every name and
	// attribute repeated for each point and bucket.
	maxWork = 2 << 30
	// maxPointSamples bounds the memory of one point's samples.
	maxPointSamples = 16 << 20
)

var errTooMuchWork = intake.Errorf(http.StatusRequestEntityTooLarge, "the request's points stand for more than %s of labels: send smaller requests", units.Bytes(int64(maxWork)))

// identifyingAttributes become the labels job and instance.
var identifyingAttributes = []string{"service.name", "service.namespace", "service.instance.id"}

// translator turns the points of one request into samples.
type translator struct {
	// AppenderTransaction is nil: Prometheus's converter only appends.
	storage.AppenderTransaction
	*handler
	ctx       context.Context
	writer    *writer
	converter *promotlp.PrometheusConverter
	settings  promotlp.Settings
	assembler assembler
	latest    int64
	// largest is the size of the largest message decoded, which has been charged for.
	largest, work int

	// samples are those of the current point or group, and cost is their memory.
	samples []sample
	cost    int
	group   [][]byte
}

// resource is what the points of a resource share.
type resource struct {
	raw   rawResource
	whole pmetric.Metrics
	// labelling is a field of ResourceMetrics, with only the attributes that become labels of points.
	labelling []byte
	// id is zero until a delta needs it.
	id digest
	// refusal, if set, applies to all points.
	refusal error
	// times are those of the points that were translated.
	times []int64
}

func newTranslator(ctx context.Context, h *handler, w *writer) *translator {
	defaults := promconfig.DefaultOTLPConfig
	t := &translator{handler: h, ctx: ctx, writer: w, latest: h.target.Policy().Limits.Latest(), settings: promotlp.Settings{
		AddMetricSuffixes:                    h.options.Translation.ShouldAddSuffixes(),
		AllowUTF8:                            !h.options.Translation.ShouldEscape(),
		PromoteResourceAttributes:            promotlp.NewPromoteResourceAttributes(promconfig.OTLPConfig{PromoteResourceAttributes: h.options.PromotedAttributes}),
		LabelNameUnderscoreSanitization:      defaults.LabelNameUnderscoreSanitization,
		LabelNamePreserveMultipleUnderscores: defaults.LabelNamePreserveMultipleUnderscores,
		DisableTargetInfo:                    true,
	}}
	t.converter = promotlp.NewPrometheusConverter(t)
	return t
}

// admit accounts for a message that is about to be decoded.
func (t *translator) admit(size int) error {
	if size > maxPointBytes {
		return validate.Refusef(validate.LabelLimit, "a data point, with its metric and resource, is larger than %s", units.Bytes(maxPointBytes))
	}
	t.work += size
	if size <= t.largest {
		return nil
	}
	more := size - t.largest
	t.largest = size
	return t.writer.ticket.Charge(pointCostPerByte * more)
}

func (t *translator) addResource(raw rawResource) error {
	r := &resource{raw: raw}
	r.refusal = t.decodeResource(r)
	if r.refusal != nil && validate.ReasonOf(r.refusal) == "" {
		return r.refusal
	}
	err := raw.eachMetric(func(m *rawMetric) error { return t.addMetric(r, m) })
	if err != nil || len(r.times) == 0 {
		return err
	}
	return t.addTargetInfo(r)
}

func (t *translator) decodeResource(r *resource) (err error) {
	if err := t.admit(len(r.raw.description)); err != nil {
		return err
	}
	r.whole, err = t.assembler.resource(r.raw.description)
	if err != nil {
		return validate.Refusef(validate.InvalidPoint, "a resource is not valid protobuf: %w", err)
	}
	labelling := pmetric.NewMetrics()
	kept := labelling.ResourceMetrics().AppendEmpty().Resource().Attributes()
	for name, attribute := range r.whole.ResourceMetrics().At(0).Resource().Attributes().All() {
		if slices.Contains(identifyingAttributes, name) || slices.Contains(t.options.PromotedAttributes, name) {
			attribute.CopyTo(kept.PutEmpty(name))
		}
	}
	request, err := new(pmetric.ProtoMarshaler).MarshalMetrics(labelling)
	if err != nil {
		return err
	}
	r.labelling, err = lastChild(request, requestResources)
	return err
}

// addPoint stores a point or counts its refusal. An error ends the request.
func (t *translator) addPoint(r *resource, m *rawMetric, message []byte) error {
	t.writer.points++
	err := r.refusal
	if err == nil {
		err = t.translatePoint(r, m, message)
	}
	if stop := t.checkWork(); stop != nil {
		return stop
	}
	if err != nil {
		return t.writer.reject(err)
	}
	return t.write(r, t.samples)
}

// checkWork says why the request must end.
func (t *translator) checkWork() error {
	if t.work > maxWork {
		return errTooMuchWork
	}
	return t.ctx.Err()
}

// write hands on the samples of the latest point.
func (t *translator) write(r *resource, samples []sample) error {
	if at := samples[0].t; len(r.times) == 0 || r.times[len(r.times)-1] != at {
		r.times = append(r.times, at)
	}
	return t.writer.addPoint(samples)
}

// translatePoint fills t.samples.
func (t *translator) translatePoint(r *resource, m *rawMetric, message []byte) error {
	if err := t.admit(len(r.labelling) + len(m.header) + len(m.dataHeader) + len(message)); err != nil {
		return err
	}
	request, err := t.assembler.points(r.labelling, m, message)
	if err != nil {
		return validate.Refusef(validate.InvalidPoint, "a data point is not valid protobuf: %w", err)
	}
	p := pointOf(request)
	if at := millisecondsOf(p.Timestamp()); at > t.latest {
		return t.target.Policy().Limits.TooLate(p.metric.Name(), at)
	}
	if err := p.check(); err != nil {
		return err
	}
	if removed := p.removeBadExemplars(t.latest); removed > 0 {
		t.writer.note(validate.Refusef(validate.InvalidExemplar, "an exemplar of %.200q has no value, has invalid attributes or lies too far in the future", p.metric.Name()), removed)
	}
	isDelta := p.takeAsCumulative()
	if err := t.convert(&p, t.settings); err != nil {
		return err
	}
	if isDelta {
		return t.markDeltas(r, m, &p, t.samples)
	}
	return t.checkTogether(t.samples)
}

// checkTogether refuses all samples of a point if the labels of one would be, so that no histogram lacks its buckets.
func (t *translator) checkTogether(samples []sample) error {
	if len(samples) == 1 {
		return nil
	}
	for i := range samples {
		if _, err := t.target.Identify(samples[i].labels); err != nil {
			return err
		}
	}
	return nil
}

func (t *translator) convert(p *point, settings promotlp.Settings) error {
	clear(t.samples)
	t.samples, t.cost = t.samples[:0], 0
	// The context would only be checked, which checkWork does.
	_, err := t.converter.FromMetrics(context.WithoutCancel(t.ctx), p.request, settings)
	if err != nil && validate.ReasonOf(err) == "" {
		// All else that the converter refuses has been checked.
		return validate.Refusef(validate.InvalidLabels, "a point of %.200q has an invalid name or attribute: %.200v", p.metric.Name(), err)
	}
	return err
}

// Append takes a sample from the converter.
func (t *translator) Append(_ storage.SeriesRef, ls labels.Labels, st, at int64, v float64, h *histogram.Histogram, _ *histogram.FloatHistogram, options storage.AppendV2Options) (storage.SeriesRef, error) {
	if h != nil && value.IsStaleNaN(h.Sum) {
		v, h = h.Sum, nil // the converter's marker is no valid histogram
	}
	if h != nil {
		if err := h.Validate(); err != nil {
			return 0, validate.Refusef(validate.InvalidHistogram, "a histogram of %.200q is invalid: %w", ls.Get(model.MetricNameLabel), err)
		}
	}
	options.Exemplars = slices.Clone(options.Exemplars) // the converter reuses the memory
	s := sample{labels: ls, st: st, t: at, v: v, h: h, options: options}
	t.samples = append(t.samples, s)
	t.work += int(ls.ByteSize())
	t.cost += s.cost()
	if t.cost > maxPointSamples {
		return 0, validate.Refusef(validate.LabelLimit, "the series of one point of %.200q take more than %s", options.MetricFamilyName, units.Bytes(maxPointSamples))
	}
	return 0, nil
}

// addTargetInfo stores the resource's attributes beside its points.
func (t *translator) addTargetInfo(r *resource) error {
	// The converter makes the series for a point, which is then left out.
	dummy := r.whole.ResourceMetrics().At(0).ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	dummy.SetName("target_info")
	dummy.SetEmptyGauge().DataPoints().AppendEmpty().SetTimestamp(pcommon.Timestamp(1))
	settings, p := t.settings, pointOf(r.whole)
	settings.DisableTargetInfo = false
	if err := t.convert(&p, settings); err != nil {
		t.writer.note(err, 1)
		return nil
	}
	if len(t.samples) < 2 {
		return nil // there is nothing to tell
	}
	info := t.samples[1]
	for _, at := range thinOut(r.times, t.options.Lookback.Milliseconds()/2) {
		info.t = at
		t.work += int(info.labels.ByteSize())
		if err := t.checkWork(); err != nil {
			return err
		}
		if err := t.writer.addInfo(info); err != nil {
			return err
		}
	}
	return nil
}

// thinOut returns the first and last of some times, and so many between that
// each of the others has a returned one on both sides, at most step apart.
func thinOut(times []int64, step int64) (kept []int64) {
	slices.Sort(times)
	times = slices.Compact(times)
	for i, at := range times {
		if i == 0 || i == len(times)-1 || times[i+1]-kept[len(kept)-1] > step {
			kept = append(kept, at)
		}
	}
	return kept
}
