package admission

import (
	"fmt"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// ShownFullValues bounds the values that the metrics and the status page name.
const ShownFullValues = 20

var (
	fullValueDesc = prometheus.NewDesc("dexor_series_limit_reached",
		"Active series of a value that is at its limit in limits.max_series_by. The 20 largest are shown.", []string{"label", "value"}, nil)
	fullValuesDesc = prometheus.NewDesc("dexor_series_limit_reached_values", "Values that are at their limit in limits.max_series_by.", nil, nil)
)

// limitMetrics names who is at a series limit.
type limitMetrics struct{ *Admission }

func (limitMetrics) Describe(descs chan<- *prometheus.Desc) {
	descs <- fullValueDesc
	descs <- fullValuesDesc
}

func (m limitMetrics) Collect(metrics chan<- prometheus.Metric) {
	gate := m.latest.Load()
	if gate == nil {
		return
	}
	full, count := gate.store.FullValues(ShownFullValues)
	metrics <- prometheus.MustNewConstMetric(fullValuesDesc, prometheus.GaugeValue, float64(count))
	shown := map[string]bool{}
	for _, f := range full {
		value := strings.ToValidUTF8(fmt.Sprintf("%.200s", f.Value), "?")
		if !shown[value] { // two that are cut to the same would fail the whole scrape
			shown[value] = true
			metrics <- prometheus.MustNewConstMetric(fullValueDesc, prometheus.GaugeValue, float64(f.Series), f.Label, value)
		}
	}
}
