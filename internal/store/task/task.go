// Package task runs a store's background work, and counts how it goes.
package task

import (
	"context"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
)

// The kinds of work, as the task label names them.
const (
	Log       = "log"
	Flush     = "flush"
	Merge     = "merge"
	Retention = "retention"
	Upload    = "upload"
	Lease     = "lease"
)

// Metrics has the times and failures of all kinds of work.
type Metrics struct {
	seconds  *prometheus.SummaryVec
	failures *prometheus.CounterVec
}

// NewMetrics returns Metrics with every series at zero.
func NewMetrics() *Metrics {
	m := &Metrics{
		seconds:  prometheus.NewSummaryVec(prometheus.SummaryOpts{Name: "dexor_task_duration_seconds", Help: "Time of finished flushes, merges and uploads."}, []string{"task"}),
		failures: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "dexor_task_failures_total", Help: "Failures of background work, and of writes to the write-ahead log."}, []string{"task"}),
	}
	for _, kind := range []string{Log, Flush, Merge, Retention, Upload, Lease} {
		m.failures.WithLabelValues(kind)
	}
	for _, kind := range []string{Flush, Merge, Upload} {
		m.seconds.WithLabelValues(kind)
	}
	return m
}

// Done records work that began at start and has succeeded.
func (m *Metrics) Done(kind string, start time.Time) {
	m.seconds.WithLabelValues(kind).Observe(time.Since(start).Seconds())
}

// Failed records a failure.
func (m *Metrics) Failed(kind string) { m.failures.WithLabelValues(kind).Inc() }

// Collect sends the metrics, as a prometheus.Collector does.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	m.seconds.Collect(out)
	m.failures.Collect(out)
}

// Signal wakes a Loop. Raising it never blocks.
type Signal chan struct{}

// NewSignal returns a Signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise wakes the loop, or makes it run again if it is at work.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

const (
	firstRetry = time.Second
	lastRetry  = time.Minute
)

// Loop is work that runs at intervals, and when woken.
type Loop struct {
	Kind  string
	Every time.Duration
	// Wake is nil for work that must keep its pace, also after a failure.
	Wake Signal
	Work func(context.Context) error
}

// Run returns when ctx ends. After a failure it backs off, and is not woken.
func (l Loop) Run(ctx context.Context, logger log.Logger, metrics *Metrics) {
	wait, retry, woken := l.Every, firstRetry, l.Wake
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		case <-woken:
		}
		err := fault.Contain(func() error { return l.Work(ctx) })
		if err == nil || ctx.Err() != nil {
			wait, retry, woken = l.Every, firstRetry, l.Wake
			continue
		}
		wait, woken = retry, nil
		retry = min(2*retry, lastRetry)
		if l.Wake == nil {
			wait = min(wait, l.Every)
		}
		metrics.Failed(l.Kind)
		_ = level.Error(logger).Log("msg", "Background work failed and will be tried again", "task", l.Kind, "in", wait, "err", err)
	}
}
