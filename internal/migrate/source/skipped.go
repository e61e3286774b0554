package source

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// unfitness is why a block is not imported.
type unfitness struct {
	why string
	// harmless says that its owner is removing it, or has it elsewhere.
	harmless bool
}

// times leaves out the end, as meta.json does.
func (m *blockMeta) times() timespan.Span { return timespan.Of(m.MinTime, m.MaxTime-1) }

// lacks returns a selected time for which the blocks of g do not stand in for another block.
func (g *group) lacks(other *blockMeta, selection *Selection) (_ timespan.Span, found bool) {
	var covered timespan.Set
	sources := map[string]bool{}
	for _, source := range other.Compaction.Sources {
		sources[source.String()] = true
	}
	for _, b := range g.blocks {
		if b.unfit != nil {
			continue
		}
		if maps.Equal(b.meta.externalLabels().Map(), other.externalLabels().Map()) {
			covered = covered.With(b.meta.times())
		}
		for _, source := range b.meta.Compaction.Sources {
			delete(sources, source.String())
		}
	}
	if len(other.Compaction.Sources) > 0 && len(sources) == 0 {
		return timespan.None, false
	}
	if g.hasLog && len(covered) > 0 {
		covered = covered.With(timespan.After(covered.Hull().Max))
	} else if g.hasLog && other.Compaction.Level <= 1 {
		return timespan.None, false // with no block yet, the log has all that was ever scraped
	}
	gaps := timespan.SetOf(other.times().Within(timespan.Of(selection.MinTime, selection.MaxTime))).Without(covered...)
	if len(gaps) == 0 {
		return timespan.None, false
	}
	return gaps[0], true
}

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339) }

func formatSpan(s timespan.Span) string { return formatTime(s.Min) + " to " + formatTime(s.Max) }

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
			s.omitf("%s, and no other block has the time from %s", message, formatSpan(gap))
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
		s.omitf("skipped the snapshot %s, which alone has the time from %s: to take it, give it as a source of its own", snapshot.dir, formatSpan(gap))
	}
}
