package remote

import (
	"encoding/binary"
	"errors"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/gogo/protobuf/proto"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// About what the storage and this package hold until a commit, in bytes.
const (
	sampleCost        = 80
	newSeriesCost     = 400
	exemplarCost      = 300
	histogramCost     = 600
	costPerLabelByte  = 3
	costPerBucketByte = 24
	chargeStep        = 64 << 10
)

var errMalformed = intake.Errorf(http.StatusBadRequest, "the body is not a valid remote-write message of the version that its Content-Type names")

type written struct{ floats, histograms, exemplars int }

// ingestion is the work on one request. Its buffers are reused for the next.
type ingestion struct {
	handler *writeHandler
	ticket  intake.Ticket
	body    intake.Body
	builder labels.ScratchBuilder
	key     []byte
	symbols [][]byte
	refs    []uint32
	appending
}

// appending is the part of an ingestion that starts afresh.
type appending struct {
	appender storage.AppenderV2
	byKey    KeyAppender
	latest   int64
	written  written
	rejected validate.Tally
	series   int
	// labelBytes counts the labels that 2.0 references have expanded to.
	labelBytes int
	uncharged  int
	// tooLate and charged are refusals that need not be worded or charged for again.
	tooLate, charged error

	// The current series. If refusal is set, all its samples are refused.
	ref       storage.SeriesRef
	labels    labels.Labels
	rawLabels []byte
	refusal   error
	options   storage.AppendV2Options
	exemplars []exemplar.Exemplar
}

func (in *ingestion) begin(appender storage.AppenderV2) {
	in.appending = appending{appender: appender, latest: in.handler.rules.Latest()}
	in.byKey, _ = appender.(KeyAppender)
}

func (in *ingestion) charge(bytes int) error {
	in.uncharged += bytes
	if in.uncharged < chargeStep {
		return nil
	}
	bytes, in.uncharged = in.uncharged, 0
	return in.ticket.Charge(bytes)
}

// startSeries makes the series with these labels, in the form of 1.0, the current one.
func (in *ingestion) startSeries(rawLabels []byte) error {
	in.series++
	if in.series > in.handler.options.MaxSeries {
		return intake.Errorf(http.StatusRequestEntityTooLarge, "the request has more than %d series: send smaller requests or raise limits.max_request_series", in.handler.options.MaxSeries)
	}
	in.ref, in.labels, in.rawLabels, in.refusal = 0, labels.EmptyLabels(), rawLabels, nil
	if in.byKey != nil {
		in.ref = in.byKey.RefByKey(rawLabels)
		if in.ref != 0 {
			return nil
		}
	}
	if err := in.charge(newSeriesCost + costPerLabelByte*len(rawLabels)); err != nil {
		return err
	}
	in.labels, in.refusal = in.parseLabels(rawLabels)
	if errors.Is(in.refusal, errMalformed) {
		return errMalformed
	}
	if in.refusal == nil && !in.handler.admits {
		in.refusal = in.handler.rules.Labels(in.labels)
	}
	return nil
}

// parseLabels reads the labels of a 1.0 series or exemplar. It sorts them and
// drops the empty ones.
func (in *ingestion) parseLabels(message []byte) (labels.Labels, error) {
	in.builder.Reset()
	var count, bytes int
	var metric string
	all := fields{rest: message}
	for all.next() {
		if !all.is(1, wireBytes) {
			continue
		}
		var name, value string
		label := fields{rest: all.bytes}
		for label.next() {
			if label.is(1, wireBytes) {
				name = serieskey.View(label.bytes)
			} else if label.is(2, wireBytes) {
				value = serieskey.View(label.bytes)
			}
		}
		if label.malformed {
			return labels.EmptyLabels(), errMalformed
		}
		if value == "" {
			continue
		}
		count++
		bytes += len(name) + len(value)
		if name == model.MetricNameLabel {
			metric = value
		}
		if err := in.handler.rules.Size(count, bytes, metric); err != nil {
			return labels.EmptyLabels(), err
		}
		if labels.ImplementationName != "stringlabels" { // which copies by itself
			name, value = strings.Clone(name), strings.Clone(value)
		}
		in.builder.Add(name, value)
	}
	if all.malformed {
		return labels.EmptyLabels(), errMalformed
	}
	in.builder.Sort()
	return in.builder.Labels(), nil
}

func (in *ingestion) metric() string { return serieskey.Value(in.rawLabels, model.MetricNameLabel) }

// add stores a sample of the current series, or counts its refusal.
func (in *ingestion) add(count *int, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram) error {
	if in.refusal != nil {
		return in.rejected.Add(in.refusal, 1)
	}
	if t > in.latest && !in.handler.admits {
		if in.tooLate == nil {
			in.tooLate = in.handler.rules.TooLate(in.metric(), t)
		}
		return in.refuse(in.tooLate)
	}
	ref, err := in.appender.Append(in.ref, in.labels, st, t, v, h, fh, in.options)
	if err != nil {
		if validate.ReasonOf(err).IsOfSeries() {
			in.refusal = err
		}
		return in.refuse(err)
	}
	in.ref = ref
	*count++
	return in.charge(sampleCost)
}

// refuse counts a refusal that took work to word, and charges for that work.
func (in *ingestion) refuse(err error) error {
	if err := in.rejected.Add(err, 1); err != nil {
		return err
	}
	if errors.Is(err, in.charged) {
		return nil
	}
	in.charged = err
	return in.charge(newSeriesCost)
}

// addFloat takes a Sample message. start is used if that has no start timestamp.
func (in *ingestion) addFloat(message []byte, start int64, version2 bool) error {
	if len(message) == usualSampleSize && message[0] == 1<<3|wireFixed64 && message[9] == 2<<3|wireVarint {
		t, size := binary.Uvarint(message[10:])
		if 10+size == usualSampleSize {
			return in.add(&in.written.floats, start, int64(t), math.Float64frombits(binary.LittleEndian.Uint64(message[1:])), nil, nil)
		}
	}
	var pattern uint64
	var t int64
	f := fields{rest: message}
	for f.next() {
		switch {
		case f.is(1, wireFixed64):
			pattern = f.number
		case f.is(2, wireVarint):
			t = int64(f.number)
		case version2 && f.is(3, wireVarint) && f.number != 0:
			start = int64(f.number)
		}
	}
	if f.malformed {
		return errMalformed
	}
	return in.add(&in.written.floats, start, t, math.Float64frombits(pattern), nil, nil)
}

// addHistogram takes a Histogram message. That of 2.0 only adds to that of 1.0.
func (in *ingestion) addHistogram(message []byte, start int64) error {
	if err := in.charge(histogramCost + costPerBucketByte*len(message)); err != nil {
		return err
	}
	var sent writev2.Histogram
	if proto.Unmarshal(message, &sent) != nil {
		return errMalformed
	}
	if sent.StartTimestamp != 0 {
		start = sent.StartTimestamp
	}
	h, fh, err := toModel(&sent)
	if err != nil {
		return in.refuse(validate.Refusef(validate.InvalidHistogram, "a histogram of %.200q is invalid: %w", in.metric(), err))
	}
	return in.add(&in.written.histograms, start, sent.Timestamp, 0, h, fh)
}

// toModel lowers a schema that is finer than PromQL handles, as Prometheus does.
func toModel(sent *writev2.Histogram) (h *histogram.Histogram, fh *histogram.FloatHistogram, err error) {
	if sent.ResetHint < 0 || sent.ResetHint > writev2.Histogram_RESET_HINT_GAUGE {
		sent.ResetHint = writev2.Histogram_RESET_HINT_UNSPECIFIED
	}
	tooFine := sent.Schema > histogram.ExponentialSchemaMax && histogram.IsExponentialSchemaReserved(sent.Schema)
	if sent.IsFloatHistogram() {
		fh = sent.ToFloatHistogram()
		if tooFine {
			if err := fh.ReduceResolution(histogram.ExponentialSchemaMax); err != nil {
				return nil, nil, err
			}
		}
		return nil, fh, fh.Validate()
	}
	h = sent.ToIntHistogram()
	if tooFine {
		if err := h.ReduceResolution(histogram.ExponentialSchemaMax); err != nil {
			return nil, nil, err
		}
	}
	return h, nil, h.Validate()
}

// queueExemplar takes an Exemplar message, whose labels the caller has read.
func (in *ingestion) queueExemplar(message []byte, ls labels.Labels, problem error) error {
	e := exemplar.Exemplar{Labels: ls}
	f := fields{rest: message}
	for f.next() {
		if f.is(2, wireFixed64) {
			e.Value = math.Float64frombits(f.number)
		} else if f.is(3, wireVarint) {
			e.Ts = int64(f.number)
		}
	}
	e.HasTs = e.Ts != 0
	switch {
	case f.malformed || errors.Is(problem, errMalformed):
		return errMalformed
	case in.refusal != nil:
		return in.rejected.Add(in.refusal, 1)
	case problem != nil || e.Ts > in.latest || !ls.IsValid(model.UTF8Validation):
		return in.refuse(validate.Refusef(validate.InvalidExemplar, "an exemplar of %.200q has invalid labels or lies too far in the future", in.metric()))
	}
	in.exemplars = append(in.exemplars, e)
	return in.charge(exemplarCost + int(ls.ByteSize()) + len(in.rawLabels))
}

// endSeries stores the queued exemplars, where the storage takes any.
func (in *ingestion) endSeries() error {
	if len(in.exemplars) == 0 {
		return nil
	}
	queued := in.exemplars
	in.exemplars = queued[:0]
	appender, takesExemplars := in.appender.(storage.ExemplarAppenderV2)
	if !takesExemplars {
		return nil
	}
	slices.SortStableFunc(queued, exemplar.Compare)
	_, err := appender.AppendExemplars(in.ref, in.labels, queued)
	failed := len(queued)
	switch partial, isPartial := errors.AsType[*storage.AppendPartialError](err); {
	case err == nil:
		failed = 0
	case isPartial:
		failed, err = len(partial.ExemplarErrors), partial.ExemplarErrors[0]
	case validate.ReasonOf(err).IsOfSeries():
		return in.rejected.Add(err, failed)
	case !errors.Is(err, storage.ErrNotFound):
		return err
	}
	in.written.exemplars += len(queued) - failed
	if failed == 0 {
		return nil
	}
	return in.rejected.Add(validate.Refusef(validate.InvalidExemplar, "exemplar: %w", err), failed)
}
