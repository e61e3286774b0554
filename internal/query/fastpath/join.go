package fastpath

import (
	"cmp"
	"context"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// join is arithmetic between two vectors of floats. It matches each series once, where the
// engine does so at every step. Series that could clash at some step are left to the engine.
type join struct {
	*parser.VectorMatching
	// apply takes the value of the side that may have many series first.
	apply func(many, one float64) float64
	// keyNames are sorted. They are the labels to match on, or those to ignore.
	keyNames []string

	results []joined
	byHash  map[uint64]int
	memory  account
}

// joined is a series of the result. It has several pairs if series take turns, as when a pod is replaced.
type joined struct {
	labels labels.Labels
	pairs  []pair
}

// pair is two series that match, within the time that both have.
type pair struct {
	many, one []promql.FPoint
	times     timespan.Span
}

func timesOf(points []promql.FPoint) timespan.Span {
	if len(points) == 0 {
		return timespan.None
	}
	return timespan.Of(points[0].T, points[len(points)-1].T)
}

// joinSeries uses up the points of both sides, unless it fails.
func joinSeries(ctx context.Context, node *parser.BinaryExpr, left, right promql.Matrix) (promql.Matrix, error) {
	matching, apply := node.VectorMatching, arithmetic[node.Op]
	if matching.FillValues.LHS != nil || matching.FillValues.RHS != nil || hasHistograms(left) || hasHistograms(right) {
		return nil, errUnsure
	}
	j := &join{VectorMatching: matching, apply: apply, keyNames: slices.Clone(matching.MatchingLabels), byHash: map[uint64]int{}}
	if !j.On {
		j.keyNames = append(j.keyNames, model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel)
	}
	slices.Sort(j.keyNames)
	many, one := left, right
	if j.Card == parser.CardOneToMany {
		many, one, j.apply = right, left, func(many, one float64) float64 { return apply(one, many) }
	}
	if err := j.match(ctx, many, one); err != nil {
		j.memory.keep(ctx, 0)
		return nil, err
	}
	defer func() { _ = intake.Charge(ctx, -pointBytes*one.TotalSamples()) }() // giving back cannot fail
	return j.compute(ctx)
}

func (j *join) keyOf(buf []byte, ls labels.Labels) []byte {
	if j.On {
		return ls.BytesWithLabels(buf, j.keyNames...)
	}
	return ls.BytesWithoutLabels(buf, j.keyNames...)
}

// partners returns the series of each key in time order, if they take turns.
func (j *join) partners(ctx context.Context, one promql.Matrix) (map[string][]*promql.Series, error) {
	byKey := make(map[string][]*promql.Series, len(one))
	var key []byte
	for i := range one {
		if len(one[i].Floats) == 0 {
			continue
		}
		key = j.keyOf(key, one[i].Metric)
		byKey[string(key)] = append(byKey[string(key)], &one[i])
		if err := j.hold(ctx, 2*hashedBytes+len(key)); err != nil {
			return nil, err
		}
	}
	for _, series := range byKey {
		if !takeTurns(series, func(s *promql.Series) timespan.Span { return timesOf(s.Floats) }) {
			return nil, errUnsure
		}
	}
	return byKey, nil
}

// takeTurns sorts some items by their times, and reports whether none overlaps the next.
func takeTurns[Item any](items []Item, times func(Item) timespan.Span) bool {
	slices.SortFunc(items, func(a, b Item) int { return cmp.Compare(times(a).Min, times(b).Min) })
	for i := 1; i < len(items); i++ {
		if times(items[i-1]).Overlaps(times(items[i])) {
			return false
		}
	}
	return true
}

func (j *join) hold(ctx context.Context, bytes int) error {
	return cmp.Or(ctx.Err(), j.memory.reach(ctx, j.memory.charged+bytes))
}

func (j *join) match(ctx context.Context, many, one promql.Matrix) error {
	byKey, err := j.partners(ctx, one)
	if err != nil {
		return err
	}
	var key []byte
	builder := labels.NewBuilder(labels.EmptyLabels())
	for _, s := range many {
		key = j.keyOf(key, s.Metric)
		partners, own := byKey[string(key)], timesOf(s.Floats)
		first, _ := slices.BinarySearchFunc(partners, own.Min, func(p *promql.Series, t int64) int { return cmp.Compare(timesOf(p.Floats).Max, t) })
		for _, partner := range partners[first:] {
			shared := own.Within(timesOf(partner.Floats))
			if shared.IsEmpty() {
				break
			}
			next := pair{pointsWithin(s.Floats, shared), pointsWithin(partner.Floats, shared), shared}
			if err := j.add(ctx, j.labelsOf(builder, s.Metric, partner.Metric), next); err != nil {
				return err
			}
		}
	}
	for _, result := range j.results {
		if !takeTurns(result.pairs, func(p pair) timespan.Span { return p.times }) {
			return errUnsure
		}
	}
	return nil
}

// pointsWithin has no room to append to, as other pairs have the points that follow.
func pointsWithin(points []promql.FPoint, times timespan.Span) []promql.FPoint {
	byTime := func(p promql.FPoint, t int64) int { return cmp.Compare(p.T, t) }
	from, _ := slices.BinarySearchFunc(points, times.Min, byTime)
	to, _ := slices.BinarySearchFunc(points, times.Max+1, byTime)
	return points[from:to:to]
}

func (j *join) labelsOf(b *labels.Builder, many, one labels.Labels) labels.Labels {
	b.Reset(many)
	schema.Metadata{}.SetToLabels(b)
	switch {
	case j.Card != parser.CardOneToOne:
		for _, name := range j.Include {
			b.Set(name, one.Get(name)) // an empty value deletes it
		}
	case j.On:
		b.Keep(j.MatchingLabels...)
	default:
		b.Del(j.MatchingLabels...)
	}
	return b.Labels()
}

func (j *join) add(ctx context.Context, ls labels.Labels, next pair) error {
	hash := ls.Hash()
	at, known := j.byHash[hash]
	if !known {
		at = len(j.results)
		j.byHash[hash], j.results = at, append(j.results, joined{labels: ls})
	} else if !labels.Equal(ls, j.results[at].labels) {
		return errUnsure
	}
	j.results[at].pairs = append(j.results[at].pairs, next)
	return j.hold(ctx, seriesBytes+hashedBytes+int(ls.ByteSize()))
}

func (j *join) compute(ctx context.Context) (promql.Matrix, error) {
	all := make(promql.Matrix, 0, len(j.results))
	for _, result := range j.results {
		points, copied := result.pairs[0].compute(j.apply), 0
		for _, later := range result.pairs[1:] {
			points = append(points, later.compute(j.apply)...)
			copied = cap(points)
		}
		if err := j.hold(ctx, copied*pointBytes); err != nil {
			return nil, err
		}
		if len(points) > 0 {
			all = append(all, promql.Series{Metric: result.labels, Floats: points})
		}
	}
	return all, nil
}

// compute overwrites the points of p.many.
func (p pair) compute(apply func(many, one float64) float64) []promql.FPoint {
	out, one := p.many[:0], p.one
	for _, point := range p.many {
		for len(one) > 0 && one[0].T < point.T {
			one = one[1:]
		}
		if len(one) > 0 && one[0].T == point.T {
			out = append(out, promql.FPoint{T: point.T, F: apply(point.F, one[0].F)})
		}
	}
	return out
}
