package store

import (
	"context"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
)

// appenderV1 is Prometheus's older interface over the newer.
type appenderV1 struct {
	storage.AppenderTransaction
	v2      *appender
	options storage.AppendV2Options
}

// Appender implements storage.Appendable.
func (s *Store) Appender(context.Context) storage.Appender {
	v2 := s.newAppender()
	return &appenderV1{AppenderTransaction: v2, v2: v2}
}

func (a *appenderV1) SetOptions(options *storage.AppendOptions) {
	a.options.RejectOutOfOrder = options != nil && options.DiscardOutOfOrder
}

func (a *appenderV1) Append(ref storage.SeriesRef, ls labels.Labels, t int64, v float64) (storage.SeriesRef, error) {
	return a.v2.Append(ref, ls, 0, t, v, nil, nil, a.options)
}

func (a *appenderV1) AppendHistogram(ref storage.SeriesRef, ls labels.Labels, t int64, h *histogram.Histogram, fh *histogram.FloatHistogram) (storage.SeriesRef, error) {
	return a.v2.Append(ref, ls, 0, t, 0, h, fh, a.options)
}

func (a *appenderV1) AppendExemplar(ref storage.SeriesRef, ls labels.Labels, e exemplar.Exemplar) (storage.SeriesRef, error) {
	return a.v2.AppendExemplars(ref, ls, []exemplar.Exemplar{e})
}

func (a *appenderV1) UpdateMetadata(ref storage.SeriesRef, ls labels.Labels, m metadata.Metadata) (storage.SeriesRef, error) {
	a.v2.AppendMetadata(familyOf(a.v2.labels(ref, ls).Get(model.MetricNameLabel), m.Type), m)
	return ref, nil
}

func (a *appenderV1) AppendSTZeroSample(ref storage.SeriesRef, ls labels.Labels, t, st int64) (storage.SeriesRef, error) {
	return a.AppendHistogramSTZeroSample(ref, ls, t, st, nil, nil)
}

func (a *appenderV1) AppendHistogramSTZeroSample(ref storage.SeriesRef, ls labels.Labels, t, st int64, h *histogram.Histogram, fh *histogram.FloatHistogram) (storage.SeriesRef, error) {
	switch {
	case st >= t:
		return 0, storage.ErrSTNewerThanSample
	case fh != nil:
		fh = &histogram.FloatHistogram{CounterResetHint: histogram.CounterReset, Schema: fh.Schema, ZeroThreshold: fh.ZeroThreshold, CustomValues: fh.CustomValues}
	case h != nil:
		h = &histogram.Histogram{CounterResetHint: histogram.CounterReset, Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, CustomValues: h.CustomValues}
	}
	return a.AppendHistogram(ref, ls, st, h, fh)
}
