package rules

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

// point is a float, or a histogram if h is set.
type point struct {
	t int64
	f float64
	h *histogram.FloatHistogram
}

func staleAt(t int64) point { return point{t: t, f: math.Float64frombits(value.StaleNaN)} }

func (p point) isStale() bool {
	return value.IsStaleNaN(p.f) || p.h != nil && value.IsStaleNaN(p.h.Sum)
}

func (p point) hasValueOf(other point) bool {
	if p.h != nil || other.h != nil {
		return p.h != nil && other.h != nil && p.h.Equals(other.h)
	}
	return math.Float64bits(p.f) == math.Float64bits(other.f)
}

func byTime(a, b point) int { return cmp.Compare(a.t, b.t) }

// series has its points in the order of time.
type series struct {
	labels labels.Labels
	points []point
}

func countPoints(all []series) (n int) {
	for _, s := range all {
		n += len(s.points)
	}
	return n
}

// query returns a piece's results, as the expression gives them.
func (m *Manager) query(ctx context.Context, p *piece) (results []series, _ error) {
	r, first := p.rule, time.UnixMilli(p.first())
	ctx = promrules.NewOriginContext(ctx, promrules.RuleDetail{Name: r.Name()})
	if p.first() == p.last() {
		vector, err := promrules.EngineQueryFunc(m.engine, r.view(m.store, p.first()))(ctx, r.expr, first)
		for _, s := range vector {
			results = append(results, series{s.Metric, []point{{s.T, s.F, s.H}}})
		}
		return results, err
	}
	q, err := m.engine.NewRangeQuery(ctx, m.store, nil, r.expr, first, time.UnixMilli(p.last()), r.group.Interval())
	if err != nil {
		return nil, err
	}
	defer q.Close()
	matrix, err := q.Exec(ctx).Matrix()
	for _, s := range matrix {
		results = append(results, series{s.Metric, pointsOf(s)})
	}
	return results, err
}

// pointsOf copies them, as the engine uses their memory again.
func pointsOf(s promql.Series) []point {
	points := make([]point, 0, len(s.Floats)+len(s.Histograms))
	for _, p := range s.Floats {
		points = append(points, point{t: p.T, f: p.F})
	}
	for _, p := range s.Histograms {
		points = append(points, point{t: p.T, h: p.H.Copy()})
	}
	if len(s.Histograms) > 0 {
		slices.SortFunc(points, byTime)
	}
	return points
}

// label gives results the rule's name and labels, and skips the steps that Prometheus would fail.
func (p *piece) label(results []series) []series {
	r, builder := p.rule, labels.NewBuilder(labels.EmptyLabels())
	if limit := r.group.Limit(); limit > 0 && len(results) > limit {
		counts := make([]int, r.grid.count(p.steps))
		for _, s := range results {
			for _, point := range s.points {
				counts[(point.t-p.first())/int64(r.grid)]++
			}
		}
		for i, count := range counts {
			if count > limit {
				p.skip(r.grid.step(p.first()+int64(i)*int64(r.grid)), fmt.Errorf("exceeded limit of %d with %d series", limit, count))
			}
		}
	}
	for i := range results {
		builder.Reset(results[i].labels)
		builder.Set(model.MetricNameLabel, r.Name())
		r.Labels().Range(func(l labels.Label) { builder.Set(l.Name, l.Value) })
		results[i].labels = builder.Labels()
	}
	return p.join(results)
}

// join sorts series, and makes one of those with the same labels. Where two have the same step, it is skipped.
func (p *piece) join(all []series) (joined []series) {
	slices.SortStableFunc(all, func(a, b series) int { return labels.Compare(a.labels, b.labels) })
	for len(all) > 0 {
		s, n := all[0], 1
		for ; n < len(all) && labels.Equal(all[n].labels, s.labels); n++ {
			s.points = append(s.points, all[n].points...)
		}
		if n > 1 {
			slices.SortFunc(s.points, byTime)
			s.points = slices.CompactFunc(s.points, func(a, b point) bool {
				if a.t == b.t {
					p.skip(p.rule.grid.step(a.t), promrules.ErrDuplicateRecordingLabelSet)
				}
				return a.t == b.t
			})
		}
		joined, all = append(joined, s), all[n:]
	}
	return joined
}

// admit gives results the labels that they are stored under, and leaves out what the store will not have.
func (m *Manager) admit(p *piece, results []series) (admitted []series) {
	cutoff := m.store.Retention()
	for _, s := range results {
		stored, err := m.gate.Identify(s.labels)
		switch {
		case err != nil:
			m.refuse(p, s.points, err)
		case stored.Dropped:
			p.rule.dropped.Store(true)
			m.gate.CountDropped(int64(len(s.points)))
		default:
			kept, _ := slices.BinarySearchFunc(s.points, point{t: cutoff.OldestOf(stored.Labels)}, byTime)
			admitted = append(admitted, series{stored.Labels, s.points[kept:]})
		}
	}
	return p.join(admitted)
}

func (m *Manager) refuse(p *piece, points []point, refusal error) {
	if len(points) > 0 {
		m.gate.CountRejected(string(validate.ReasonOf(refusal)), len(points))
		p.fail(p.rule.grid.step(points[0].t).Hull(p.rule.grid.step(points[len(points)-1].t)).Within(p.steps), refusal)
	}
}
