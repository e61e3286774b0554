package annex

import "github.com/prometheus/common/model"

// TypeOf returns the type of a metric, if all its descriptions agree on one.
func (a *Annex) TypeOf(metric string) model.MetricType {
	a.mu.RLock()
	defer a.mu.RUnlock()
	typ := model.MetricTypeUnknown
	for i, m := range a.variants[metric] {
		if i > 0 && m.Type != typ {
			return model.MetricTypeUnknown
		}
		typ = m.Type
	}
	return typ
}
