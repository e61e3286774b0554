package compact

import (
	"context"
	"math"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// heldShares keeps what has been measured of the blocks, for one change of settings.
type heldShares struct {
	mu       sync.Mutex // guards these
	shares   map[manifest.FileID]plan.Share
	settings [2]uint32
}

func fingerprintsOf(m *manifest.Manifest) [2]uint32 {
	hidden, removable := m.Retention.Hidden(0), m.Retention.Removable(0)
	return [2]uint32{hidden.Fingerprint(), removable.Fingerprint()}
}

func (h *heldShares) of(m *manifest.Manifest) map[manifest.FileID]plan.Share {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.shares == nil || h.settings != fingerprintsOf(m) {
		return nil
	}
	return h.shares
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

// Measure makes the announcement exact for rules by selector, which the times of
// blocks say little of. It reads the index of each block that they reach, once.
func (c *Compactor) Measure(ctx context.Context) error {
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	m, now := st.Manifest, c.Keeper.Now()
	if len(m.Retention.Holds) == 0 {
		return nil
	}
	// What expires while the grace runs goes at its end too.
	left := m.Retention.Holds[0].Left(c.Keeper.Clock.Reading().Runtime, c.Settings().Grace)
	now += max(left, 0).Milliseconds()
	hidden, removable := m.Retention.Hidden(now), m.Retention.Removable(now)
	if len(removable.Ages()) == 1+len(removable.Held) { // no policy has rules
		return nil
	}
	known, shares := c.held.of(m), map[manifest.FileID]plan.Share{}
	for i, b := range m.Blocks {
		if share, found := known[b.ID]; found {
			shares[b.ID] = share
		} else if plan.HeldTime(&hidden, &removable).Overlaps(b.Span()) {
			// A block that cannot be read is left to go by its times.
			if share, err := heldShare(ctx, st.Handles[i], &hidden, &removable); err == nil {
				shares[b.ID] = share
			}
		}
	}
	c.held.mu.Lock()
	defer c.held.mu.Unlock()
	c.held.shares, c.held.settings = shares, fingerprintsOf(m)
	return ctx.Err()
}

// heldShare takes a series' samples to go by its lifetime, and its bytes to be spread evenly over that.
func heldShare(ctx context.Context, h *catalog.Handle, hidden, removable *retention.Cutoff) (plan.Share, error) {
	r, err := h.Reader(ctx)
	if err != nil {
		return plan.Share{}, err
	}
	defer r.Close()
	var held, all plan.Share
	series := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		lifetime, bytes := timespan.Of(series.Entry.MinTime, series.Entry.MaxTime), float64(series.Entry.Size+seriesLoad)
		between := timespan.Before(hidden.OldestOf(series.Labels)).Within(timespan.Of(removable.OldestOf(series.Labels), math.MaxInt64))
		share := between.ShareOf(lifetime)
		held = plan.Share{Samples: held.Samples + share*lifetime.Length(), Bytes: held.Bytes + share*bytes}
		all = plan.Share{Samples: all.Samples + lifetime.Length(), Bytes: all.Bytes + bytes}
	}
	return plan.Share{Samples: held.Samples / max(all.Samples, 1), Bytes: held.Bytes / max(all.Bytes, 1)}, series.Err()
}
