// Package ha keeps one copy of what a pair of Prometheus servers both write.
// For each cluster it accepts one replica, and moves to another when that goes
// silent. The replica label is removed, so a failover continues the same series.
package ha

import (
	"context"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// Options names the labels that tell the senders apart.
type Options struct {
	ClusterLabel, ReplicaLabel string
	// Failover is how long the chosen replica may be silent.
	Failover time.Duration
}

// Elector remembers each cluster's replica. It outlives changes of Options.
type Elector struct {
	logger             log.Logger
	now                func() time.Time
	dropped, failovers prometheus.Counter

	mu      sync.Mutex
	chosen  map[string]*choice
	pruneAt int
}

type choice struct {
	replica string
	heard   time.Time
}

// NewElector returns an Elector that has chosen no one.
func NewElector(logger log.Logger, reg prometheus.Registerer, now func() time.Time) *Elector {
	return &Elector{
		logger: logger, now: now, chosen: map[string]*choice{},
		dropped:   promauto.With(reg).NewCounter(prometheus.CounterOpts{Name: "dexor_ha_dropped_samples_total", Help: "Samples of standby replicas."}),
		failovers: promauto.With(reg).NewCounter(prometheus.CounterOpts{Name: "dexor_ha_failovers_total", Help: "Changes of a cluster's replica."}),
	}
}

func (e *Elector) accepts(cluster, replica string, failover time.Duration) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	now, c := e.now(), e.chosen[cluster]
	switch {
	case c == nil:
		if len(e.chosen) >= e.pruneAt {
			maps.DeleteFunc(e.chosen, func(_ string, c *choice) bool { return now.Sub(c.heard) > failover })
			e.pruneAt = 1000 + 2*len(e.chosen)
		}
		e.chosen[strings.Clone(cluster)] = &choice{strings.Clone(replica), now}
	case c.replica == replica:
		c.heard = now
	case now.Sub(c.heard) > failover:
		_ = level.Info(e.logger).Log("msg", "Failing over to another replica", "cluster", cluster, "from", c.replica, "to", replica)
		e.failovers.Inc()
		*c = choice{strings.Clone(replica), now}
	default:
		return false
	}
	return true
}

// target is what the store's appender offers.
type target interface {
	storage.ExemplarAppenderV2
	remote.KeyAppender
	remote.MetadataAppender
}

type appendable struct {
	elector *Elector
	options Options
	next    storage.AppendableV2
}

// Filter returns the store, next, behind the election.
func (e *Elector) Filter(next storage.AppendableV2, options Options) storage.AppendableV2 {
	if options.ReplicaLabel == "" {
		return next
	}
	return &appendable{e, options, next}
}

func (a *appendable) AppenderV2(ctx context.Context) storage.AppenderV2 {
	return &appender{appendable: a, target: a.next.AppenderV2(ctx).(target)}
}

// standby is the reference of every series of a replica that is not chosen.
const standby storage.SeriesRef = 1

type appender struct {
	*appendable
	target
	// The last verdict. A request comes from one sender, so it is mostly the only one.
	cluster, replica string
	accepted         bool
	key              []byte
	dropped          int
}

func (a *appender) accepts(cluster, replica string) bool {
	if replica == "" {
		return true
	}
	if cluster != a.cluster || replica != a.replica {
		a.cluster, a.replica = strings.Clone(cluster), strings.Clone(replica)
		a.accepted = a.elector.accepts(cluster, replica, a.options.Failover)
	}
	return a.accepted
}

func (a *appender) RefByKey(key []byte) storage.SeriesRef {
	var cluster, replica string
	a.key = a.key[:0]
	for len(key) > 0 {
		name, value, rest := serieskey.Next(key)
		switch {
		case name == a.options.ReplicaLabel && replica == "":
			replica, key = value, rest
			continue
		case name == a.options.ClusterLabel:
			cluster = value
		}
		a.key, key = append(a.key, key[:len(key)-len(rest)]...), rest
	}
	if !a.accepts(cluster, replica) {
		return standby
	}
	return a.target.RefByKey(a.key)
}

// admit returns the labels to store under, or false for a standby's series.
func (a *appender) admit(ref storage.SeriesRef, ls labels.Labels) (labels.Labels, bool) {
	if ref != 0 {
		return labels.EmptyLabels(), ref != standby
	}
	return labels.NewBuilder(ls).Del(a.options.ReplicaLabel).Labels(), a.accepts(ls.Get(a.options.ClusterLabel), ls.Get(a.options.ReplicaLabel))
}

func (a *appender) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (storage.SeriesRef, error) {
	ls, admitted := a.admit(ref, ls)
	if !admitted {
		a.dropped++
		return standby, nil
	}
	return a.target.Append(ref, ls, st, t, v, h, fh, options)
}

func (a *appender) AppendExemplars(ref storage.SeriesRef, ls labels.Labels, exemplars []exemplar.Exemplar) (storage.SeriesRef, error) {
	ls, admitted := a.admit(ref, ls)
	if !admitted {
		return standby, nil
	}
	return a.target.AppendExemplars(ref, ls, exemplars)
}

func (a *appender) Commit() error {
	a.elector.dropped.Add(float64(a.dropped))
	return a.target.Commit()
}
