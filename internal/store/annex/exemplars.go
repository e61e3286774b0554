package annex

import (
	"cmp"
	"container/heap"
	"context"
	"math"
	"slices"
	"sort"
	"unsafe"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// exemplarSet keeps the exemplars with the latest timestamps, each once. Prometheus's
// ring goes by arrival instead, so that old ones that are sent again push out newer ones.
type exemplarSet struct {
	byKey map[string]*exemplarSeries
	// byAge is a heap, with the series of the oldest exemplar on top.
	byAge exemplarHeap
	count int
}

type exemplarSeries struct {
	labels labels.Labels
	// sorted is never empty, and has the oldest first.
	sorted []exemplar.Exemplar
	// removed counts the places before sorted that may still take memory.
	removed int
	place   int // in the heap
}

// compareExemplars is a total order, also of NaN.
func compareExemplars(a, b exemplar.Exemplar) int {
	if a.Ts != b.Ts {
		return cmp.Compare(a.Ts, b.Ts)
	}
	return cmp.Or(cmp.Compare(a.Value, b.Value), labels.Compare(a.Labels, b.Labels))
}

// add keeps at most limit exemplars.
func (s *exemplarSet) add(e Exemplar, limit int) {
	if s.count >= limit && (s.count == 0 || e.Ts < s.byAge[0].sorted[0].Ts) {
		return
	}
	var buffer [512]byte
	key := serieskey.Append(buffer[:0], e.Series)
	if series := s.byKey[string(key)]; series == nil {
		if s.byKey == nil {
			s.byKey = map[string]*exemplarSeries{}
		}
		series = &exemplarSeries{labels: e.Series, sorted: []exemplar.Exemplar{e.Exemplar}}
		s.byKey[string(key)] = series
		heap.Push(&s.byAge, series)
	} else {
		at, known := slices.BinarySearchFunc(series.sorted, e.Exemplar, compareExemplars)
		// One that has no time of its own comes again with every scrape.
		if known || slices.ContainsFunc(series.sorted[max(at-1, 0):min(at+1, len(series.sorted))], e.Equals) {
			return
		}
		series.sorted = slices.Insert(series.sorted, at, e.Exemplar)
		heap.Fix(&s.byAge, series.place)
	}
	s.count++
	if s.count > limit {
		s.removeOldest()
	}
}

func (s *exemplarSet) removeOldest() {
	series := s.byAge[0]
	series.sorted[0] = exemplar.Exemplar{}
	series.sorted = series.sorted[1:]
	s.count--
	if len(series.sorted) == 0 {
		heap.Pop(&s.byAge)
		delete(s.byKey, string(serieskey.Append(nil, series.labels)))
		return
	}
	series.removed++
	if series.removed > len(series.sorted) { // a series that once had many must not keep their memory
		series.sorted, series.removed = slices.Clone(series.sorted), 0
	}
	heap.Fix(&s.byAge, 0)
}

// all returns the oldest first.
func (s *exemplarSet) all() (all []Exemplar) {
	for _, series := range s.byAge {
		for _, e := range series.sorted {
			all = append(all, Exemplar{series.labels, e})
		}
	}
	slices.SortFunc(all, func(a, b Exemplar) int {
		if a.Ts != b.Ts {
			return cmp.Compare(a.Ts, b.Ts)
		}
		return cmp.Or(labels.Compare(a.Series, b.Series), compareExemplars(a.Exemplar, b.Exemplar))
	})
	return all
}

// between returns the exemplars from start to end, without copying them.
func (s *exemplarSeries) between(start, end int64) []exemplar.Exemplar {
	from := sort.Search(len(s.sorted), func(i int) bool { return s.sorted[i].Ts >= start })
	to := sort.Search(len(s.sorted), func(i int) bool { return s.sorted[i].Ts > end })
	return s.sorted[from:max(from, to)]
}

// Select implements storage.ExemplarQuerier.
func (a *Annex) Select(start, end int64, selectors ...[]*labels.Matcher) ([]exemplar.QueryResult, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	results := []exemplar.QueryResult{}
	for _, series := range a.exemplars.byAge {
		found := series.between(start, end)
		selects := func(matchers []*labels.Matcher) bool { return serieskey.LabelsMatch(series.labels, matchers) }
		if len(found) > 0 && slices.ContainsFunc(selectors, selects) {
			results = append(results, exemplar.QueryResult{SeriesLabels: series.labels, Exemplars: slices.Clone(found)})
		}
	}
	slices.SortFunc(results, func(a, b exemplar.QueryResult) int { return labels.Compare(a.SeriesLabels, b.SeriesLabels) })
	return results, nil
}

// chargedQuerier counts what it finds towards the memory of a request. The labels are not copies.
type chargedQuerier struct {
	annex *Annex
	ctx   context.Context
}

func (q chargedQuerier) Select(start, end int64, selectors ...[]*labels.Matcher) ([]exemplar.QueryResult, error) {
	results, err := q.annex.Select(start, end, selectors...)
	bytes := cap(results) * int(unsafe.Sizeof(exemplar.QueryResult{}))
	for _, result := range results {
		bytes += len(result.Exemplars) * int(unsafe.Sizeof(exemplar.Exemplar{}))
	}
	return results, cmp.Or(err, intake.Charge(q.ctx, bytes))
}

// HasExemplar reports whether a series has one with e's labels and value from start to end.
func (a *Annex) HasExemplar(key []byte, e exemplar.Exemplar, start, end int64) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	series := a.exemplars.byKey[string(key)]
	return series != nil && slices.ContainsFunc(series.between(start, end), func(kept exemplar.Exemplar) bool {
		return math.Float64bits(kept.Value) == math.Float64bits(e.Value) && labels.Equal(kept.Labels, e.Labels)
	})
}

// exemplarHeap implements heap.Interface.
type exemplarHeap []*exemplarSeries

func (h *exemplarHeap) Len() int { return len(*h) }

// Less breaks ties by the series, so that what is kept does not depend on the order of arrival.
func (h *exemplarHeap) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	if a.sorted[0].Ts != b.sorted[0].Ts {
		return a.sorted[0].Ts < b.sorted[0].Ts
	}
	return labels.Compare(a.labels, b.labels) < 0
}

func (h *exemplarHeap) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].place, all[j].place = i, j
}

func (h *exemplarHeap) Push(x any) {
	series := x.(*exemplarSeries)
	series.place = len(*h)
	*h = append(*h, series)
}

func (h *exemplarHeap) Pop() any {
	last := len(*h) - 1
	series := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return series
}
