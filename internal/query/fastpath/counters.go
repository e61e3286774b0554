package fastpath

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Counters tell how much of the work the fast path and the summaries take. They are a prometheus.Collector.
type Counters struct {
	// Computed and Declined count subtrees: those answered, and those begun and then left to the engine.
	Computed, Declined atomic.Int64
	// Samples counts those that were decoded, and Summarised those that summaries stood for.
	Samples, Summarised atomic.Int64
}

var (
	subtreesDesc = prometheus.NewDesc("dexor_query_fast_path_selectors_total", "Selectors that the fast path computed, or began and left to Prometheus's engine.", []string{"outcome"}, nil)
	samplesDesc  = prometheus.NewDesc("dexor_query_fast_path_samples_total", "Samples that the fast path decoded from chunks, or that summaries stood for.", []string{"source"}, nil)
)

// Describe implements prometheus.Collector.
func (*Counters) Describe(out chan<- *prometheus.Desc) {
	out <- subtreesDesc
	out <- samplesDesc
}

// Collect implements prometheus.Collector.
func (c *Counters) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.MustNewConstMetric(subtreesDesc, prometheus.CounterValue, float64(c.Computed.Load()), "computed")
	out <- prometheus.MustNewConstMetric(subtreesDesc, prometheus.CounterValue, float64(c.Declined.Load()), "declined")
	out <- prometheus.MustNewConstMetric(samplesDesc, prometheus.CounterValue, float64(c.Samples.Load()), "chunks")
	out <- prometheus.MustNewConstMetric(samplesDesc, prometheus.CounterValue, float64(c.Summarised.Load()), "summaries")
}
