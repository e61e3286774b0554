package stretch

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// FirstBucket is the index of a Histogram's first bucket. That ends at 2^-10,
// about the millisecond from which the classic buckets double.
const FirstBucket = -10

// Histogram is a classic histogram of a Set as a native one, of schema 0.
type Histogram struct {
	Labels  labels.Labels
	buckets []Series // by their bounds
}

// Histograms returns those of the set, in label order.
func (s *Set) Histograms() (all []Histogram) {
	byLabels := map[string][]Series{}
	var named []labels.Labels
	for _, series := range s.Series {
		if name, isBucket := strings.CutSuffix(series.Labels.Get(model.MetricNameLabel), "_bucket"); isBucket {
			ls := labels.NewBuilder(series.Labels).Del(model.BucketLabel).Set(model.MetricNameLabel, name).Labels()
			if byLabels[ls.String()] == nil {
				named = append(named, ls)
			}
			byLabels[ls.String()] = append(byLabels[ls.String()], series)
		}
	}
	slices.SortFunc(named, labels.Compare)
	for _, ls := range named {
		all = append(all, Histogram{ls, slices.SortedFunc(slices.Values(byLabels[ls.String()]), func(a, b Series) int { return cmp.Compare(a.bound(), b.bound()) })})
	}
	return all
}

func (s Series) bound() float64 {
	bound, _ := strconv.ParseFloat(s.Labels.Get(model.BucketLabel), 64) // Prometheus wrote it
	return bound
}

// Samples returns the histogram from mint to maxt inclusive.
func (h Histogram) Samples(mint, maxt int64) chunk.Source {
	source := &histogramSource{bufs: make([]chunk.Samples, len(h.buckets))}
	for _, bucket := range h.buckets {
		source.buckets = append(source.buckets, bucket.Samples(mint, maxt))
	}
	return source
}

// histogramSource relies on the series of a host coming in equal batches.
type histogramSource struct {
	buckets []chunk.Source
	bufs    []chunk.Samples
}

func (s *histogramSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	buf.Reset()
	buf.Type = chunkenc.ValHistogram
	var counts []int64 // of the bucket before
	for b, source := range s.buckets {
		batch, err := source.Next(&s.bufs[b])
		if batch == nil {
			return nil, err
		}
		if b == 0 {
			buf.Times, counts = append(buf.Times, batch.Times...), make([]int64, batch.Len())
			for range batch.Times {
				buf.Histograms = append(buf.Histograms, &histogram.Histogram{PositiveSpans: []histogram.Span{{Offset: FirstBucket, Length: uint32(len(s.buckets))}}})
			}
		}
		for i, h := range buf.Histograms {
			count := int64(batch.Floats[i]) - int64(h.Count)
			h.PositiveBuckets, counts[i] = append(h.PositiveBuckets, count-counts[i]), count
			h.Count, h.Sum = h.Count+uint64(count), h.Sum+math.Ldexp(0.7*float64(count), FirstBucket+b)
		}
	}
	return buf, nil
}

// ImportHistograms writes just the set's Histograms into a store.
func (s *Set) ImportHistograms(ctx context.Context, db *store.Store) error {
	return db.Import(ctx, s.Start, s.End, func(mint, maxt int64, add store.AddSeries) error {
		for _, h := range s.Histograms() {
			if err := add(h.Labels, h.Samples(mint, maxt)); err != nil {
				return err
			}
		}
		return nil
	})
}
