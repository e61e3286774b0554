package plan

import (
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Share is a part of a block's samples and of its bytes, each from 0 to 1.
type Share struct{ Samples, Bytes float64 }

// HeldTime returns the time in which a grace may be all that keeps a sample.
func HeldTime(hidden, removable *retention.Cutoff) timespan.Span {
	if hidden.Fingerprint() == removable.Fingerprint() {
		return timespan.None
	}
	from, _ := removable.Bounds()
	_, keptFrom := hidden.Bounds()
	return timespan.Before(keptFrom).Within(timespan.Of(from, math.MaxInt64))
}

// heldShare returns how much of b expires when the grace of a change of settings
// ends. Until it is measured, that goes by its times.
func (p *planner) heldShare(b *manifest.Block) Share {
	if measured, known := p.Held[b.ID]; known {
		return measured
	}
	share := HeldTime(&p.hidden, &p.removable).ShareOf(b.Span())
	return Share{share, share}
}

// heldAgeing returns the time of b that is aged when the grace of a change of settings ends.
func (p *planner) heldAgeing(b *manifest.Block) timespan.Span {
	if len(p.removable.Ageing()) > 0 {
		return timespan.None
	}
	return p.unagedTime(b, p.hidden.Ageing(), p.Now)
}

// arrivalLeft returns what is left of the grace that history has from its arrival.
// It is zero unless the rules would age some of it before that ends.
func (p *planner) arrivalLeft(b *manifest.Block) time.Duration {
	left := p.Grace - time.Duration(max(p.Runtime-(b.Arrived-1), 0))*time.Millisecond
	if b.Arrived == 0 || left <= 0 || p.unagedTime(b, p.hidden.Ageing(), p.Now+left.Milliseconds()).IsEmpty() {
		return 0
	}
	return left
}

// graceOf is equal for blocks that may be merged. A merge hands on the latest
// arrival, so only those of one quarter of the grace are: or else a trickle of
// late samples would keep a block from ageing for ever.
func (p *planner) graceOf(b *manifest.Block) int64 {
	if p.arrivalLeft(b) == 0 {
		return 0
	}
	return 1 + b.Arrived/max(p.Grace.Milliseconds()/4, 1)
}

// HeldPasses returns, for each block whose ageing a grace holds back, the pass that comes when that ends.
func HeldPasses(state State, goal Goal) map[manifest.FileID]*ageing.Pass {
	p, passes := newPlanner(state, goal), map[manifest.FileID]*ageing.Pass{}
	for _, b := range p.Manifest.Blocks {
		left := p.arrivalLeft(&b)
		if holds := p.Manifest.Retention.Holds; len(holds) > 0 && !p.heldAgeing(&b).IsEmpty() {
			left = max(left, holds[0].Left(p.Runtime, p.Grace), time.Millisecond)
		}
		if left > 0 {
			passes[b.ID] = passOver(p.hidden.Ageing(), p.Now+left.Milliseconds(), b)
		}
	}
	return passes
}
