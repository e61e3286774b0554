package otlp

import (
	"math"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
)

// markDeltas makes deltas of the samples of one point, but for those that relabelling drops.
func (t *translator) markDeltas(r *resource, m *rawMetric, p *point, samples []sample) error {
	t.work += len(m.scope)
	writer := r.writerOf(m, p, samples)
	for i := range samples {
		s := &samples[i]
		series, err := t.target.Identify(s.labels)
		if err != nil {
			return err
		}
		if series.Dropped {
			continue // the gate counts it
		}
		s.delta = &delta.Delta{
			Series: series.Labels, Replica: series.Replica, Writer: uint64(writer), Start: s.st, End: s.t,
			Value: s.v, Histogram: s.h, Rises: rises(p, s), Options: s.options,
		}
		if err := s.delta.Check(); err != nil {
			return err
		}
	}
	return nil
}

// rises reports whether a sample's total cannot fall. Observations can be negative, and so their sum.
func rises(p *point, s *sample) bool {
	if p.metric.Type() == pmetric.MetricTypeSum {
		return p.metric.Sum().IsMonotonic()
	}
	return strings.TrimPrefix(s.labels.Get(model.MetricNameLabel), s.options.MetricFamilyName) != "_sum"
}

// writerOf tells a point from any other, by all that its sender says of it. Stored receipts are made from it.
func (r *resource) writerOf(m *rawMetric, p *point, samples []sample) digest {
	if r.id == 0 {
		r.id = r.id.withAttributes(r.whole.ResourceMetrics().At(0).Resource().Attributes())
	}
	d := r.id.with(xxhash.Sum64(m.scope)).withText(p.metric.Name()).withText(p.metric.Unit()).withAttributes(p.Attributes())
	d = d.with(uint64(p.StartTimestamp())).with(uint64(p.Timestamp()))
	for i := range samples {
		number := samples[i].v
		if h := samples[i].h; h != nil {
			number = h.Sum
		}
		d = d.with(math.Float64bits(number))
	}
	return d
}

type digest uint64

func (d digest) with(more uint64) digest { return digest(delta.Mix(uint64(d), more)) }

func (d digest) withText(text string) digest { return d.with(xxhash.Sum64String(text)) }

// withAttributes takes no notice of their order.
func (d digest) withAttributes(attributes pcommon.Map) digest {
	var sum digest
	for name, attribute := range attributes.All() {
		sum += d.withText(name).withText(attribute.AsString())
	}
	return d.with(uint64(sum))
}
