package store

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// labelSource is a head's or a block's index.
type labelSource interface {
	LabelNames(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) ([]string, error)
	LabelValues(ctx context.Context, name string, mint, maxt int64, matchers []*labels.Matcher) ([]string, error)
}

// labelLookup is a look-up of label names or values.
type labelLookup struct {
	matchers []*labels.Matcher
	// ask gets the answer from an index. pick gets it from one series, where a
	// mask has to see each.
	ask  func(src labelSource, mint, maxt int64) ([]string, error)
	pick func(ls labels.Labels, add func(string))
}

// LabelNames implements storage.LabelQuerier.
func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.lookUp(ctx, hints, labelLookup{
		matchers: matchers,
		ask: func(src labelSource, mint, maxt int64) ([]string, error) {
			return src.LabelNames(ctx, mint, maxt, matchers)
		},
		pick: func(ls labels.Labels, add func(string)) { ls.Range(func(l labels.Label) { add(l.Name) }) },
	})
}

// LabelValues implements storage.LabelQuerier.
func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.lookUp(ctx, hints, labelLookup{
		matchers: matchers,
		ask: func(src labelSource, mint, maxt int64) ([]string, error) {
			return src.LabelValues(ctx, name, mint, maxt, matchers)
		},
		pick: func(ls labels.Labels, add func(string)) { add(ls.Get(name)) },
	})
}

func (q *querier) lookUp(ctx context.Context, hints *storage.LabelHints, l labelLookup) ([]string, annotations.Annotations, error) {
	found := map[string]struct{}{}
	add := func(s string) { found[s] = struct{}{} }
	mint := q.unexpired(q.mint)
	collect := func(src labelSource, mask *overlay.Mask, from, to int64, series func() (*overlay.Input, error)) error {
		if _, alike := mask.TreatsAllAlike(mint); alike {
			answer, err := l.ask(src, from, to)
			for _, s := range answer {
				add(s)
			}
			return err
		}
		input, err := series()
		if err != nil {
			return err
		}
		set := overlay.NewSet(input)
		for set.Next() {
			l.pick(set.Labels, add)
		}
		return set.Err()
	}
	for i, b := range q.state.Manifest.Blocks {
		if !b.Overlaps(mint, q.maxt) {
			continue
		}
		r, err := q.reader(ctx, i)
		if err != nil {
			return nil, nil, err
		}
		from, to, mask := mint, q.maxt, q.state.MaskOf(i, q.mask)
		if from <= b.MinTime && b.MaxTime <= to {
			from, to = math.MinInt64, math.MaxInt64 // needs no series
		}
		if err := collect(r, mask, from, to, func() (*overlay.Input, error) {
			return overlay.FromBlock(ctx, r, mask, mint, q.maxt, l.matchers), nil
		}); err != nil {
			return nil, nil, err
		}
	}
	for _, h := range q.state.Heads {
		if err := collect(h, q.mask, mint, q.maxt, func() (*overlay.Input, error) {
			ids, err := h.Select(ctx, mint, q.maxt, l.matchers)
			return overlay.FromHead(h, ids, q.mask, mint, q.maxt), err
		}); err != nil {
			return nil, nil, err
		}
	}
	delete(found, "")
	sorted := slices.Sorted(maps.Keys(found))
	if hints != nil && hints.Limit > 0 {
		sorted = sorted[:min(len(sorted), hints.Limit)]
	}
	return sorted, q.store.catalog.Damage.LossWarnings(q.state.Manifest.Losses, mint, q.maxt), nil
}
