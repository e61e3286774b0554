package store

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// readFailure is a fault of the disk or the bucket, not of the query that met
// it. It is both its cause and a promql.ErrStorage, which hides its own cause.
type readFailure struct{ cause error }

func (f readFailure) Error() string   { return f.cause.Error() }
func (f readFailure) Unwrap() []error { return []error{f.cause, promql.ErrStorage{Err: f.cause}} }

// failedRead marks the error of a read, unless the reader gave up.
func failedRead(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return readFailure{err}
}

// markingQuerier marks the failures of look-ups. Those of series are marked where they arise.
type markingQuerier struct{ *querier }

func (q markingQuerier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	names, warnings, err := q.querier.LabelNames(ctx, hints, matchers...)
	return names, warnings, failedRead(ctx, err)
}

func (q markingQuerier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	values, warnings, err := q.querier.LabelValues(ctx, name, hints, matchers...)
	return values, warnings, failedRead(ctx, err)
}
