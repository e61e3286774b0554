package fastpath

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/prometheus/prometheus/schema"
	"github.com/prometheus/prometheus/util/annotations"
)

// classicHistogram is the series that differ only in their le label.
type classicHistogram struct {
	labels  labels.Labels
	buckets []bucketSeries
}

type bucketSeries struct {
	bound  float64
	points []promql.FPoint // those still to come
}

// histogramQuantile sorts series into histograms once, where the engine does so at each step.
func histogramQuantile(ctx context.Context, q float64, buckets *answer, at grid, position posrange.PositionRange) (*answer, error) {
	if !(q >= 0 && q <= 1) {
		return nil, errUnsure
	}
	if !slices.ContainsFunc(buckets.series, func(s promql.Series) bool { return len(s.Floats) > 0 }) {
		return nativeQuantile(ctx, q, buckets, position)
	}
	histograms, ok := classicHistograms(buckets.series)
	if !ok {
		return nil, errUnsure
	}
	result := &answer{series: make(promql.Matrix, len(histograms)), warnings: buckets.warnings}
	for i, h := range histograms {
		result.series[i] = promql.Series{Metric: h.labels, Floats: make([]promql.FPoint, 0, len(h.buckets[0].points))}
	}
	var counts promql.Buckets
	var soFar annotations.Annotations
	for step := range at.count {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		t := at.time(step)
		var now annotations.Annotations
		for i, h := range histograms {
			counts = h.take(counts[:0], t)
			if len(counts) == 0 {
				continue
			}
			v, forced, _, lowest, highest, worst := promql.BucketQuantile(q, counts)
			if forced {
				now.Add(annotations.NewHistogramQuantileForcedMonotonicityInfo("", position, t, lowest, highest, worst))
			}
			result.series[i].Floats = append(result.series[i].Floats, promql.FPoint{T: t, F: v})
		}
		// The figures in the note depend on how it is merged. This is the engine's way.
		result.warnings.Merge(soFar.Merge(now))
	}
	return result, nil
}

func nativeQuantile(ctx context.Context, q float64, histograms *answer, position posrange.PositionRange) (*answer, error) {
	result := &answer{series: make(promql.Matrix, len(histograms.series))}
	for i, s := range histograms.series {
		quantiles := promql.Series{Metric: s.Metric, Floats: make([]promql.FPoint, len(s.Histograms))}
		for j, p := range s.Histograms {
			v, warnings := promql.HistogramQuantile(q, p.H, "", position)
			quantiles.Floats[j] = promql.FPoint{T: p.T, F: v}
			result.warnings.Merge(warnings)
		}
		result.series[i] = quantiles
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	if !dropNames(result.series) {
		return nil, errUnsure
	}
	result.warnings.Merge(histograms.warnings)
	return result, nil
}

// take appends the buckets that have a point at t.
func (h *classicHistogram) take(counts promql.Buckets, t int64) promql.Buckets {
	for i := range h.buckets {
		if b := &h.buckets[i]; len(b.points) > 0 && b.points[0].T == t {
			counts = append(counts, promql.Bucket{UpperBound: b.bound, Count: b.points[0].F})
			b.points = b.points[1:]
		}
	}
	return counts
}

// classicHistograms reports false for series that the engine has a warning or a rule for.
func classicHistograms(series promql.Matrix) (histograms []*classicHistogram, ok bool) {
	byLabels, nameless := map[string]*classicHistogram{}, map[uint64]bool{}
	var key []byte
	for _, s := range series {
		bound, err := strconv.ParseFloat(s.Metric.Get(model.BucketLabel), 64)
		if err != nil || math.IsNaN(bound) || len(s.Histograms) > 0 {
			return nil, false
		}
		key = s.Metric.BytesWithoutLabels(key, model.BucketLabel)
		h := byLabels[string(key)]
		if h == nil {
			h = &classicHistogram{labels: labels.NewBuilder(s.Metric).Del(model.BucketLabel).Labels().DropReserved(schema.IsMetadataLabel)}
			if nameless[h.labels.Hash()] {
				return nil, false
			}
			byLabels[string(key)], nameless[h.labels.Hash()], histograms = h, true, append(histograms, h)
		}
		if slices.ContainsFunc(h.buckets, func(b bucketSeries) bool { return b.bound == bound }) {
			return nil, false
		}
		h.buckets = append(h.buckets, bucketSeries{bound, s.Floats})
	}
	for _, h := range histograms {
		slices.SortFunc(h.buckets, func(a, b bucketSeries) int { return cmp.Compare(a.bound, b.bound) })
	}
	return histograms, true
}
