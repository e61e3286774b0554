// Package admission is the one place that decides what enters the store, and as
// which series. Remote write, OTLP and imports all pass through it:
//
//	relabel → take the replica label off → check labels and time → one copy of a pair → series limits
//
// The series limits are counted by the store, which alone knows the active series.
//
//	policy.go    the rules, as a pure function of a series' labels
//	cache.go     its results, by the key that was sent; relabeller.go fills it
//	appender.go  applies them to samples that go through the log
//	history.go   applies them to samples that go straight into blocks
//	copies.go    what is left of them for a peer's series; fence.go keeps its fills apart from a pair's writes
package admission

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Admission is what outlives a change of the Policy. A process has one.
type Admission struct {
	pairs    *ha.Deduplicator
	rejected *prometheus.CounterVec
	dropped  prometheus.Counter
	misses   prometheus.Counter
	// latest is the Gate of the configuration in effect.
	latest atomic.Pointer[Gate]
	// replicaTurn is held by the one History of a replica, or Fence, that may run.
	replicaTurn chan struct{}
	fences      fences
}

// New returns an Admission. The registry may be nil.
func New(logger log.Logger, registry prometheus.Registerer) *Admission {
	metrics := promauto.With(registry)
	a := &Admission{
		pairs: ha.New(logger, registry, time.Now), replicaTurn: make(chan struct{}, 1),
		rejected: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "dexor_samples_rejected_total", Help: "Samples and exemplars refused as bad data.",
		}, []string{"reason"}),
		dropped: metrics.NewCounter(prometheus.CounterOpts{
			Name: "dexor_relabel_dropped_samples_total", Help: "Samples dropped by relabel_configs.",
		}),
		misses: metrics.NewCounter(prometheus.CounterOpts{
			Name: "dexor_relabel_cache_misses_total", Help: "Times that relabel_configs were run, as their result for a series was not remembered.",
		}),
	}
	for _, reason := range validate.Reasons {
		a.rejected.WithLabelValues(string(reason))
	}
	if registry != nil {
		registry.MustRegister(limitMetrics{a})
	}
	return a
}

// CountRejected adds to the refusals that a sender has been told of.
func (a *Admission) CountRejected(reason string, samples int) {
	a.rejected.WithLabelValues(reason).Add(float64(samples))
}

// CountDropped adds to the samples that relabelling has dropped outside of a Gate's appender.
func (a *Admission) CountDropped(samples int64) { a.dropped.Add(float64(samples)) }

// CountDuplicates does so for the samples that another replica's stand for.
func (a *Admission) CountDuplicates(samples int) { a.pairs.CountDropped(samples) }

// Rejected returns the refusals since the start, by reason.
func (a *Admission) Rejected() map[string]int64 {
	samples := map[string]int64{}
	for _, reason := range validate.Reasons {
		samples[string(reason)] = valueOf(a.rejected.WithLabelValues(string(reason)))
	}
	return samples
}

// Dropped returns the samples that relabelling has dropped since the start.
func (a *Admission) Dropped() int64 { return valueOf(a.dropped) }

func valueOf(counter prometheus.Counter) int64 {
	var metric dto.Metric
	_ = counter.Write(&metric) // a counter cannot fail
	return int64(metric.GetCounter().GetValue())
}

// Gate is a store behind a Policy. Requests in progress keep theirs during a reload.
type Gate struct {
	*Admission
	store  *store.Store
	policy Policy
	cache  *cache // nil without relabelling
}

// Gate returns db behind policy.
func (a *Admission) Gate(db *store.Store, policy Policy) *Gate {
	g := &Gate{Admission: a, store: db, policy: policy}
	switch before := a.latest.Load(); {
	case len(policy.Relabel) == 0:
	case before != nil && before.policy.Fingerprint() == policy.Fingerprint() && before.policy.Limits == policy.Limits && before.policy.CacheBytes == policy.CacheBytes:
		g.cache = before.cache // a reload for something else must not relabel every series again
	default:
		g.cache = newCache(policy.CacheBytes, time.Now)
	}
	a.latest.Store(g)
	return g
}

// Policy returns the Gate's, which must not be changed.
func (g *Gate) Policy() *Policy { return &g.policy }

// SentLimits tells remote write's handler to leave all other checks to the Gate.
func (g *Gate) SentLimits() validate.Rules { return g.policy.SentLimits() }

// AppenderV2 implements storage.AppendableV2. A sample that is dropped gives no error.
func (g *Gate) AppenderV2(ctx context.Context) storage.AppenderV2 { return newAppender(ctx, g) }

// Identify is the Policy's, but relabels a series only once.
func (g *Gate) Identify(sent labels.Labels) (Series, error) {
	if g.cache == nil {
		return g.policy.Identify(sent)
	}
	r := newRelabeller(g)
	defer r.flush()
	return r.identify(sent)
}
