package otlp

import (
	"encoding/binary"
	"hash/maphash"

	"go.opentelemetry.io/collector/pdata/pcommon"
)

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// digest is a hash of 128 bits. With secret seeds, no two meet.
type digest [2]uint64

// with returns the digest of d followed by more.
func (d digest) with(more []byte) (next digest) {
	for i, seed := range seeds {
		next[i] = maphash.Comparable(seed, [2]uint64{d[i], maphash.Bytes(seed, more)})
	}
	return next
}

// withAttributes is like with, and takes no notice of their order.
func (d digest) withAttributes(attributes pcommon.Map) digest {
	sum := d
	for name, attribute := range attributes.All() {
		one := d.with([]byte(name)).with([]byte(attribute.AsString()))
		sum = digest{sum[0] + one[0], sum[1] + one[1]}
	}
	return sum.with(nil)
}

func (d digest) String() string {
	return string(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, d[0]), d[1]))
}

// streamOf identifies the stream of a delta, within the resource.
func (r *resource) streamOf(m *rawMetric, p *point) digest {
	if r.id == (digest{}) {
		r.id = r.id.withAttributes(r.whole.ResourceMetrics().At(0).Resource().Attributes())
	}
	metric := r.id.with(m.scope).with([]byte(p.metric.Name())).with([]byte(p.metric.Unit()))
	return metric.withAttributes(p.Attributes())
}
