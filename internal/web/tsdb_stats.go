package web

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	promindex "github.com/prometheus/prometheus/tsdb/index"
)

// ranking keeps the stats with the highest counts.
type ranking struct {
	limit int
	floor uint64
	stats []promindex.Stat
}

func (r *ranking) add(count int, name func() string) {
	if uint64(count) <= r.floor {
		return
	}
	r.stats = append(r.stats, promindex.Stat{Name: name(), Count: uint64(count)})
	if len(r.stats) >= 4*r.limit {
		r.floor = r.top()[r.limit-1].Count
	}
}

func (r *ranking) top() []promindex.Stat {
	slices.SortFunc(r.stats, func(a, b promindex.Stat) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Name, b.Name))
	})
	r.stats = r.stats[:min(len(r.stats), r.limit)]
	return r.stats
}

// Stats describes the active series, as Prometheus's describes its head.
func (a tsdbAdmin) Stats(byLabel string, limit int) (*tsdb.Stats, error) {
	active, head := a.ActiveIndex(), a.Store.Stats().Head
	metrics, values, bytes, pairs := ranking{limit: limit}, ranking{limit: limit}, ranking{limit: limit}, ranking{limit: limit}
	pairCount := 0
	for _, l := range active.Labels() {
		size := 0
		for value, series := range active.Values(l.Name) {
			if l.Name == byLabel {
				metrics.add(series.Len(), func() string { return value })
			}
			pairs.add(series.Len(), func() string { return l.Name + "=" + value })
			size += int(labels.SizeOfLabels(l.Name, value, uint64(series.Len())))
		}
		values.add(l.Values, func() string { return l.Name })
		bytes.add(size, func() string { return l.Name })
		pairCount += l.Values
	}
	return &tsdb.Stats{
		NumSeries: uint64(active.Len()), MinTime: head.MinTime, MaxTime: head.MaxTime,
		IndexPostingStats: &promindex.PostingsStats{
			CardinalityMetricsStats: metrics.top(), CardinalityLabelStats: values.top(),
			LabelValueStats: bytes.top(), LabelValuePairsStats: pairs.top(), NumLabelPairs: pairCount,
		},
	}, nil
}
