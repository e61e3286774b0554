package admission

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// maxPendingBytes bounds the results that a relabeller has not given to the cache yet.
const maxPendingBytes = 1 << 20

// relabeller identifies the series of one request by way of the cache.
type relabeller struct {
	cacheReader
	gate *Gate
	// pending has the records of new series. They enter the cache together, in the order that the sender will repeat.
	pending   []byte
	sent, key []byte
	builder   labels.ScratchBuilder
}

func newRelabeller(g *Gate) relabeller { return relabeller{cacheReader: g.cache.reader(), gate: g} }

func (r *relabeller) identify(sent labels.Labels) (Series, error) {
	r.sent = serieskey.Append(slices.Grow(r.sent[:0], 2*int(sent.ByteSize())), sent)
	if known, found := r.find(r.sent); found {
		if known.isDropped() {
			return Series{Dropped: true}, nil
		}
		return Series{Labels: serieskey.Labels(known.key, &r.builder), Replica: known.replica}, nil
	}
	r.gate.misses.Inc()
	s, err := r.gate.policy.Identify(sent)
	if err != nil {
		return s, err
	}
	r.key = serieskey.Append(r.key[:0], s.Labels)
	r.pending = appendRecord(r.pending, r.sent, outcome{key: r.key, replica: s.Replica})
	if len(r.pending) >= maxPendingBytes {
		r.flush()
	}
	return s, nil
}

func (r *relabeller) flush() {
	r.gate.cache.add(r.pending)
	r.pending = r.pending[:0]
}
