package transfer

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// ReadLocal gives what ReadStored would of a store in this process.
func ReadLocal(ctx context.Context, from storage.Queryable, times timespan.Span, matchers []*labels.Matcher, lost func(message string), add func(*StoredRun) error) error {
	q, err := from.Querier(times.Min, times.Max)
	if err != nil {
		return err
	}
	defer q.Close()
	set := q.Select(ctx, true, nil, matchers...)
	for loss := range set.Warnings() {
		lost(loss)
	}
	var runs runReader
	for set.Next() {
		if err := runs.each(set.At(), add); err != nil {
			return err
		}
	}
	return set.Err()
}
