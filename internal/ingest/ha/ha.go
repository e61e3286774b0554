// Package ha keeps one copy of what a pair of Prometheus servers both write.
// Admission removes the replica label, so that both write the same series, and a
// sample is dropped only if the store has the other replica's sample of that
// series near that time. Clocks and the order of arrival decide nothing.
//
//	coverage.go  the rule, on what is known of one series
//	table.go     that knowledge for all series: a cache of what the store has
//	flights.go   keeps a drop from resting on a commit that fails
//	backfill.go  the rule again, for whole stretches of history
//	appender.go  puts these between a request and the store
package ha

import (
	"sync"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Options names the labels that tell the senders apart.
type Options struct {
	// ClusterLabel only groups failovers for the log and the metrics.
	ClusterLabel, ReplicaLabel string
	// Failover is the least time between two replicas' samples of a series.
	Failover time.Duration
}

// Deduplicator remembers which replica wrote what. It outlives changes of Options.
type Deduplicator struct {
	now             func() time.Time
	table           *table
	flights         flights
	failovers       failovers
	dropped, excess prometheus.Counter
}

// New returns a Deduplicator that knows of no series. now only ages its memory.
func New(logger log.Logger, reg prometheus.Registerer, now func() time.Time) *Deduplicator {
	counter := func(name, help string) prometheus.Counter {
		return promauto.With(reg).NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return &Deduplicator{
		now: now, table: newTable(),
		failovers: failovers{logger: logger, count: counter("dexor_ha_failovers_total", "Times that another replica began to take over a cluster's series.")},
		dropped:   counter("dexor_ha_dropped_samples_total", "Samples dropped for lying near another replica's."),
		excess:    counter("dexor_ha_excess_replica_samples_total", "Samples from a third or further replica of their series."),
	}
}

// CountDropped adds to the samples that were dropped for another replica's, outside of an Appender.
func (d *Deduplicator) CountDropped(samples int) { d.dropped.Add(float64(samples)) }

// failover is a replica that takes over series of a cluster.
type failover struct{ cluster, replica string }

// failovers sums up the many series that change hands together as one event.
type failovers struct {
	logger log.Logger
	count  prometheus.Counter

	mu sync.Mutex // guards these
	// latest has the hash of each cluster's latest failover, by the cluster's hash.
	latest map[uint64]uint32
	logged time.Time
}

const (
	maxClusters = 10_000
	logEvery    = 10 * time.Second
)

func (f *failovers) note(event failover, now time.Time) {
	cluster, replica := hashName(event.cluster), replicaID(event.replica)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.latest[cluster] == replica {
		return
	}
	if f.latest == nil || len(f.latest) >= maxClusters {
		f.latest = map[uint64]uint32{}
	}
	f.latest[cluster] = replica
	f.count.Inc()
	if now.Sub(f.logged) >= logEvery {
		f.logged = now
		_ = level.Info(f.logger).Log("msg", "Failing over to another replica", "cluster", event.cluster, "to", event.replica)
	}
}
