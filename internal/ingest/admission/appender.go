package admission

import (
	"context"
	"math"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
)

// droppedRef stands for every series that relabelling drops.
const droppedRef storage.SeriesRef = math.MaxUint64

// appender admits one request. Its references are those of the appender behind it.
type appender struct {
	ha.Target
	gate  *Gate
	pairs *ha.Appender // which is also the Target, or nil
	rules relabeller   // unused without a cache
	key   []byte

	// These are for a pair: see fence.go.
	ctx          context.Context
	times        timespan.Span
	fencesBefore uint64

	latest int64
	// tooLate is worded once, as a wrong clock spoils every sample.
	tooLate error
	dropped int64

	// sent are the latest labels that were identified, as series or with refusal.
	sent    labels.Labels
	series  Series
	refusal error
}

func newAppender(ctx context.Context, g *Gate) *appender {
	a := &appender{Target: g.store.AppenderV2(ctx).(ha.Target), gate: g, latest: g.policy.Limits.Latest()}
	if g.policy.HA.ReplicaLabel != "" {
		a.ctx, a.times, a.fencesBefore = ctx, timespan.None, g.fences.count()
		a.pairs = g.pairs.Appender(ctx, a.Target, &g.policy.HA)
		a.Target = a.pairs
	}
	if g.cache != nil {
		a.rules = newRelabeller(g)
	}
	return a
}

// RefByKey implements remote.KeyAppender.
func (a *appender) RefByKey(key []byte) storage.SeriesRef {
	switch {
	case a.gate.cache != nil:
		known, found := a.rules.find(key)
		if !found {
			return 0
		}
		if known.isDropped() {
			return droppedRef
		}
		a.from(known.replica)
		return a.RefByMarkedKey(known.key, a.rules.mark())
	case a.pairs != nil:
		key = a.takeReplica(key)
	}
	return a.Target.RefByKey(key)
}

func (a *appender) from(replica string) {
	if a.pairs != nil {
		a.pairs.From(replica)
	}
}

// takeReplica is Identify for a known series and no relabelling. The result is valid until the next call.
func (a *appender) takeReplica(key []byte) []byte {
	for rest := key; len(rest) > 0; {
		name, value, after := serieskey.Next(rest)
		if name == a.gate.policy.HA.ReplicaLabel {
			a.pairs.From(value)
			a.key = append(append(a.key[:0], key[:len(key)-len(rest)]...), after...)
			return a.key
		}
		rest = after
	}
	a.pairs.From("")
	return key
}

// identify returns what to hand on for a series that is given by its labels.
func (a *appender) identify(ref storage.SeriesRef, sent labels.Labels) (storage.SeriesRef, labels.Labels, error) {
	if sent.IsEmpty() || !labels.Equal(sent, a.sent) {
		a.sent = sent
		if a.gate.cache != nil {
			a.series, a.refusal = a.rules.identify(sent)
		} else {
			a.series, a.refusal = a.gate.policy.Identify(sent)
		}
	}
	switch {
	case a.series.Dropped:
		ref = droppedRef
	case ref == droppedRef: // it is from before a reload
		ref = 0
	}
	a.from(a.series.Replica)
	return ref, a.series.Labels, a.refusal
}

// Append implements storage.AppenderV2.
func (a *appender) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (_ storage.SeriesRef, err error) {
	if ref == 0 || !ls.IsEmpty() {
		ref, ls, err = a.identify(ref, ls)
		if err != nil {
			return 0, err
		}
		if options.MetricFamilyName != "" && a.isRenamed() {
			options.MetricFamilyName = "" // the store then goes by the new name
		}
	}
	if ref == droppedRef {
		a.dropped++
		return ref, nil
	}
	if t > a.latest {
		return 0, a.refuseTime(ref, ls, t)
	}
	if signature.Is(st) { // only rules sign
		st = 0
	}
	a.times = a.times.Hull(timespan.At(t))
	return a.Target.Append(ref, ls, st, t, v, h, fh, options)
}

func (a *appender) isRenamed() bool {
	return a.gate.cache != nil && a.sent.Get(model.MetricNameLabel) != a.series.Labels.Get(model.MetricNameLabel)
}

func (a *appender) refuseTime(ref storage.SeriesRef, ls labels.Labels, t int64) error {
	if a.tooLate == nil {
		metric := ls.Get(model.MetricNameLabel)
		if ls.IsEmpty() {
			metric = serieskey.Value(a.Key(ref), model.MetricNameLabel)
		}
		a.tooLate = a.gate.policy.Limits.TooLate(metric, t)
	}
	return a.tooLate
}

// AppendExemplars implements storage.ExemplarAppenderV2.
func (a *appender) AppendExemplars(ref storage.SeriesRef, ls labels.Labels, exemplars []exemplar.Exemplar) (_ storage.SeriesRef, err error) {
	if ref == 0 || !ls.IsEmpty() {
		ref, ls, err = a.identify(ref, ls)
		if err != nil {
			return 0, err
		}
	}
	if ref == droppedRef {
		return ref, nil
	}
	return a.Target.AppendExemplars(ref, ls, exemplars)
}

// Commit counts the drops only if it succeeds, as the sender would try again.
func (a *appender) Commit() error {
	if a.gate.cache != nil {
		a.rules.flush()
	}
	commit := a.Target.Commit
	if a.pairs != nil {
		commit = a.commitPair
	}
	if err := commit(); err != nil {
		return err
	}
	if a.dropped > 0 {
		a.gate.CountDropped(a.dropped)
	}
	return nil
}
