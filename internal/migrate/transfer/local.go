package transfer

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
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
	var buf chunk.Samples
	for set.Next() {
		run, parts := StoredRun{Labels: set.At().Labels()}, set.At().(layeredSeries).Parts()
		if history := historyOf(run.Labels, parts); history != nil {
			run.Aged = string(history.Encode())
		}
		for source := overlay.Unsigned(overlay.Samples(parts)); ; {
			samples, err := source.Next(&buf)
			if err != nil {
				return err
			} else if samples == nil {
				break
			}
			run.Samples = *samples
			if err := add(&run); err != nil {
				return err
			}
		}
	}
	return set.Err()
}
