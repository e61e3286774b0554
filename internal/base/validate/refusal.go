package validate

import (
	"errors"
	"fmt"
	"strings"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
)

// Reason is a kind of refusal, as metrics name it.
type Reason string

// The reasons.
const (
	InvalidLabels    Reason = "invalid_labels"
	LabelLimit       Reason = "label_limit"
	TooFarInFuture   Reason = "too_far_in_future"
	InvalidHistogram Reason = "invalid_histogram"
	InvalidExemplar  Reason = "invalid_exemplar"
	SeriesLimit      Reason = "series_limit"
	PastRetention    Reason = "past_retention"
	// InvalidPoint is an OTLP data point that has no translation.
	InvalidPoint Reason = "invalid_point"
	// DeltaLimit is an OTLP delta that can no longer be told from one that is sent again.
	DeltaLimit Reason = "delta_limit"
	// OutOfOrder is a late OTLP delta, or comes from other storages than ours.
	OutOfOrder Reason = "out_of_order"
)

// Reasons lists those that this program's own store can give.
var Reasons = []Reason{
	InvalidLabels, LabelLimit, TooFarInFuture, InvalidHistogram, InvalidExemplar, SeriesLimit, PastRetention, InvalidPoint, DeltaLimit, OutOfOrder,
}

// IsOfSeries reports whether the series' other samples would be refused too.
func (r Reason) IsOfSeries() bool { return r == InvalidLabels || r == LabelLimit || r == SeriesLimit }

// ErrAwaitFlush is in a store's failure that a flush within seconds should end.
var ErrAwaitFlush = errors.New("must wait for a flush")

type refusal struct {
	reason Reason
	error
}

// Is makes Prometheus's handlers, which know only their own errors, answer 400.
func (*refusal) Is(target error) bool { return target == storage.ErrOutOfBounds }

func (r *refusal) Unwrap() error { return r.error }

// Refusef returns a refusal.
func Refusef(reason Reason, format string, args ...any) error {
	return &refusal{reason, fmt.Errorf(format, args...)}
}

// ReasonOf returns why a storage refused a sample, or "" if err is the storage's own failure.
func ReasonOf(err error) Reason {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.reason
	}
	if _, ok := errors.AsType[histogram.Error](err); ok {
		return InvalidHistogram
	}
	for _, late := range []error{storage.ErrOutOfOrderSample, storage.ErrOutOfBounds, storage.ErrTooOldSample, storage.ErrDuplicateSampleForTimestamp} {
		if errors.Is(err, late) {
			return OutOfOrder
		}
	}
	return ""
}

// Shorten returns a series' name for a message.
func Shorten(ls labels.Labels) string {
	const limit = 200
	var b strings.Builder
	ls.Range(func(l labels.Label) {
		if b.Len() <= limit {
			fmt.Fprintf(&b, ", %.*s=%.*q", limit, strings.ToValidUTF8(l.Name, "?"), limit, l.Value)
		}
	})
	return "{" + strings.TrimPrefix(b.String(), ", ") + "}"
}
