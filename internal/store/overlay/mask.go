package overlay

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Mask hides the samples of a head or block that are deleted or expired, or
// that have moved to another block.
type Mask struct {
	Tombstones Tombstones
	retention.Cutoff
	// Shard, if not nil, hides the series outside it.
	Shard *manifest.Shard
}

// ShowAll returns a Mask that hides nothing.
func ShowAll() *Mask { return &Mask{Cutoff: retention.Cutoff{Lifecycle: &retention.Lifecycle{}}} }

// TreatsAllAlike reports whether, from mint on, the mask hides either nothing
// or the same leading time of every series. That time ends before from.
func (m *Mask) TreatsAllAlike(mint int64) (from int64, alike bool) {
	lowest, highest := m.Bounds()
	from = max(mint, lowest)
	return from, len(m.Tombstones.All) == 0 && m.Shard == nil && highest <= from
}

// apply narrows a part and reports whether any of its time range is left.
func (m *Mask) apply(ls labels.Labels, p *Part) bool {
	if m.Shard != nil && !m.Shard.Holds(manifest.KeyOf(ls)) {
		return false
	}
	p.mint, p.hidden = max(p.mint, m.OldestOf(ls)), nil
	m.Tombstones.apply(ls, p)
	return p.mint <= p.maxt && !p.hidden.Covers(p.Times())
}

// Hides reports whether the mask hides any of a series' lifetime.
func (m *Mask) Hides(ls labels.Labels, minTime, maxTime int64) bool {
	p := Part{mint: minTime, maxt: maxTime}
	return !m.apply(ls, &p) || p.mint > minTime || len(p.hidden) > 0
}

// masked is a source without the samples in some sorted intervals.
type masked struct {
	all       chunk.Source
	hidden    timespan.Set
	rest, out chunk.Samples
}

func (m *masked) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for {
		if m.rest.Len() == 0 {
			batch, err := m.all.Next(buf)
			if batch == nil {
				return nil, err
			}
			m.rest = *batch
		}
		for len(m.hidden) > 0 && m.hidden[0].Max < m.rest.Times[0] {
			m.hidden = m.hidden[1:]
		}
		visible, through := m.rest.Len(), m.rest.Len()
		if len(m.hidden) > 0 {
			gone := m.rest.Between(m.hidden[0].Min, m.hidden[0].Max)
			visible, _ = slices.BinarySearch(m.rest.Times, m.hidden[0].Min)
			through = visible + gone.Len()
		}
		m.out, m.rest = m.rest.Slice(0, visible), m.rest.Slice(through, m.rest.Len())
		if visible > 0 {
			return &m.out, nil
		}
	}
}
