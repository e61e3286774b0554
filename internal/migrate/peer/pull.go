package peer

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// defaultMaxPending bounds the bytes that a pull holds, besides its latest series, before it stores them.
const defaultMaxPending = 32 << 20

// pull reads some time of a peer beside the store's own, and stores what is missing.
type pull struct {
	*setup
	remote     remote
	times      timespan.Span
	maxPending int

	// read is times, with the margin that the rule for pairs needs.
	read   timespan.Span
	pair   *ha.Options // nil without one
	cutoff retention.Cutoff
	// removed and refused are the store's exclusions as of the change seen.
	removed, refused overlay.Tombstones
	seen             uint64
	// own has the store's samples in read, and earlier and later those around it.
	own, earlier, later stored

	ours, theirs []point
	rule         pairRule
	pending      []*offered
	pendingBytes int

	compared, filled int64
}

func (p *pull) run(ctx context.Context) error {
	p.prepare()
	// Rules wait, as a result from a part of the series would stay if those are aged. The present cannot wait, and is corrected.
	defer p.store.Watch().Import(p.times.Within(timespan.Before(p.store.Now()-latestTime)), p.seen).End()
	defer p.own.close()
	defer p.earlier.close()
	defer p.later.close()
	var series *offered
	err := p.remote.read(ctx, "", p.read, func(run *transfer.StoredRun) error {
		if series == nil || !labels.Equal(series.labels, run.Labels) {
			if err := p.consider(ctx, series); err != nil {
				return err
			}
			series = &offered{labels: run.Labels, bytes: seriesCost + int(run.Labels.ByteSize())}
		}
		p.compared += int64(run.Samples.Len())
		return series.add(run, p.read)
	})
	if err == nil {
		err = p.consider(ctx, series)
	}
	if err != nil {
		return err
	}
	return p.flush(ctx)
}

func (p *pull) prepare() {
	p.read, p.cutoff = p.times, p.store.Keeps()
	if options := &p.gate.Policy().HA; options.ReplicaLabel != "" {
		p.pair, p.read = options, widened(p.times, options.Near())
	}
	var exclusions manifest.Exclusions
	exclusions, p.seen = p.store.Exclusions()
	tombstones := map[bool][]manifest.Tombstone{}
	for _, e := range exclusions {
		for _, times := range e.Times.Within(p.times) {
			tombstones[e.OfNewSeries] = append(tombstones[e.OfNewSeries], manifest.Tombstone{Times: times, Matchers: e.Matchers, Expired: e.Expired})
		}
	}
	p.removed, p.refused = overlay.NewTombstones(tombstones[false]), overlay.NewTombstones(tombstones[true])
	around := widened(p.read, totalLifetime)
	p.own = stored{from: p.store.Kept(), times: p.read}
	p.earlier = stored{from: p.store.Kept(), times: around.Within(timespan.Before(p.read.Min))}
	p.later = stored{from: p.store.Kept(), times: around.Within(timespan.After(p.read.Max))}
}

// consider takes a whole series, or nil.
func (p *pull) consider(ctx context.Context, series *offered) error {
	if series == nil {
		return nil
	}
	if err := p.judge(ctx, series); err != nil || !series.isWanted() {
		return err
	}
	p.pending, p.pendingBytes = append(p.pending, series), p.pendingBytes+series.bytes
	if p.pendingBytes < p.maxPending {
		return nil
	}
	return p.flush(ctx)
}

// judge decides which samples of a series are wanted.
func (p *pull) judge(ctx context.Context, series *offered) (err error) {
	ls := series.labels
	if _, keep := admission.Relabel(ls, p.filters); !keep || p.gate.Policy().Limits.Labels(ls) != nil {
		return nil
	}
	if p.ours, err = p.own.appendPoints(ctx, p.ours[:0], ls); err != nil {
		return err
	}
	p.theirs = series.appendPoints(p.theirs[:0])
	series.wanted = make([]bool, len(p.theirs))
	open := timespan.SetOf(p.times).Without(timespan.Before(p.cutoff.OldestOf(ls))).Without(p.removed.Hidden(ls, p.times)...)
	ours := p.ours
	for i, their := range p.theirs {
		for len(ours) > 0 && ours[0].t < their.t {
			ours = ours[1:]
		}
		series.wanted[i] = (len(ours) == 0 || ours[0].t > their.t) && open.Holds(their.t)
	}
	if p.pair != nil && series.isWanted() {
		p.rule.apply(p.pair, p.ours, p.theirs, series.wanted)
	}
	return p.judgeByNeighbours(ctx, series)
}

// flush stores the pending series.
func (p *pull) flush(ctx context.Context) error {
	pending := p.pending
	p.pending, p.pendingBytes = nil, 0
	if p.pair == nil || len(pending) == 0 {
		return p.fill(ctx, pending)
	}
	return p.gate.Fence(ctx, p.read, func(filled *ha.Backfilled) error {
		// A replica may have sent its backlog since they were judged.
		latest := stored{from: p.store.Kept(), times: p.read}
		defer latest.close()
		for _, series := range pending {
			var err error
			if p.ours, err = latest.appendPoints(ctx, p.ours[:0], series.labels); err != nil {
				return err
			}
			p.theirs = series.appendPoints(p.theirs[:0])
			p.rule.apply(p.pair, p.ours, p.theirs, series.wanted)
			filled.Add(serieskey.Append(nil, series.labels))
		}
		return p.fill(ctx, pending)
	})
}

// fill stores the series that have been through the same ageing together.
func (p *pull) fill(ctx context.Context, pending []*offered) error {
	histories, byHistory := map[string]ageing.History{}, map[string][]store.Missing{}
	for _, series := range pending {
		missing, err := series.missing()
		if err != nil {
			return err
		}
		if err := settleHistories(series.labels, missing, histories); err != nil {
			return err
		}
		for aged, samples := range missing {
			byHistory[aged] = append(byHistory[aged], store.Missing{Labels: series.labels, Samples: samples})
		}
	}
	for _, aged := range slices.Sorted(maps.Keys(byHistory)) {
		gaps := store.Gaps{Series: byHistory[aged], Seen: p.seen, Aged: histories[aged]}
		refused, err := p.store.Fill(ctx, gaps)
		if err != nil {
			return err
		}
		_, samples := gaps.Extent()
		p.filled += int64(samples - refused)
	}
	return nil
}

// settleHistories decodes those that are new, and counts as exact the samples that theirs has not changed.
func settleHistories(ls labels.Labels, missing map[string][]chunk.Samples, histories map[string]ageing.History) (err error) {
	for aged, samples := range missing {
		if aged == "" {
			continue
		}
		if _, known := histories[aged]; !known {
			if histories[aged], err = ageing.Decode([]byte(aged)); err != nil {
				return err
			}
		}
		last := &samples[len(samples)-1]
		if histories[aged].Coarsest(ls, samples[0].Times[0], last.Times[last.Len()-1]) == (ageing.Level{}) {
			missing[""] = append(missing[""], samples...)
			delete(missing, aged)
		}
	}
	slices.SortFunc(missing[""], func(a, b chunk.Samples) int { return cmp.Compare(a.Times[0], b.Times[0]) })
	return nil
}
