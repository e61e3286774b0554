package store

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

const (
	// A fill is worth a block from blockFillSamples on. A recent one also needs blockFillLength samples of each series.
	blockFillSamples, blockFillLength = 50_000, 20
	// fillRecordSamples bounds one write to the log, which senders wait for.
	fillRecordSamples = 10_000
)

// ErrRemovedMeanwhile ends a Fill that could undo a delete. It may be tried again from the start.
var ErrRemovedMeanwhile = errors.New("samples of that time were removed meanwhile")

// Now returns the store's wall clock, in milliseconds.
func (s *Store) Now() int64 { return s.now() }

// Keeps returns what the store still takes and has, which is more than queries show during a grace.
func (s *Store) Keeps() retention.Cutoff { return s.keeper.Removable() }

// Kept returns the store with all that Keeps has.
func (s *Store) Kept() storage.Queryable {
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) { return s.querier(s.Keeps(), mint, maxt) })
}

// Missing is samples of a series that the store was found to lack, in time order.
type Missing struct {
	Labels  labels.Labels
	Samples []chunk.Samples
}

// Gaps is what Fill takes.
type Gaps struct {
	// Series are in label order.
	Series []Missing
	// Seen is the number that Exclusions gave, before the store was read.
	Seen uint64
	Aged ageing.History
}

// Extent returns the times and the number of the samples.
func (g *Gaps) Extent() (times timespan.Span, samples int) {
	times = timespan.None
	for _, series := range g.Series {
		for _, batch := range series.Samples {
			times, samples = times.Hull(timespan.Of(batch.Times[0], batch.Times[batch.Len()-1])), samples+batch.Len()
		}
	}
	return times, samples
}

// Fill adds samples that another store has. They replace none, also none that has
// come since the store was read, and they keep the signatures of rules. It returns
// how many it has passed over by the limits, or for having come meanwhile, as far as it knows.
func (s *Store) Fill(ctx context.Context, gaps Gaps) (passedOver int, _ error) {
	times, samples := gaps.Extent()
	if samples == 0 {
		return 0, nil
	}
	check := func(m *manifest.Manifest) error {
		undone := func(c order.Change) bool { return c.Kind.Removes() && len(c.Times.Within(times)) > 0 }
		if slices.ContainsFunc(m.Changes.Since(gaps.Seen), undone) {
			return ErrRemovedMeanwhile
		}
		return nil
	}
	suitsLog := samples < blockFillSamples && !s.settings.Load().limitsSeries() // series that have ended must take no one's place
	if times.Min >= s.now()-senderBacklog.Milliseconds() {
		suitsLog = samples < max(blockFillSamples, blockFillLength*len(gaps.Series))
	}
	if suitsLog && len(gaps.Aged) == 0 {
		if written, err := s.fillLog(ctx, &gaps, times, check); !errors.Is(err, errNeedsBlock) {
			return samples - written, err
		}
	}
	options := ImportOptions{MinTime: times.Min, MaxTime: times.Max, KeepExisting: true, Aged: gaps.Aged, signed: true, check: check}
	return 0, s.ImportWith(ctx, options, func(mint, maxt int64, add AddSeries) error {
		for _, series := range gaps.Series {
			var within []chunk.Samples
			for i := range series.Samples {
				if part := series.Samples[i].Between(mint, maxt); part.Len() > 0 {
					within = append(within, part)
				}
			}
			if err := add(series.Labels, chunk.List(within...)); err != nil {
				return err
			}
		}
		return nil
	})
}

// errNeedsBlock says that blocks have gained samples of that time since the store was read, which only an import looks through.
var errNeedsBlock = errors.New("the fill must be an import")

func (s *Store) fillLog(ctx context.Context, gaps *Gaps, times timespan.Span, check func(*manifest.Manifest) error) (written int, _ error) {
	resume, err := s.flusher.pause(ctx)
	if err != nil {
		return 0, err
	}
	defer resume()
	m := s.Books().Manifest()
	if err := check(m); err != nil {
		return 0, err
	}
	if len(m.Changes.Since(gaps.Seen).Written().Within(times)) > 0 {
		return 0, errNeedsBlock
	}
	for left := gaps.Series; len(left) > 0; {
		series, samples, err := s.fillRecord(ctx, left, times)
		if err != nil {
			return written, err
		}
		left, written = left[series:], written+samples
	}
	return written, nil
}

// fillRecord writes the first series, less what the heads have by now.
func (s *Store) fillRecord(ctx context.Context, all []Missing, times timespan.Span) (series, written int, _ error) {
	defer s.writePath.pause()()
	st := s.catalog.Current()
	if st == nil {
		return 0, 0, ErrClosed
	}
	a := s.newAppender()
	defer a.finish()
	var key []byte
	for ; series < len(all) && a.batch.Len() < fillRecordSamples; series++ {
		samples := chunk.List(all[series].Samples...)
		key = serieskey.Append(key[:0], all[series].Labels)
		for _, h := range st.Heads {
			if id, found := h.Index.Find(key, 0); found {
				if _, _, exists := h.Lifetime(id); exists {
					samples = overlay.Without(samples, h.Samples(ctx, id, times.Min, times.Max))
				}
			}
		}
		if err := a.appendSeries(all[series].Labels, samples); err != nil {
			return 0, 0, err
		}
	}
	if a.batch.Len() == 0 {
		return series, 0, nil
	}
	if a.batch.HasNewSeries() {
		if err := s.limit.checkMemory(st); err != nil {
			return 0, 0, err
		}
	}
	return series, a.batch.Len(), fault.Contain(func() error { return s.writePath.writeSent([]*request{a.request}) })
}

// appendSeries passes over what the store refuses, as it would have from a sender.
func (a *appender) appendSeries(ls labels.Labels, samples chunk.Source) error {
	var buf chunk.Samples
	var ref storage.SeriesRef
	for {
		batch, err := samples.Next(&buf)
		if batch == nil || err != nil {
			return err
		}
		for i := range batch.Times {
			next, err := a.appendAt(ref, ls, batch, i)
			switch reason := validate.ReasonOf(err); {
			case err == nil:
				ref = next
			case reason.IsOfSeries():
				return nil
			case reason == "":
				return err
			}
		}
	}
}

func (a *appender) appendAt(ref storage.SeriesRef, ls labels.Labels, batch *chunk.Samples, i int) (storage.SeriesRef, error) {
	var start int64
	var v float64
	var h *histogram.Histogram
	var fh *histogram.FloatHistogram
	if len(batch.Starts) > 0 {
		start = batch.Starts[i]
	}
	switch batch.Type {
	case chunkenc.ValHistogram:
		h = batch.Histograms[i]
	case chunkenc.ValFloatHistogram:
		fh = batch.FloatHistograms[i]
	default:
		v = batch.Floats[i]
	}
	return a.Append(ref, ls, start, batch.Times[i], v, h, fh, storage.AppendV2Options{})
}

// FillMetadata adds the descriptions of the metrics that have none.
func (s *Store) FillMetadata(all []annex.Metadata) error {
	described := map[string]bool{}
	for _, m := range s.annex.Metadata("") {
		described[m.Family] = true
	}
	a := s.newAppender()
	for _, m := range all {
		if !described[m.Family] {
			a.AppendMetadata(m.Family, m.Metadata)
		}
	}
	return a.Commit()
}
