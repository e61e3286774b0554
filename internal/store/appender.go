package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// appender collects a request. Nothing is visible before Commit.
type appender struct {
	store *Store
	index *index.Memory
	// serial is the top half of the references that this appender gives out.
	// Those of other appenders are ignored, and the labels are used instead.
	serial storage.SeriesRef
	guess  uint32
	// epoch is that of index, once a mark has needed it.
	epoch uint32
	// admitted and seats have the new series, while there is a limit on them.
	admitted     map[string]uint32
	seats        []*seat
	expiry       expiryCheck
	lastMetadata annex.Metadata
	*request
}

// request is what an appender hands to the log.
type request struct {
	batch   head.Batch
	updates annex.Updates
	key     []byte
	builder labels.ScratchBuilder
	done    chan error
}

// maxPooledRequest keeps one huge request from pinning its memory.
const maxPooledRequest = 4 << 20

var (
	requests  = sync.Pool{New: func() any { return &request{done: make(chan error, 1)} }}
	appenders atomic.Uint32
	// closedIndex stands in once the store is closed; Commit then fails.
	closedIndex = index.NewMemory()

	errFinished = errors.New("the appender was already committed or rolled back")
)

var _ storage.ExemplarAppenderV2 = (*appender)(nil)

// AppenderV2 implements storage.AppendableV2.
func (s *Store) AppenderV2(context.Context) storage.AppenderV2 { return s.newAppender() }

func (s *Store) newAppender() *appender {
	a := &appender{
		store: s, index: s.newestIndex(), expiry: newExpiryCheck(s.keeper.Removable()),
		serial: storage.SeriesRef(appenders.Add(1)|1<<31) << 32, request: requests.Get().(*request),
	}
	a.batch.Reset(a.index)
	return a
}

func (s *Store) newestIndex() *index.Memory {
	if st := s.catalog.Current(); st != nil {
		return st.NewestHead().Index
	}
	return closedIndex
}

// RefByKey implements remote.KeyAppender.
func (a *appender) RefByKey(key []byte) storage.SeriesRef {
	id, found := a.index.Find(key, a.guess)
	if !found {
		return 0
	}
	a.guess = id + 1
	return a.serial | storage.SeriesRef(id)
}

func (a *appender) owns(ref storage.SeriesRef) bool { return ref>>32<<32 == a.serial }

func (a *appender) series(ls labels.Labels, t int64) (storage.SeriesRef, error) {
	a.key = index.AppendKey(a.key[:0], ls)
	if ref := a.RefByKey(a.key); ref != 0 {
		return ref, nil
	}
	if name, repeated := ls.HasDuplicateLabelNames(); repeated || len(a.key) == 0 {
		return 0, validate.Refusef(validate.InvalidLabels, "series %s has no labels, or has label %q twice", ls, name)
	}
	settings := a.store.settings.Load()
	if !settings.limitsSeries() {
		return a.serial | storage.SeriesRef(a.batch.AddSeries(a.key)), nil
	}
	if id, known := a.admitted[string(a.key)]; known {
		return a.serial | storage.SeriesRef(id), nil
	}
	return a.admit(settings, t)
}

// admit adds the new series in a.key, if the limits have room for it.
func (a *appender) admit(settings *Settings, t int64) (storage.SeriesRef, error) {
	limit := a.store.limit
	seat, err := limit.admit(a.store.newestIndex(), a.key, settings, func(of labels.Label) { limit.refusals.note(of, t, a.store.now()) })
	if err != nil {
		return 0, err
	}
	id := a.batch.AddSeries(a.key)
	if seat != nil {
		if a.admitted == nil {
			a.admitted = map[string]uint32{}
		}
		a.admitted[seat.key] = id
		a.seats = append(a.seats, seat)
	}
	return a.serial | storage.SeriesRef(id), nil
}

// Append implements storage.AppenderV2.
func (a *appender) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (_ storage.SeriesRef, err error) {
	if t < a.expiry.highest {
		if err := a.checkExpiry(ref, ls, t); err != nil {
			return 0, err
		}
	}
	if !a.owns(ref) {
		ref, err = a.series(ls, t)
		if err != nil {
			return 0, err
		}
	}
	if options.RejectOutOfOrder && a.isLate(uint32(ref), t) {
		return 0, storage.ErrOutOfOrderSample
	}
	if h == nil && fh == nil {
		a.batch.AddFloat(uint32(ref), st, t, v)
	} else if err := a.appendHistogram(uint32(ref), st, t, h, fh); err != nil {
		return 0, validate.Refusef(validate.InvalidHistogram, "histogram of %s: %w", validate.Shorten(a.labels(ref, ls)), err)
	}
	if options.Metadata.Type != "" || options.Metadata.Help != "" || options.Metadata.Unit != "" {
		a.describe(ref, options.MetricFamilyName, options.Metadata)
	}
	if len(options.Exemplars) > 0 {
		return a.AppendExemplars(ref, ls, options.Exemplars)
	}
	return ref, nil
}

