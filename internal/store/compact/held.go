package compact

import (
	"context"
	"hash/crc32"
	"math"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// measures is what has been read from the indexes, for one change of settings. It is never changed in place.
type measures struct {
	settings  [3]uint32
	shares    map[manifest.FileID]plan.Share
	hits      map[manifest.FileID]plan.Hit
	unflushed plan.Names
	// asked has what each block was read for.
	asked map[manifest.FileID]question
}

type question struct{ expiry, ageing bool }

// heldShares keeps the latest measures.
type heldShares struct{ latest atomic.Pointer[measures] }

func fingerprintsOf(m *manifest.Manifest) [3]uint32 {
	hidden, removable := m.Retention.Hidden(0), m.Retention.Removable(0)
	ageingRules := retention.Lifecycle{Ageing: hidden.Ageing()}
	return [3]uint32{hidden.Fingerprint(), removable.Fingerprint(), crc32.ChecksumIEEE(ageingRules.AppendTo(nil))}
}

func (h *heldShares) of(m *manifest.Manifest) *measures {
	if latest := h.latest.Load(); latest != nil && latest.settings == fingerprintsOf(m) {
		return latest
	}
	return &measures{}
}

// Announce returns what the graces hold back. It reads no file.
func (c *Compactor) Announce() []plan.Notice {
	st := c.Catalog.Current()
	if st == nil {
		return nil
	}
	var heads []head.Stats
	for _, h := range st.Heads {
		heads = append(heads, h.Stats())
	}
	return plan.Announce(c.state(st.Manifest), c.goal(st.Manifest, plan.AllLanes, plan.AllLanes), heads...)
}

// Measure finds the jobs and metrics that the graces hold back, and makes the announcement exact for rules
// by selector, which the times of blocks say little of. It reads the index of each block that they reach, once.
func (c *Compactor) Measure(ctx context.Context) error {
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	m, now := st.Manifest, c.Keeper.Now()
	if holds := m.Retention.Holds; len(holds) > 0 {
		// What expires while the grace runs goes at its end too.
		now += max(holds[0].Left(c.Keeper.Clock.Reading().Runtime, c.Settings().Grace), 0).Milliseconds()
	}
	expiry := heldExpiry{m.Retention.Hidden(now), m.Retention.Removable(now)}
	hasRules := len(expiry.removable.Ages()) > 1+len(expiry.removable.Held)
	heldTime, passes := plan.HeldTime(&expiry.hidden, &expiry.removable), plan.HeldPasses(c.state(m), c.goal(m, plan.AllLanes, plan.AllLanes))
	known, next := c.held.of(m), &measures{
		settings: fingerprintsOf(m), shares: map[manifest.FileID]plan.Share{}, hits: map[manifest.FileID]plan.Hit{}, asked: map[manifest.FileID]question{},
	}
	for i, b := range m.Blocks {
		asked := question{heldTime.Overlaps(b.Span()), passes[b.ID] != nil}
		share, hit := known.shares[b.ID], known.hits[b.ID]
		if asked == (question{}) {
			continue
		}
		if known.asked[b.ID] != asked {
			if share, hit, err = expiry.measure(ctx, st, i, passes[b.ID]); err != nil {
				continue // a block that cannot be read is left to go by its times
			}
		}
		next.asked[b.ID], next.hits[b.ID] = asked, hit
		if asked.expiry && hasRules {
			next.shares[b.ID] = share
		}
	}
	next.unflushed = expiry.inHeads(ctx, st.Heads, heldTime)
	c.held.latest.Store(next)
	return ctx.Err()
}

// heldExpiry is retention with and without the graces.
type heldExpiry struct{ hidden, removable retention.Cutoff }

// shareOf returns how much of a series' lifetime only a grace keeps.
func (e *heldExpiry) shareOf(ls labels.Labels, lifetime timespan.Span) float64 {
	return timespan.Before(e.hidden.OldestOf(ls)).Within(timespan.Of(e.removable.OldestOf(ls), math.MaxInt64)).ShareOf(lifetime)
}

// measure takes a series' samples to go by its lifetime, and its bytes to be spread evenly over that. pass may be nil.
func (e *heldExpiry) measure(ctx context.Context, st *catalog.State, block int, pass *ageing.Pass) (_ plan.Share, hit plan.Hit, _ error) {
	history, err := ageing.Decode(st.Manifest.Blocks[block].Ageing)
	if err != nil {
		return plan.Share{}, hit, err
	}
	r, err := st.Handles[block].Reader(ctx)
	if err != nil {
		return plan.Share{}, hit, err
	}
	defer r.Close()
	var held, all plan.Share
	series := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		lifetime, bytes := timespan.Of(series.Entry.MinTime, series.Entry.MaxTime), float64(series.Entry.Size+seriesLoad)
		share := e.shareOf(series.Labels, lifetime)
		held = plan.Share{Samples: held.Samples + share*lifetime.Length(), Bytes: held.Bytes + share*bytes}
		all = plan.Share{Samples: all.Samples + lifetime.Length(), Bytes: all.Bytes + bytes}
		if share > 0 {
			hit.Removed.Add(series.Labels, share*bytes)
		}
		if pass != nil && share < 1 && history.Changes(pass, series.Labels, lifetime.Min, lifetime.Max) {
			hit.Aged.Add(series.Labels, bytes)
		}
	}
	hit.Removed.Trim()
	hit.Aged.Trim()
	return plan.Share{Samples: held.Samples / max(all.Samples, 1), Bytes: held.Bytes / max(all.Bytes, 1)}, hit, series.Err()
}

// inHeads names the series whose unflushed samples only a grace keeps.
func (e *heldExpiry) inHeads(ctx context.Context, heads []*head.Head, heldTime timespan.Span) (names plan.Names) {
	builder := labels.NewScratchBuilder(0)
	for _, h := range heads {
		if stats := h.Stats(); !heldTime.Overlaps(timespan.Of(stats.MinTime, stats.MaxTime)) {
			continue
		}
		ids, _ := h.Select(ctx, heldTime.Min, heldTime.Max, nil) // the only error is that of ctx
		for _, id := range ids {
			from, to, _ := h.Lifetime(id)
			ls := h.Labels(id, &builder)
			if share := e.shareOf(ls, timespan.Of(from, to)); share > 0 {
				names.Add(ls, share*seriesLoad)
			}
		}
	}
	names.Trim()
	return names
}
