package cost

import (
	"context"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// addHead counts unflushed series. They have no bytes in a block yet.
func (c *census) addHead(ctx context.Context, h *head.Head) {
	ids, err := h.Index.Select(ctx, c.query.Matchers...)
	if err != nil || len(ids) == 0 {
		return // the only error is that of ctx
	}
	type headSeries struct {
		hash     uint64
		tally    int32
		presence presence
	}
	series := make([]headSeries, ids[len(ids)-1]+1)
	for _, id := range ids {
		if from, to, exists := h.Lifetime(id); exists {
			series[id].presence = c.window.presenceOf(from, to)
		}
	}
	sum, values := newSubtotal(), batcher{set: c.values}
	for _, label := range h.Index.Labels() {
		name, count := nameHash(label.Name), &counts{}
		sum.labels[label.Name] = count
		h.Index.EachValue(label.Name, func(value string, ids []uint32) bool {
			hash, place := pairHash(name, value), int32(0)
			if label.Name == c.query.By {
				place = int32(len(sum.tallies))
				sum.tallies = append(sum.tallies, tally{value: value})
			}
			var seen presence
			for _, id := range ids {
				if int(id) < len(series) {
					s := &series[id]
					s.hash += hash
					s.tally += place
					seen |= s.presence
				}
			}
			if seen != 0 {
				values.add(sighting{hash, count, seen})
			}
			return true
		})
	}
	values.flush()
	distinct := batcher{set: c.series}
	for id, s := range series {
		if s.presence != 0 {
			t := &sum.tallies[s.tally]
			from, to, _ := h.Lifetime(uint32(id))
			t.meet(timespan.Of(from, to))
			distinct.add(sighting{s.hash, &t.series, s.presence})
		}
	}
	distinct.flush()
	c.add(&sum)
}