// isLate compares with the newest head only, as Prometheus does.
func (a *appender) isLate(id uint32, t int64) bool {
	st := a.store.catalog.Current()
	if st == nil || id&head.NewSeries != 0 || st.NewestHead().Index != a.index {
		return false
	}
	_, last, exists := st.NewestHead().Lifetime(id)
	return exists && t < last
}

func (a *appender) appendHistogram(series uint32, st, t int64, h *histogram.Histogram, fh *histogram.FloatHistogram) error {
	if fh != nil {
		if err := fh.Validate(); err != nil {
			return err
		}
		return a.batch.AddHistogram(series, st, t, nil, fh.Copy())
	}
	if err := h.Validate(); err != nil {
		return err
	}
	return a.batch.AddHistogram(series, st, t, h.Copy(), nil)
}

// labels returns labels that may be kept.
func (a *appender) labels(ref storage.SeriesRef, ls labels.Labels) labels.Labels {
	if a.owns(ref) {
		ls = serieskey.Labels(a.batch.Key(uint32(ref)), &a.builder)
	}
	return ls.Copy()
}

func (a *appender) describe(ref storage.SeriesRef, family string, m metadata.Metadata) {
	if family == "" {
		family = familyOf(a.metricOf(uint32(ref)), m.Type)
	}
	a.AppendMetadata(family, m)
}

// metricOf builds no key for a known series: remote write 2.0 describes every sample.
func (a *appender) metricOf(id uint32) (metric string) {
	if id&head.NewSeries != 0 {
		return serieskey.Value(a.batch.Key(id), model.MetricNameLabel)
	}
	a.index.Range(id, func(name, value string) {
		if name == model.MetricNameLabel {
			metric = value
		}
	})
	return metric
}

// familyOf returns the name that a metric's metadata is exposed under.
func familyOf(metric string, typ model.MetricType) string {
	if typ == model.MetricTypeHistogram || typ == model.MetricTypeGaugeHistogram || typ == model.MetricTypeSummary {
		for _, suffix := range [...]string{"_bucket", "_sum", "_count", "_gsum", "_gcount"} {
			if family, found := strings.CutSuffix(metric, suffix); found {
				return family
			}
		}
	}
	return metric
}

// AppendMetadata implements remote.MetadataAppender.
func (a *appender) AppendMetadata(family string, m metadata.Metadata) {
	next := annex.Metadata{Family: family, Metadata: m}
	if m.IsEmpty() || next == a.lastMetadata {
		return
	}
	if a.store.annex.Wants(next) {
		next.Family = strings.Clone(family)
		a.updates.Metadata = append(a.updates.Metadata, next)
	}
	a.lastMetadata = next
}

// AppendExemplars implements storage.ExemplarAppenderV2. The series need not
// exist: Prometheus may send an exemplar ahead of its first sample.
func (a *appender) AppendExemplars(ref storage.SeriesRef, ls labels.Labels, exemplars []exemplar.Exemplar) (storage.SeriesRef, error) {
	var failed storage.AppendPartialError
	series := a.labels(ref, ls)
	for i, e := range exemplars {
		length := 0
		e.Labels.Range(func(l labels.Label) { length += len([]rune(l.Name)) + len([]rune(l.Value)) })
		if length > exemplar.ExemplarMaxLabelSetLength {
			failed.ExemplarErrors = append(failed.ExemplarErrors, storage.ExemplarError{Index: i, Err: fmt.Errorf("%s: %w", validate.Shorten(series), storage.ErrExemplarLabelLength)})
		} else if a.store.options.Annex.Exemplars > 0 {
			e.Labels = e.Labels.Copy()
			a.updates.Exemplars = append(a.updates.Exemplars, annex.Exemplar{Series: series, Exemplar: e})
		}
	}
	return ref, failed.ToError()
}

// Commit returns once the request is durable and visible.
func (a *appender) Commit() (err error) {
	if a.request == nil {
		return errFinished
	}
	if a.batch.HasNewSeries() {
		err = a.store.limit.checkMemory(a.store.catalog.Current())
	}
	if err == nil && (a.batch.Len() > 0 || !a.updates.Empty()) {
		err = a.store.writePath.write(a.request)
	}
	a.finish()
	return err
}

// Rollback implements storage.AppenderV2.
func (a *appender) Rollback() error {
	if a.request == nil {
		return errFinished
	}
	a.finish()
	return nil
}

func (a *appender) finish() {
	a.store.limit.release(a.seats)
	a.batch.Reset(nil)
	a.updates = annex.Updates{}
	if a.batch.Size() <= maxPooledRequest {
		requests.Put(a.request)
	}
	a.request = nil
}
