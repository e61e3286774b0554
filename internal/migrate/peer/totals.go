package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

const (
	// totalLifetime is how long a total of OTLP deltas lasts without a sample.
	totalLifetime = 25 * 60 * minute
	// activeFor is how long after a sample a series is taken to have had its place under a limit.
	activeFor = 60 * minute
)

func (p point) isTotal() bool { return p.start != 0 && !signature.Is(p.start) && !p.stale }

// leadsTo reports whether a total can come before another: that counts on from it, or began after it.
func (p point) leadsTo(next point) bool {
	if p.start == next.start {
		return !(next.size < p.size)
	}
	return next.start >= p.t
}

// judgeByNeighbours leaves out what a series limit has refused, and the totals that do not fit between the store's own.
//
// Each node adds up the OTLP deltas that it gets, so one that has missed some
// has lower totals from then on. The other's, put among them, would look like a reset.
func (p *pull) judgeByNeighbours(ctx context.Context, series *offered) error {
	refused := p.refused.Hidden(series.labels, p.times)
	if !series.isWanted() || len(refused) == 0 && !slices.ContainsFunc(p.theirs, point.isTotal) {
		return nil
	}
	ours, err := p.neighbours(ctx, series)
	if err != nil {
		return err
	}
	differs, next := map[int64]bool{}, 0
	for i, their := range p.theirs {
		for next < len(ours) && ours[next].t < their.t {
			next++
		}
		if refused.Holds(their.t) && (next == 0 || uint64(their.t-ours[next-1].t) > uint64(activeFor)) {
			series.wanted[i] = false
		}
		for _, own := range ours[max(next-1, 0):min(next+1, len(ours))] {
			fits := own.t < their.t && own.leadsTo(their) || own.t > their.t && their.leadsTo(own)
			if !series.wanted[i] || !own.isTotal() || !their.isTotal() || fits {
				continue
			}
			// A value may fall for good reasons. Only a sample that both nodes have tells.
			if _, known := differs[own.t]; !known {
				if differs[own.t], err = p.peerDiffers(ctx, series.labels, own); err != nil {
					return err
				}
			}
			series.wanted[i] = !differs[own.t]
		}
	}
	return nil
}

// neighbours returns the store's values of a series, with the nearest outside the time that was read if those matter.
func (p *pull) neighbours(ctx context.Context, series *offered) (ours []point, err error) {
	ours = slices.DeleteFunc(slices.Clone(p.ours), func(own point) bool { return own.stale })
	if first := p.theirs[slices.Index(series.wanted, true)]; len(ours) == 0 || ours[0].t > first.t {
		var last []point
		err = p.earlier.each(ctx, series.labels, func(own point) bool {
			if !own.stale {
				last = append(last[:0], own)
			}
			return true
		})
		ours = append(last, ours...)
	}
	if last := p.theirs[len(p.theirs)-1]; err == nil && (len(ours) == 0 || ours[len(ours)-1].t < last.t) {
		err = p.later.each(ctx, series.labels, func(own point) bool {
			if !own.stale {
				ours = append(ours, own)
			}
			return own.stale
		})
	}
	return ours, err
}

// peerDiffers reports whether the peer has another total at the time of one of ours.
func (p *pull) peerDiffers(ctx context.Context, ls labels.Labels, own point) (differs bool, _ error) {
	compare := func(their point) {
		differs = differs || their.t == own.t && (their.start != own.start || cmp.Compare(their.size, own.size) != 0)
	}
	if p.read.Holds(own.t) {
		if at, found := slices.BinarySearchFunc(p.theirs, own.t, func(p point, t int64) int { return cmp.Compare(p.t, t) }); found {
			compare(p.theirs[at])
		}
		return differs, nil
	}
	var matchers []string
	ls.Range(func(l labels.Label) { matchers = append(matchers, fmt.Sprintf("%q=%q", l.Name, l.Value)) })
	err := p.remote.read(ctx, "{"+strings.Join(matchers, ",")+"}", timespan.At(own.t), func(run *transfer.StoredRun) error {
		if labels.Equal(run.Labels, ls) && run.Samples.Len() > 0 {
			compare(pointAt(&run.Samples, 0))
		}
		return nil
	})
	return differs, err
}
