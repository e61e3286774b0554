package store

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Example is a series as one head or block has it, whether or not queries may see it.
type Example struct {
	Labels labels.Labels
	Times  timespan.Span
}

// Examples returns up to limit series that meet the matchers and are alive within
// some times. It reads only indexes, the newest first.
func (b Books) Examples(ctx context.Context, matchers []*labels.Matcher, within timespan.Span, limit int) (found []Example, _ error) {
	st, err := b.store.catalog.Acquire()
	if err != nil {
		return nil, err
	}
	defer st.Release()
	for _, h := range st.Heads {
		ids, err := h.Select(ctx, within.Min, within.Max, matchers)
		if err != nil {
			return nil, err
		}
		for _, id := range ids[:min(len(ids), limit-len(found))] {
			first, last, _ := h.Lifetime(id)
			found = append(found, Example{h.Labels(id, new(labels.ScratchBuilder)), timespan.Of(first, last)})
		}
	}
	for i, stored := range slices.Backward(st.Manifest.Blocks) {
		if len(found) == limit || !stored.Overlaps(within.Min, within.Max) {
			continue
		}
		r, err := st.Handles[i].QueryReader(ctx)
		if err != nil {
			return nil, err
		}
		series := r.Select(ctx, within.Min, within.Max, matchers)
		for len(found) < limit && series.Next() {
			found = append(found, Example{series.Labels, timespan.Of(series.Entry.MinTime, series.Entry.MaxTime)})
		}
		r.Close()
		if series.Err() != nil {
			return nil, series.Err()
		}
	}
	return found, nil
}

// Removal is why a series has no samples in some times.
type Removal struct {
	// Kind is order.Expiry, order.Cut or order.Delete.
	Kind  order.Kind
	Times timespan.Span
	// Age is the retention that applies now. It is zero for what expired under earlier settings.
	Age time.Duration
	// Matchers are those of a delete.
	Matchers []*labels.Matcher
}

// Removals returns what hides or has taken samples of a series: retention first,
// and then the latest changes, as far back as they are remembered.
func (b Books) Removals(ls labels.Labels) (all []Removal) {
	hidden := b.store.keeper.Hidden()
	if age := hidden.Lifecycle.AgeOf(ls); age != retention.Forever {
		all = append(all, Removal{Kind: order.Expiry, Times: timespan.Before(hidden.OldestOf(ls)), Age: age})
	}
	st := b.store.catalog.Current()
	if st == nil {
		return all
	}
	for _, change := range slices.Backward(st.Manifest.Changes) {
		switch {
		case change.Kind == order.Expiry && change.Expired != nil:
			all = append(all, Removal{Kind: order.Expiry, Times: timespan.Before(change.Expired.OldestOf(ls))})
		case change.Kind == order.Cut, change.Kind == order.Delete && serieskey.LabelsMatch(ls, change.Matchers):
			all = append(all, Removal{Kind: change.Kind, Times: change.Times.Hull(), Matchers: change.Matchers})
		}
	}
	return all
}
