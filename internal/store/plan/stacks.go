package plan

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// These bound the blocks that one job reads and writes.
const (
	maxInputs  = 64
	MaxOutputs = 64
)

// stacksOf returns the blocks that may be merged: each stack has blocks that are of one shard and one
// grace and are aged alike, with none between them in the order of writes that shares a series.
func (p *planner) stacksOf(partition []manifest.Block) (stacks [][]manifest.Block) {
	var open []int
	var graces []int64
	for _, b := range partition {
		free, grace := p.isFree(&b), p.graceOf(&b)
		takes := func(i int) bool {
			return free && stacks[i][0].Shard == b.Shard && graces[i] == grace && p.mayJoin(&b, stacks[i], p.rulesFor(&b))
		}
		open = slices.DeleteFunc(open, func(i int) bool { return !takes(i) && stacks[i][0].Shard.Overlaps(b.Shard) })
		if at := slices.IndexFunc(open, takes); at >= 0 {
			stacks[open[at]] = append(stacks[open[at]], b)
		} else if free {
			open = append(open, len(stacks))
			stacks, graces = append(stacks, []manifest.Block{b}), append(graces, grace)
		}
	}
	return stacks
}

// firstPart returns a shard up to the first edge of another block's that lies within it.
func firstPart(shard manifest.Shard, partition []manifest.Block) manifest.Shard {
	for i := range partition {
		other := partition[i].Shard
		if shard.Holds(other.To) {
			shard.To = other.To
		}
		if shard.From < other.From && other.From <= shard.To {
			shard.To = other.From - 1
		}
	}
	return shard
}

// partsOf cuts a shard at the edges of other blocks', and returns as many parts as one job may write.
func partsOf(shard manifest.Shard, partition []manifest.Block) []manifest.Shard {
	parts := []manifest.Shard{firstPart(shard, partition)}
	for last := parts[0]; last.To < shard.To && len(parts) < MaxOutputs; parts = append(parts, last) {
		last = firstPart(manifest.Shard{From: last.To + 1, To: shard.To}, partition)
	}
	return parts
}

// readable returns the first blocks that one job may read, and at least one.
func (p *planner) readable(blocks []manifest.Block) []manifest.Block {
	n, bytes := 1, manifest.Bytes(blocks[0])
	for n < min(len(blocks), maxInputs) && bytes+manifest.Bytes(blocks[n]) <= p.MergeRoom {
		bytes += manifest.Bytes(blocks[n])
		n++
	}
	return blocks[:n]
}

// beingSplit returns the first run of a stack of which a part has moved, or nil.
func beingSplit(stack []manifest.Block) []manifest.Block {
	from := slices.IndexFunc(stack, func(b manifest.Block) bool { return b.Moved > 0 })
	if from < 0 {
		return nil
	}
	to := from + 1
	for to < len(stack) && to-from < maxInputs && stack[to].Moved > 0 {
		to++
	}
	return stack[from:to]
}
