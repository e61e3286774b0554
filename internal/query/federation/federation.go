// Package federation gives the latest sample of some series in an exposition
// format, for a Prometheus that scrapes /federate.
package federation

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// About what these hold in memory: a selector that is walked, a sample that
// waits in a growing list, and the messages of a sample, a label and a bucket that are being written.
const (
	selectorBytes = 64 << 10
	sampleBytes   = 200
	messageBytes  = 400
	pairBytes     = 150
	bucketBytes   = 200
)

// Request says what to gather.
type Request struct {
	Selectors [][]*labels.Matcher
	// A series' latest sample between these two times counts.
	After, Until time.Time
	// External labels are added to each series that lacks them.
	External labels.Labels
}

// Scrape is samples in the order of their families.
type Scrape []sample

type sample struct {
	family
	labels    labels.Labels
	time      int64
	float     float64
	histogram *histogram.FloatHistogram // or nil
}

// Gather charges ctx for the memory of the Scrape, and for that of writing it.
func Gather(ctx context.Context, from storage.Queryable, r Request) (Scrape, error) {
	if err := intake.Charge(ctx, bufferBytes+selectorBytes*len(r.Selectors)); err != nil {
		return nil, err
	}
	mint, maxt := r.After.UnixMilli()+1, r.Until.UnixMilli()
	querier, err := from.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	defer querier.Close()
	var sets []storage.SeriesSet
	for _, selector := range r.Selectors {
		sets = append(sets, querier.Select(ctx, true, &storage.SelectHints{Start: mint, End: maxt}, selector...))
	}
	scrape, err := latestOfEach(ctx, storage.NewMergeSeriesSet(sets, 0, storage.ChainedSeriesMerge), r.External)
	if err != nil {
		return nil, err
	}
	scrape = scrape.inOrder()
	return scrape, intake.Charge(ctx, scrape.writingBytes())
}

func latestOfEach(ctx context.Context, set storage.SeriesSet, external labels.Labels) (scrape Scrape, _ error) {
	var samples chunkenc.Iterator
	builder := labels.NewBuilder(labels.EmptyLabels())
	for set.Next() {
		samples = set.At().Iterator(samples)
		s, found := latest(samples)
		if err := cmp.Or(samples.Err(), ctx.Err()); err != nil {
			return nil, err
		}
		if !found {
			continue
		}
		builder.Reset(external)
		set.At().Labels().Range(func(l labels.Label) { builder.Set(l.Name, l.Value) })
		s.labels = builder.Labels()
		s.family = family{s.labels.Get(model.MetricNameLabel), typeOf(s.histogram)}
		if err := intake.Charge(ctx, s.heldBytes()); err != nil {
			return nil, err
		}
		scrape = append(scrape, s)
	}
	return scrape, set.Err()
}

// latest finds nothing in a series that has ended, as no exposition format has a staleness marker.
func latest(samples chunkenc.Iterator) (s sample, found bool) {
	for kind := samples.Next(); kind != chunkenc.ValNone; kind = samples.Next() {
		if kind == chunkenc.ValFloat {
			s.time, s.float = samples.At()
			s.histogram, found = nil, !value.IsStaleNaN(s.float)
		} else {
			s.time, s.histogram = samples.AtFloatHistogram(cmp.Or(s.histogram, &histogram.FloatHistogram{}))
			found = !value.IsStaleNaN(s.histogram.Sum)
		}
	}
	return s, found
}

// inOrder keeps the newest of the series that external labels have made equal.
func (s Scrape) inOrder() Scrape {
	slices.SortFunc(s, func(a, b sample) int { return cmp.Or(labels.Compare(a.labels, b.labels), cmp.Compare(b.time, a.time)) })
	s = slices.CompactFunc(s, func(a, b sample) bool { return labels.Equal(a.labels, b.labels) })
	slices.SortStableFunc(s, func(a, b sample) int { return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.kind, b.kind)) })
	return s
}

func (s *sample) heldBytes() int {
	bytes := sampleBytes + int(s.labels.ByteSize())
	if s.histogram != nil {
		bytes += s.histogram.Size()
	}
	return bytes
}

// writingBytes is what the largest family takes, as one is written at a time.
func (s Scrape) writingBytes() (most int) {
	for members := range s.families {
		bytes := 0
		for i := range members {
			m := &members[i]
			bytes += messageBytes + pairBytes*m.labels.Len() + 2*m.heldBytes()
			if m.histogram != nil {
				bytes += bucketBytes * len(m.histogram.CustomValues)
			}
		}
		most = max(most, bytes)
	}
	return most
}
