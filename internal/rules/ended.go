package rules

import (
	"context"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// endSeries writes stale markers for the series of rules that were removed or changed.
func (m *Manager) endSeries(ctx context.Context) {
	m.mu.Lock()
	due := slices.DeleteFunc(slices.Clone(m.ledger.Ended), m.awaitsSuccessor)
	m.mu.Unlock()
	for _, c := range due {
		end, err := m.markStale(ctx, c)
		if err != nil {
			continue // it is tried again, and the failures of the store are reported by the store
		}
		m.mu.Lock()
		m.ledger.Ended = slices.DeleteFunc(m.ledger.Ended, func(other *coverage) bool { return other == c })
		for _, r := range m.recorders {
			for i := range r.inputs {
				if in := &r.inputs[i]; in.selector.MayOverlap(named(c.Metric)) {
					r.outdate(r.grid.align(in.affected(timespan.SetOf(end))))
				}
			}
		}
		m.mu.Unlock()
	}
}

// awaitsSuccessor reports whether a rule of the same name may yet continue the series. It needs mu.
func (m *Manager) awaitsSuccessor(c *coverage) bool {
	if len(c.Covered) == 0 {
		return false
	}
	next := c.Covered.Hull().Max + 1
	return m.now().UnixMilli() < next || slices.ContainsFunc(m.recorders, func(r *recorder) bool {
		return r.Name() == c.Metric && (r.horizon < next || m.pending(r).missing.Holds(r.grid.ceil(next)))
	})
}

// markStale ends the series whose last sample is still that of an ended rule, and returns the time of the markers.
func (m *Manager) markStale(ctx context.Context, c *coverage) (timespan.Span, error) {
	if len(c.Covered) == 0 {
		return timespan.None, nil
	}
	next := c.Covered.Hull().Max + 1
	claim := m.store.Watch().Claim(everySeries, timespan.At(next))
	defer claim.Release()
	stored, err := readStored(ctx, m.store, named(c.Metric), timespan.Of(c.Interval.prior(next), next))
	if err != nil {
		return timespan.None, err
	}
	var markers []series
	for _, s := range stored {
		if last := s.samples[len(s.samples)-1]; last.start == int64(c.Signature) && last.t < next && !last.isStale() {
			markers = append(markers, series{s.labels, []point{staleAt(next)}})
		}
	}
	if len(markers) == 0 {
		return timespan.None, nil
	}
	// A marker that a limit refuses only lets its series be seen for the lookback.
	return timespan.At(next), m.writeLog(claim, c.Signature, markers, func([]point, error) {})
}
