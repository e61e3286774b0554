package remote

import (
	"context"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

const listedSeriesCost = 300

// selectWithExternalLabels selects as if each series that lacks an external label had it.
func selectWithExternalLabels(ctx context.Context, from storage.Querier, q query, external labels.Labels, ticket *intake.Ticket) storage.SeriesSet {
	var stored, afterwards []*labels.Matcher
	for _, m := range q.matchers {
		if value := external.Get(m.Name); value == "" || m.Matches(value) == m.Matches("") {
			stored = append(stored, m)
		} else {
			afterwards = append(afterwards, m)
		}
	}
	if len(stored) == 0 { // Prometheus's own storage takes no matchers to mean no series
		stored = append(stored, labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".*"))
	}
	set := from.Select(ctx, true, &q.hints, stored...)
	if external.IsEmpty() {
		return set
	}
	// Added labels can change the order of series, and can make two into one.
	list := &seriesList{}
	builder := labels.NewBuilder(labels.EmptyLabels())
	for set.Next() {
		builder.Reset(external)
		set.At().Labels().Range(func(l labels.Label) { builder.Set(l.Name, l.Value) })
		ls := builder.Labels()
		if slices.ContainsFunc(afterwards, func(m *labels.Matcher) bool { return !m.Matches(ls.Get(m.Name)) }) {
			continue
		}
		if err := ticket.Charge(listedSeriesCost + 2*int(ls.ByteSize())); err != nil {
			return storage.ErrSeriesSet(err)
		}
		list.rest = append(list.rest, relabelled{set.At(), ls})
	}
	if set.Err() != nil {
		return storage.ErrSeriesSet(set.Err())
	}
	slices.SortStableFunc(list.rest, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	list.warnings = set.Warnings()
	return list
}

type relabelled struct {
	series storage.Series
	labels labels.Labels
}

func (r relabelled) Labels() labels.Labels { return r.labels }
func (r relabelled) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	return r.series.Iterator(reuse)
}

// seriesList is sorted series. It joins those with equal labels.
type seriesList struct {
	rest     []storage.Series
	current  storage.Series
	warnings annotations.Annotations
}

func (l *seriesList) Next() bool {
	if len(l.rest) == 0 {
		return false
	}
	n := 1
	for n < len(l.rest) && labels.Equal(l.rest[n].Labels(), l.rest[0].Labels()) {
		n++
	}
	l.current = l.rest[0]
	if n > 1 {
		l.current = storage.ChainedSeriesMerge(l.rest[:n]...)
	}
	l.rest = l.rest[n:]
	return true
}

func (l *seriesList) At() storage.Series                { return l.current }
func (*seriesList) Err() error                          { return nil }
func (l *seriesList) Warnings() annotations.Annotations { return l.warnings }
