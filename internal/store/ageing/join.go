package ageing

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// minContext is how far, in milliseconds, Join looks beyond its time to tell a counter from a gauge.
const minContext = 3_600_000

// Join merges the parts of a series, and ages nothing. Aged samples give way to
// late ones among them, so that a counter does not seem to fall there.
func Join(s Series) chunk.Source {
	j := &joined{mint: math.MaxInt64, maxt: math.MinInt64}
	for _, part := range s.Parts {
		j.mint, j.maxt = min(j.mint, part.MinTime), max(j.maxt, part.MaxTime)
	}
	s.Parts = slices.Clone(s.Parts)
	for i := range s.Parts {
		j.widen(&s.Parts[i])
	}
	j.windows = newWindows(s.withLevels(&Pass{}))
	return j
}

// joined yields the samples from mint to maxt.
type joined struct {
	windows    *windows
	mint, maxt int64
	batch      chunk.Samples
}

// widen makes an aged part reach the kept samples around a short query, which tell a false reset from a real one.
func (j *joined) widen(p *Part) {
	if p.OpenBetween == nil || len(p.History) == 0 {
		return
	}
	margin := slices.Max(append(p.History.Resolutions(), minContext))
	if p.MinTime == j.mint {
		p.MinTime = max(p.MinTime, math.MinInt64+margin) - margin
	}
	if p.MaxTime == j.maxt {
		p.MaxTime = min(p.MaxTime, math.MaxInt64-margin) + margin
	}
	p.Open = func() chunk.Span { return p.OpenBetween(p.MinTime, p.MaxTime) }
}

func (j *joined) Next(*chunk.Samples) (*chunk.Samples, error) {
	for {
		w, err := j.windows.next()
		if w == nil {
			return nil, err
		}
		j.batch = w.Between(j.mint, j.maxt)
		if j.batch.Len() > 0 {
			return &j.batch, nil
		}
	}
}
