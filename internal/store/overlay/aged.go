package overlay

import (
	"github.com/prometheus/prometheus/model/labels"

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
			part.History = p.aged.history
		}
		series.Parts = append(series.Parts, part)
	}
	return series
}

// agedAmongOthers returns an aged part that shares time with another, or nil.
func agedAmongOthers(parts []Part) *agedPart {
	for i := range parts {
		if parts[i].aged == nil {
			continue
		}
		for j := range parts {
			if i != j && parts[i].mint <= parts[j].maxt && parts[j].mint <= parts[i].maxt && parts[i].Level() != (ageing.Level{}) {
				return parts[i].aged
			}
		}
	}
	return nil
}
