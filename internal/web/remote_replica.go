package web

import (
	"context"
	"regexp"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
)

// forEitherReplica lets one of a pair read back what it wrote. Prometheus asks for
// each of its external labels, and the replica's was taken off on the way in.
func forEitherReplica(from storage.Queryable, replicaLabel string) storage.Queryable {
	if replicaLabel == "" {
		return from
	}
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		q, err := from.Querier(mint, maxt)
		if err != nil {
			return nil, err
		}
		return pairQuerier{q, replicaLabel}, nil
	})
}

type pairQuerier struct {
	storage.Querier
	replicaLabel string
}

func (q pairQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	matchers = slices.Clone(matchers)
	for i, m := range matchers {
		if m.Name != q.replicaLabel || m.Type != labels.MatchEqual {
			continue
		}
		// What was stored before the label was named to us still has it.
		orNone, err := labels.NewMatcher(labels.MatchRegexp, m.Name, regexp.QuoteMeta(m.Value)+"|")
		if err == nil {
			matchers[i] = orNone
		}
	}
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}
