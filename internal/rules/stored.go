package rules

import (
	"context"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// sample is a point in the store, with its start timestamp, which says who wrote it.
type sample struct {
	point
	start int64
}

type storedSeries struct {
	labels  labels.Labels
	samples []sample
}

// readStored returns the series of a selector in label order.
func readStored(ctx context.Context, db storage.Queryable, selector watch.Selector, times timespan.Span) (all []storedSeries, _ error) {
	err := eachStored(ctx, db, selector, times, func(s storedSeries) { all = append(all, s) })
	return all, err
}

func eachStored(ctx context.Context, db storage.Queryable, selector watch.Selector, times timespan.Span, visit func(storedSeries)) error {
	q, err := db.Querier(times.Min, times.Max)
	if err != nil {
		return err
	}
	defer q.Close()
	set := q.Select(signature.Show(ctx), true, nil, selector...)
	var it chunkenc.Iterator
	for set.Next() {
		s := storedSeries{labels: set.At().Labels().Copy()}
		it = set.At().Iterator(it)
		for typ := it.Seek(times.Min); typ != chunkenc.ValNone && it.AtT() <= times.Max; typ = it.Next() {
			one := sample{start: it.AtST()}
			if typ == chunkenc.ValFloat {
				one.t, one.f = it.At()
			} else {
				one.t, one.h = it.AtFloatHistogram(nil)
			}
			s.samples = append(s.samples, one)
		}
		if it.Err() != nil {
			return it.Err()
		}
		if len(s.samples) > 0 {
			visit(s)
		}
	}
	return set.Err()
}

// author is who wrote a sample, as one rule sees it.
type author int

const (
	// sender is also an import, even of what another store's rules recorded.
	sender author = iota
	itself
	// earlierVersion is any rule that no longer exists.
	earlierVersion
	namesake
)

func (r *recorder) authorOf(start int64, former []signature.Signature) author {
	switch {
	case start == int64(r.signature):
		return itself
	case !signature.Is(start):
		return sender
	case r.namesakes[start] && !slices.Contains(former, signature.Signature(start)):
		return namesake
	}
	return earlierVersion
}

// sentSteps returns the steps at which a result would be seen beside a series' sent samples.
func (r *recorder) sentSteps(samples []sample, lookback int64) timespan.Set {
	var seen timespan.Set
	for _, s := range samples {
		last := len(seen) - 1
		switch shown := timespan.Of(r.grid.prior(s.t)+1, s.t+lookback-1); {
		case signature.Is(s.start):
		case s.isStale() && last >= 0:
			seen[last].Max = min(seen[last].Max, s.t-1)
		case s.isStale():
		case last >= 0 && shown.Min <= seen[last].Max+1:
			seen[last].Max = shown.Max
		default:
			seen = append(seen, shown)
		}
	}
	return r.grid.align(seen)
}

// rivals finds the sent series that a result would double: those that
// contradict none of its labels. A sender's copy of a rule adds external labels.
type rivals struct {
	byNames map[string]*rivalGroup
	buf     []byte
}

// rivalGroup is sent series with the same label names.
type rivalGroup struct {
	names  []string
	series []labels.Labels
	steps  []timespan.Set
	// bySharedNames has their steps by the values of some of the names.
	bySharedNames map[string]map[string]timespan.Set
}

func (rs *rivals) add(ls labels.Labels, steps timespan.Set) {
	if len(steps) == 0 {
		return
	}
	var names []string
	ls.Range(func(l labels.Label) { names = append(names, l.Name) })
	key := strings.Join(names, "\xff")
	if rs.byNames[key] == nil {
		rs.byNames[key] = &rivalGroup{names: names, bySharedNames: map[string]map[string]timespan.Set{}}
	}
	g := rs.byNames[key]
	g.series, g.steps = append(g.series, ls), append(g.steps, steps)
}

// stepsOf returns the steps at which a result must yield.
func (rs *rivals) stepsOf(result labels.Labels) (steps timespan.Set) {
	for _, g := range rs.byNames {
		shared := slices.DeleteFunc(slices.Clone(g.names), func(name string) bool { return !result.Has(name) })
		key := strings.Join(shared, "\xff")
		if g.bySharedNames[key] == nil {
			byValues := map[string]timespan.Set{}
			for i, ls := range g.series {
				rs.buf = ls.BytesWithLabels(rs.buf, shared...)
				byValues[string(rs.buf)] = byValues[string(rs.buf)].Union(g.steps[i])
			}
			g.bySharedNames[key] = byValues
		}
		rs.buf = result.BytesWithLabels(rs.buf, shared...)
		steps = steps.Union(g.bySharedNames[key][string(rs.buf)])
	}
	return steps
}
