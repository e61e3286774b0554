package source

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"
)

// unfitness is why a block is not imported.
type unfitness struct {
	why string
	// harmless says that its owner is removing it, or has it elsewhere.
	harmless bool
}

// timeSet is the time that blocks cover, with each end left out, as in meta.json.
type timeSet []span

// firstGap returns the first time of a block that the set lacks.
func (set timeSet) firstGap(meta *blockMeta) (_ span, found bool) {
	slices.SortFunc(set, func(a, b span) int { return cmp.Compare(a.mint, b.mint) })
	gap := span{meta.MinTime, meta.MaxTime}
	for _, s := range set {
		if s.mint > gap.mint {
			gap.maxt = min(gap.maxt, s.mint)
			break
		}
		gap.mint = max(gap.mint, s.maxt)
	}
	return gap, gap.mint < gap.maxt
}

// lacks returns a selected time for which the blocks of g do not stand in for another block.
func (g *group) lacks(other *blockMeta, selection *Selection) (_ span, found bool) {
	var covered timeSet
	sources, end := map[string]bool{}, int64(math.MinInt64)
	for _, source := range other.Compaction.Sources {
		sources[source.String()] = true
	}
	for _, b := range g.blocks {
		if b.unfit != nil {
			continue
		}
		if maps.Equal(b.meta.externalLabels().Map(), other.externalLabels().Map()) {
			covered, end = append(covered, span{b.meta.MinTime, b.meta.MaxTime}), max(end, b.meta.MaxTime)
		}
		for _, source := range b.meta.Compaction.Sources {
			delete(sources, source.String())
		}
	}
	if len(other.Compaction.Sources) > 0 && len(sources) == 0 {
		return span{}, false
	}
	if g.hasLog && len(covered) > 0 {
		covered = append(covered, span{end, math.MaxInt64})
	} else if g.hasLog && other.Compaction.Level <= 1 {
		return span{}, false // with no block yet, the log has all that was ever scraped
	}
	selected := *other
	selected.MinTime, selected.MaxTime = max(other.MinTime, selection.MinTime), min(other.MaxTime-1, selection.MaxTime)+1
	return covered.firstGap(&selected)
}

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339) }

func (s span) String() string { return formatTime(s.mint) + " to " + formatTime(s.maxt) }

// reportUnfit names each skipped block. It is an omission unless other blocks have its samples.
func (s *survey) reportUnfit(g *group) {
	for _, b := range g.blocks {
		if b.unfit == nil {
			continue
		}
		message := fmt.Sprintf("skipped the block %s: %s", cmp.Or(b.dir, b.meta.ULID.String()), b.unfit.why)
		gap, lacking := g.lacks(&b.meta, &s.options.Selection)
		switch {
		case b.unfit.harmless || b.hasMeta && !lacking:
			s.options.Warn(message)
		case b.hasMeta:
			s.omitf("%s, and no other block has the time from %s", message, gap)
		default:
			s.omitf("%s", message)
		}
	}
}

// reportSnapshots names Prometheus's snapshots, which are copies unless they are older than its retention.
func (s *survey) reportSnapshots(of *group, snapshots []*group) {
	for _, snapshot := range snapshots {
		at := slices.IndexFunc(snapshot.blocks, func(b *blockEntry) bool {
			_, lacking := of.lacks(&b.meta, &s.options.Selection)
			return lacking
		})
		if at < 0 {
			s.options.warnf("skipped the snapshot %s, which is a copy of time that the directory has", snapshot.dir)
			continue
		}
		gap, _ := of.lacks(&snapshot.blocks[at].meta, &s.options.Selection)
		s.omitf("skipped the snapshot %s, which alone has the time from %s: to take it, give it as a source of its own", snapshot.dir, gap)
	}
}
