package plan

import (
	"math"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// alwaysKept is the latest time that the size limit never takes.
const alwaysKept = int64(time.Hour / time.Millisecond)

// sizeSlack is how far below the limit a cut aims. Each cut rewrites the oldest
// blocks, so a large store makes them seldom.
func sizeSlack(limit int64) int64 {
	if limit > 1<<30 {
		return limit / 20
	}
	return limit / 100
}

// counted leaves out the blocks that will shrink by themselves, but not by any
// job now: the limit could take more than it must for them. Nor does one in the
// future count, which would push out the present.
func (p *planner) counted() (blocks []manifest.Block) {
	if p.removable.Size() == 0 {
		return nil
	}
	for _, partition := range p.partitions {
		// Nothing merges across history in its grace, so later blocks may have copies.
		if at := slices.IndexFunc(partition, func(b manifest.Block) bool { return p.arrivalLeft(&b) > 0 }); at >= 0 {
			partition = partition[:at]
		}
		for _, b := range partition {
			isStuck := p.Damaged(&b) && len(p.Manifest.TombstonesOf(&b)) > 0
			isHeld := p.heldShare(&b).Samples > 0 || !p.heldAgeing(&b).IsEmpty()
			if b.MinTime <= p.Wall+alwaysKept && !p.isLater(&b) && !isStuck && !isHeld {
				blocks = append(blocks, b)
			}
		}
	}
	return blocks
}

// cuttable returns the time of some blocks that the size limit may take.
func (p *planner) cuttable(blocks []manifest.Block) timespan.Span {
	times := timespan.None
	for i := range blocks {
		times = times.Hull(blocks[i].Span())
	}
	times.Max = max(min(times.Max, p.Wall), math.MinInt64/2) - alwaysKept
	return times
}

// overSize reports whether some blocks are over the limit, and a cut could help.
func (p *planner) overSize(blocks []manifest.Block) bool {
	return manifest.Bytes(blocks...) > p.removable.Size() && !p.cuttable(blocks).IsEmpty()
}

// cut is for when no other work is left. Blocks whose work has failed, or that a
// later delete will shrink, still do not count. It errs towards too little, and
// is planned again once it is cleaned.
func (p *planner) cut() []Job {
	blocks := slices.DeleteFunc(p.counted(), func(b manifest.Block) bool {
		return p.Avoid(&b) || len(p.Manifest.TombstonesOf(&b)) > 0
	})
	if !p.overSize(blocks) {
		return nil
	}
	limit := p.removable.Size()
	return []Job{{Kind: Cut, Inputs: blocks, Cutoff: p.removable, Excess: manifest.Bytes(blocks...) - limit + sizeSlack(limit), Latest: p.cuttable(blocks).Max}}
}
