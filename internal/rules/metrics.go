package rules

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	promrules "github.com/prometheus/prometheus/rules"
)

// metrics are those of the past. The present has Prometheus's own.
type metrics struct {
	filled, stalls prometheus.Counter
}

func newMetrics(m *Manager, registry prometheus.Registerer) *metrics {
	factory := promauto.With(registry)
	sum := func(name, help string, of func(*recorder) int64) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() (total float64) {
			m.mu.Lock()
			defer m.mu.Unlock()
			for _, r := range m.recorders {
				total += float64(of(r))
			}
			return total
		})
	}
	sum("dexor_rule_steps_pending", "Steps of recording rules that are still to be backfilled or corrected.",
		func(r *recorder) int64 { return r.grid.count(m.pending(r).all()...) })
	sum("dexor_rule_steps_failed", "Steps of recording rules that lack results because of an error.",
		func(r *recorder) int64 { return r.grid.count(r.Failed...) })
	sum("dexor_rules_yielding", "Recording rules whose latest results were left out, as a sender writes the same.",
		func(r *recorder) int64 { return r.grid.count(r.Yielded.Within(r.grid.step(r.horizon))...) })
	factory.NewGaugeFunc(prometheus.GaugeOpts{Name: "dexor_rules_failing", Help: "Rules whose latest evaluation failed."}, func() (failing float64) {
		for _, g := range m.RuleGroups() {
			for _, rule := range g.Rules() {
				if rule.Health() == promrules.HealthBad {
					failing++
				}
			}
		}
		return failing
	})
	return &metrics{
		filled: factory.NewCounter(prometheus.CounterOpts{Name: "dexor_rule_steps_filled_total", Help: "Steps of recording rules that were backfilled or corrected."}),
		stalls: factory.NewCounter(prometheus.CounterOpts{Name: "dexor_rule_fill_errors_total", Help: "Times that backfilling was put off because the store failed."}),
	}
}

// forgetGroup removes the series of a group that is gone.
func forgetGroup(all *promrules.Metrics, group string) {
	for _, counters := range []*prometheus.CounterVec{all.IterationsMissed, all.IterationsScheduled, all.EvalTotal, all.EvalFailures} {
		counters.DeleteLabelValues(group)
	}
	for _, gauges := range []*prometheus.GaugeVec{
		all.GroupInterval, all.GroupLastEvalTime, all.GroupLastDuration, all.GroupLastRuleDurationSum, all.GroupRules, all.GroupSamples,
	} {
		gauges.DeleteLabelValues(group)
	}
}
