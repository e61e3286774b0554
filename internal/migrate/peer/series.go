package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// About what a series, a batch, a sample and a histogram's bucket take in memory, in bytes.
const seriesCost, batchCost, sampleCost, histogramCost, bucketCost = 300, 150, 24, 200, 8

// point is enough of a sample to judge its neighbours by.
type point struct {
	t, start int64
	// size is a float's value, or a histogram's count.
	size  float64
	stale bool
}

func pointAt(s *chunk.Samples, i int) point {
	p := point{t: s.Times[i]}
	if len(s.Starts) > 0 {
		p.start = s.Starts[i]
	}
	switch s.Type {
	case chunkenc.ValHistogram:
		p.size, p.stale = float64(s.Histograms[i].Count), value.IsStaleNaN(s.Histograms[i].Sum)
	case chunkenc.ValFloatHistogram:
		p.size, p.stale = s.FloatHistograms[i].Count, value.IsStaleNaN(s.FloatHistograms[i].Sum)
	default:
		p.size, p.stale = s.Floats[i], value.IsStaleNaN(s.Floats[i])
	}
	return p
}

// forPairs leaves out the value, which ageing may have changed on one node.
func (p point) forPairs() ha.Sample {
	if p.stale {
		return ha.Sample{Time: p.t, Bits: value.StaleNaN}
	}
	return ha.Sample{Time: p.t}
}

// offered is a series of the peer.
type offered struct {
	labels  labels.Labels
	batches []offeredBatch
	// wanted says of each sample whether it is to be stored.
	wanted []bool
	bytes  int
}

type offeredBatch struct {
	chunk.Samples
	aged string
}

// add copies the next samples, which must lie in some time.
func (o *offered) add(run *transfer.StoredRun, times timespan.Span) error {
	s := &run.Samples
	if n := len(o.batches); n > 0 {
		last := &o.batches[n-1]
		times = times.Within(timespan.After(last.Times[last.Len()-1]))
	}
	for i, t := range s.Times {
		if !times.Holds(t) || i > 0 && t <= s.Times[i-1] {
			return errors.New("the peer has sent samples out of order, or of another time")
		}
	}
	if s.Len() == 0 {
		return nil
	}
	own := offeredBatch{aged: run.Aged}
	own.Append(s)
	o.batches, o.bytes = append(o.batches, own), o.bytes+batchCost+sampleCost*s.Len()
	o.bytes += histogramCost*(len(s.Histograms)+len(s.FloatHistograms)) + bucketCost*histenc.CountBuckets(s.Histograms, s.FloatHistograms)
	return nil
}

func (o *offered) appendPoints(dst []point) []point {
	for b := range o.batches {
		for i := range o.batches[b].Times {
			dst = append(dst, pointAt(&o.batches[b].Samples, i))
		}
	}
	return dst
}

func (o *offered) isWanted() bool { return slices.Contains(o.wanted, true) }

// missing returns the samples that are wanted, by what they have been through.
func (o *offered) missing() (byHistory map[string][]chunk.Samples, _ error) {
	byHistory, wanted := map[string][]chunk.Samples{}, o.wanted
	for b := range o.batches {
		batch, aged, from := &o.batches[b].Samples, o.batches[b].aged, 0
		for i := range batch.Times {
			if !wanted[i] {
				from = i + 1
				continue
			}
			if batch.Type != chunkenc.ValFloat {
				if err := transfer.CheckHistogram(batch, i); err != nil {
					return nil, fmt.Errorf("the peer has sent an invalid histogram of %s: %w", validate.Shorten(o.labels), err)
				}
			}
			if i+1 == batch.Len() || !wanted[i+1] {
				byHistory[aged] = append(byHistory[aged], batch.Slice(from, i+1))
			}
		}
		wanted = wanted[batch.Len():]
	}
	return byHistory, nil
}

// stored finds the store's own series of some time, which are asked for in label order. It opens the store when it is first asked.
type stored struct {
	from  storage.Queryable
	times timespan.Span

	querier storage.Querier
	set     storage.SeriesSet
	more    bool
	buf     chunk.Samples
}

func (s *stored) close() {
	if s.querier != nil {
		_ = s.querier.Close() // it has only read
	}
}

// each calls visit with the samples of a series, until that returns false.
func (s *stored) each(ctx context.Context, ls labels.Labels, visit func(point) bool) (err error) {
	if s.times.IsEmpty() {
		return nil
	}
	if s.querier == nil {
		if s.querier, err = s.from.Querier(s.times.Min, s.times.Max); err != nil {
			return err
		}
		s.set = s.querier.Select(ctx, true, nil)
		s.more = s.set.Next()
	}
	for s.more && labels.Compare(s.set.At().Labels(), ls) < 0 {
		s.more = s.set.Next()
	}
	if !s.more || !labels.Equal(s.set.At().Labels(), ls) {
		return s.set.Err()
	}
	samples := overlay.Samples(s.set.At().(interface{ Parts() []overlay.Part }).Parts())
	for {
		batch, err := samples.Next(&s.buf)
		if batch == nil || err != nil {
			return err
		}
		for i := range batch.Times {
			if !visit(pointAt(batch, i)) {
				return nil
			}
		}
	}
}

func (s *stored) appendPoints(ctx context.Context, dst []point, ls labels.Labels) ([]point, error) {
	err := s.each(ctx, ls, func(p point) bool {
		dst = append(dst, p)
		return true
	})
	return dst, err
}

// pairRule is the rule for HA pairs, with the peer in the place of a replica.
type pairRule struct {
	backfill ha.Backfill
	sent     []ha.Sample
	keep     []bool
}

// apply clears wanted for each of their samples that one of ours stands for.
func (r *pairRule) apply(options *ha.Options, ours, theirs []point, wanted []bool) {
	r.backfill.Start(options)
	for _, p := range ours {
		r.backfill.Stored(p.forPairs())
	}
	r.sent, r.keep = r.sent[:0], r.keep[:0]
	for _, p := range theirs {
		r.sent, r.keep = append(r.sent, p.forPairs()), append(r.keep, true)
	}
	r.backfill.Judge(r.sent, r.keep)
	for i, keep := range r.keep {
		wanted[i] = wanted[i] && keep
	}
}
