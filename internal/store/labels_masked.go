package store

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// seriesPerProbe is about how many series can be walked in the time of one look-up in an index.
const seriesPerProbe = 200

// addVisible answers for a block of which some series are hidden. The index knows
// all that may be in the answer, so it only looks for one visible series with each.
// Where that would be too many looks, it walks the series.
func (l *lookup) addVisible(b *manifest.Block, r *block.Reader, mask *overlay.Mask, mint int64) error {
	from, to := mint, l.maxt
	if timespan.Of(from, to).Covers(b.Span()) {
		from, to = math.MinInt64, math.MaxInt64 // needs no series
	}
	doubtful, err := l.ask(r, from, to)
	if err != nil {
		return err
	}
	doubtful = slices.DeleteFunc(doubtful, l.has)
	// Where only deletes hide any, all that the deleted series lack is certain.
	hasMatchers := !slices.ContainsFunc(mask.Tombstones.All, func(t manifest.Tombstone) bool { return len(t.Matchers) == 0 })
	if _, highest := mask.Bounds(); hasMatchers && mask.Shard == nil && highest <= max(mint, b.MinTime) && len(doubtful) > len(mask.Tombstones.All) {
		doubtful, err = l.addUndeleted(doubtful, r, mask.Tombstones.All, mint)
		if err != nil {
			return err
		}
	}
	if int64(len(doubtful)) > 1+b.Series/seriesPerProbe {
		return l.walk(overlay.FromBlock(l.ctx, r, mask, mint, l.maxt, l.matchers))
	}
	for _, text := range doubtful {
		having := labels.MustNewMatcher(labels.MatchEqual, l.name, text)
		if l.ofNames {
			having = labels.MustNewMatcher(labels.MatchNotEqual, text, "")
		}
		series := overlay.NewSet(overlay.FromBlock(l.ctx, r, mask, mint, l.maxt, append(slices.Clip(l.matchers), having)))
		if series.Next() {
			l.add(text)
		} else if series.Err() != nil {
			return series.Err()
		}
	}
	return nil
}

// addUndeleted adds those of some texts that no deleted series has, and returns the others.
func (l *lookup) addUndeleted(texts []string, r *block.Reader, tombstones []manifest.Tombstone, mint int64) (doubtful []string, _ error) {
	deleted := map[string]bool{}
	for _, t := range tombstones {
		narrowed := lookup{querier: l.querier, ctx: l.ctx, matchers: slices.Concat(l.matchers, t.Matchers), ofNames: l.ofNames, name: l.name}
		answer, err := narrowed.ask(r, mint, l.maxt)
		if err != nil {
			return nil, err
		}
		for _, text := range answer {
			deleted[text] = true
		}
	}
	for _, text := range texts {
		if deleted[text] {
			doubtful = append(doubtful, text)
		} else {
			l.add(text)
		}
	}
	return doubtful, nil
}
