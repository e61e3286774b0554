package ship

import "github.com/prometheus/client_golang/prometheus"

type gauges struct {
	synced, superseded, unknown prometheus.Gauge
	repairs                     prometheus.Counter
}

func newGauges() *gauges {
	gauge := func(name, help string) prometheus.Gauge {
		return prometheus.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	return &gauges{
		synced:     gauge("dexor_bucket_synced_timestamp_seconds", "When the bucket last had all blocks."),
		superseded: gauge("dexor_bucket_superseded_objects", "Objects that wait for deletion."),
		unknown:    gauge("dexor_bucket_unknown_objects", "Objects and folders under the prefix that the store cannot account for, and leaves alone."),
		repairs: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "dexor_bucket_repairs_total", Help: "Damaged or missing blocks on disk that were fetched from the bucket.",
		}),
	}
}

// Collect sends the Shipper's metrics, as a prometheus.Collector does.
func (s *Shipper) Collect(out chan<- prometheus.Metric) {
	s.gauges.synced.Collect(out)
	s.gauges.superseded.Collect(out)
	s.gauges.unknown.Collect(out)
	s.gauges.repairs.Collect(out)
}
