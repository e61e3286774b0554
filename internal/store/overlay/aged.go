package overlay

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
)

// agedPart is what it takes to know the levels of a part's samples.
type agedPart struct {
	labels  labels.Labels
	history ageing.History
}

// Aged tells the input of a block what its samples have been through.
func (in *Input) Aged(history ageing.History) *Input {
	in.history = history
	return in
}

// Level returns the most detail that the part's samples may have lost.
func (p *Part) Level() ageing.Level {
	if p.aged == nil {
		return ageing.Level{}
	}
	return p.aged.history.Coarsest(p.aged.labels, p.mint, p.maxt)
}

// AgeingSeries returns the parts of a series as ageing takes them.
func AgeingSeries(ls labels.Labels, parts []Part) ageing.Series {
	series := ageing.Series{Labels: ls}
	for _, p := range parts {
		part := ageing.Part{Open: p.span, MinTime: p.mint, MaxTime: p.maxt}
		if p.aged != nil {
			part.History, part.OpenBetween = p.aged.history, p.spanBetween
		}
		series.Parts = append(series.Parts, part)
	}
	return series
}

func (p *Part) spanBetween(mint, maxt int64) chunk.Span {
	other := *p
	other.mint, other.maxt = max(mint, p.entry.MinTime), min(maxt, p.entry.MaxTime)
	return other.span()
}

// agedAmongOthers returns an aged part that shares time with another, or nil.
// That includes time from which aged samples have been deleted.
func agedAmongOthers(parts []Part) *agedPart {
	for i := range parts {
		if parts[i].aged == nil {
			continue
		}
		for j := range parts {
			aged, other := &parts[i], &parts[j]
			meets := aged.mint <= other.maxt && other.mint <= aged.maxt || other.aged == nil && aged.aged.history.Reaches(other.mint, other.maxt)
			if i != j && meets && aged.Level() != (ageing.Level{}) {
				return aged.aged
			}
		}
	}
	return nil
}
