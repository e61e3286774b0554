package ship

import "github.com/prometheus/client_golang/prometheus"

type gauges struct {
	synced, superseded, unknown, indexBytes prometheus.Gauge
	repairs                                 prometheus.Counter
}

var (
	archivedObjects = prometheus.NewDesc("dexor_bucket_archived_objects", "Objects that were found in an archive storage class, where they cannot be read.", nil, nil)
	requests        = prometheus.NewDesc("dexor_bucket_requests_total", "Reads, writes, listings and deletes asked of the bucket.", nil, nil)
)

func newGauges() *gauges {
	gauge := func(name, help string) prometheus.Gauge {
		return prometheus.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	return &gauges{
		synced:     gauge("dexor_bucket_synced_timestamp_seconds", "When the bucket last had all blocks."),
		superseded: gauge("dexor_bucket_superseded_objects", "Objects that wait for deletion."),
		unknown:    gauge("dexor_bucket_unknown_objects", "Objects and folders under the prefix that the store cannot account for, and leaves alone."),
		indexBytes: gauge("dexor_bucket_index_bytes", "Size of the indexes on disk of blocks that are only in the bucket."),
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
	s.gauges.indexBytes.Collect(out)
	out <- prometheus.MustNewConstMetric(archivedObjects, prometheus.GaugeValue, float64(len(s.bucket.Archived())))
	out <- prometheus.MustNewConstMetric(requests, prometheus.CounterValue, float64(s.bucket.Requests()))
}
