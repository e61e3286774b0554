package web

import (
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
)

// queryState is what the query routes keep across reloads.
type queryState struct {
	// budget is the memory of all that reads.
	budget   *intake.Budget
	counters fastpath.Counters
	activity *activity.Board
}

func newQueryState(logger log.Logger, registry prometheus.Registerer) *queryState {
	q := &queryState{budget: intake.NewSharedBudget("limits.read_memory"), activity: activity.New(logger, time.Now)}
	registry.MustRegister(&q.counters)
	gauge := func(name, help string, value func() int64) {
		promauto.With(registry).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	counter := func(name, help string, value func() int64) {
		promauto.With(registry).NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	gauge("dexor_read_memory_bytes", "Memory that queries, look-ups, remote reads and their answers hold now.", q.budget.Held)
	gauge("dexor_read_memory_limit_bytes", "The memory that limits.read_memory allows them.", q.budget.Size)
	counter("dexor_read_memory_shortages_total", "Times that a read had to wait or was refused, for want of that memory.", q.budget.Shortages)
	counter("dexor_slow_queries_total", "Reads that worked for longer than query.log_slower_than.", q.activity.Slow)
	return q
}
