package rules

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

const (
	// defaultBlockFrom is how many new samples are worth a block. Fewer go through the log, and reach a block with the next flush.
	defaultBlockFrom = 50_000
	// recordSamples bounds one write to the log, which senders wait for.
	recordSamples = 10_000
)

// errInputsLost ends a piece whose inputs were removed while it read them.
var errInputsLost = errors.New("its inputs were removed meanwhile")

// record makes the store agree with a piece's results, which have their labels.
func (m *Manager) record(ctx context.Context, p *piece, results []series) error {
	r, d := p.rule, newDifference(p, m.lookback())
	results = m.admit(p, results)
	claim := m.store.Watch().Claim(r.outputWatched, timespan.Of(p.first(), d.next))
	defer claim.Release()
	var lost timespan.Set
	if !p.live {
		if len(m.store.Watch().Importing().Within(p.steps)) > 0 {
			return store.ErrOvertaken
		}
		var err error
		if lost, err = m.checkInputs(p); err != nil {
			return err
		}
	}
	stored, err := m.readOutputs(ctx, p, results, d.reads())
	if err != nil {
		return err
	}
	d.survey(stored, lost)
	d.compare(results, stored)
	if !p.live && countPoints(d.added) >= m.blockFrom {
		err = m.writeBlocks(ctx, r.signature, d.added, p.changed)
		d.added = nil
	}
	if err != nil {
		return err
	}
	return m.writeLog(claim, r.signature, slices.Concat(d.added, d.replacing), func(points []point, refusal error) { m.refuse(p, points, refusal) })
}

// readOutputs returns what the store has where a piece may write.
func (m *Manager) readOutputs(ctx context.Context, p *piece, results []series, times timespan.Span) (all []storedSeries, _ error) {
	r := p.rule
	selectors := map[string]watch.Selector{r.output.Name(): r.output}
	if p.asked { // an earlier version may have had other labels
		selectors[r.output.Name()] = named(r.output.Name())
	}
	for _, s := range results {
		if !r.output.Matches(s.labels) { // relabel_configs has moved it
			name := s.labels.Get(model.MetricNameLabel)
			selectors[name] = named(name)
		}
	}
	for _, selector := range selectors {
		stored, err := readStored(ctx, m.store, selector, times)
		if err != nil {
			return nil, err
		}
		all = append(all, stored...)
	}
	if len(selectors) > 1 {
		slices.SortFunc(all, func(a, b storedSeries) int { return labels.Compare(a.labels, b.labels) })
	}
	return all, nil
}

// writeLog tells refused of the points that the store's limits keep out, and writes the rest.
func (m *Manager) writeLog(claim *watch.Claim, by signature.Signature, all []series, refused func([]point, error)) error {
	for len(all) > 0 {
		err := m.store.Record(claim, func(app storage.AppenderV2) error {
			for room := recordSamples; room > 0 && len(all) > 0; {
				s := &all[0]
				points := s.points[:min(room, len(s.points))]
				if err := appendPoints(app, s.labels, by, points); validate.ReasonOf(err) != "" {
					refused(points, err)
				} else if err != nil {
					return err
				}
				if room, s.points = room-len(points), s.points[len(points):]; len(s.points) == 0 {
					all = all[1:]
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func appendPoints(app storage.AppenderV2, ls labels.Labels, by signature.Signature, points []point) error {
	var ref storage.SeriesRef
	for _, p := range points {
		var err error
		ref, err = app.Append(ref, ls, int64(by), p.t, p.f, nil, p.h, storage.AppendV2Options{})
		if err != nil && validate.ReasonOf(err) != validate.PastRetention {
			return err
		}
	}
	return nil
}

// writeBlocks takes series in label order. It keeps any sample that has come meanwhile.
func (m *Manager) writeBlocks(ctx context.Context, by signature.Signature, all []series, times timespan.Span) error {
	options := store.ImportOptions{MinTime: times.Min, MaxTime: times.Max, KeepExisting: true, ByRule: true}
	return m.store.ImportWith(ctx, options, func(mint, maxt int64, add store.AddSeries) error {
		for _, s := range all {
			from, _ := slices.BinarySearchFunc(s.points, point{t: mint}, byTime)
			to, _ := slices.BinarySearchFunc(s.points, point{t: maxt + 1}, byTime)
			if from == to {
				continue
			}
			if err := add(s.labels, chunk.List(batchesOf(s.points[from:to], by)...)); err != nil {
				return err
			}
		}
		return nil
	})
}

func batchesOf(points []point, by signature.Signature) (batches []chunk.Samples) {
	for _, p := range points {
		typ := chunkenc.ValFloat
		if p.h != nil {
			typ = chunkenc.ValFloatHistogram
		}
		if len(batches) == 0 || batches[len(batches)-1].Type != typ {
			batches = append(batches, chunk.Samples{Type: typ})
		}
		b := &batches[len(batches)-1]
		b.Times, b.Starts = append(b.Times, p.t), append(b.Starts, int64(by))
		if p.h != nil {
			b.FloatHistograms = append(b.FloatHistograms, p.h)
		} else {
			b.Floats = append(b.Floats, p.f)
		}
	}
	return batches
}
