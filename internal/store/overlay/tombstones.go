package overlay

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Tombstones finds those of a list that may match a series, without trying each.
type Tombstones struct {
	// All is the list.
	All []manifest.Tombstone
	// byLabel has those that need one label value, and others the rest.
	byLabel map[string]map[string][]*manifest.Tombstone
	others  []*manifest.Tombstone
}

// NewTombstones files each under the value that the fewest others need, as its pod and not its job.
func NewTombstones(all []manifest.Tombstone) Tombstones {
	ts := Tombstones{All: all}
	if len(all) == 0 {
		return ts
	}
	needed := map[labels.Label]int{}
	for i := range all {
		for _, l := range neededLabels(&all[i]) {
			needed[l]++
		}
	}
	ts.byLabel = map[string]map[string][]*manifest.Tombstone{}
	for i := range all {
		choices := neededLabels(&all[i])
		if len(choices) == 0 {
			ts.others = append(ts.others, &all[i])
			continue
		}
		l := slices.MinFunc(choices, func(a, b labels.Label) int { return needed[a] - needed[b] })
		if ts.byLabel[l.Name] == nil {
			ts.byLabel[l.Name] = map[string][]*manifest.Tombstone{}
		}
		ts.byLabel[l.Name][l.Value] = append(ts.byLabel[l.Name][l.Value], &all[i])
	}
	return ts
}

func neededLabels(t *manifest.Tombstone) (needed []labels.Label) {
	for _, m := range t.Matchers {
		if m.Type == labels.MatchEqual {
			needed = append(needed, labels.Label{Name: m.Name, Value: m.Value})
		}
	}
	return needed
}

// Hidden returns the part of some time that they delete of a series.
func (ts *Tombstones) Hidden(ls labels.Labels, times timespan.Span) timespan.Set {
	p := Part{mint: times.Min, maxt: times.Max}
	ts.apply(ls, &p)
	return p.hidden.With(timespan.Before(p.mint)).Within(times)
}

// apply hides what they delete of a part.
func (ts *Tombstones) apply(ls labels.Labels, p *Part) {
	if len(ts.All) == 0 {
		return
	}
	hide(ts.others, ls, p)
	for name, byValue := range ts.byLabel {
		hide(byValue[ls.Get(name)], ls, p)
	}
}

func hide(tombstones []*manifest.Tombstone, ls labels.Labels, p *Part) {
	for _, t := range tombstones {
		switch {
		case !t.Times.Overlaps(p.Times()):
		case t.Expired != nil:
			p.mint = max(p.mint, t.Expired.OldestOf(ls))
		case serieskey.LabelsMatch(ls, t.Matchers):
			p.hidden = p.hidden.With(t.Times)
		}
	}
}
