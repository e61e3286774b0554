package overlay

import (
	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// Origin returns the part's block, or nil for a head, and bounds on its timestamps.
func (p *Part) Origin() (_ *block.Reader, mint, maxt int64) { return p.block, p.mint, p.maxt }

// Span returns the part's samples, to be merged with others.
func (p *Part) Span() chunk.Span {
	return chunk.Span{Source: p.Samples(), MinTime: p.mint, MaxTime: p.maxt}
}
