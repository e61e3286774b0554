package compact

import (
	"cmp"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	// fanIn is how many blocks of like size are merged while a partition is busy.
	fanIn = 4
	// maxInputs bounds the files that one job reads.
	maxInputs = 64
	// After settleTime without writes each shard is merged into one block. If
	// that means rewriting much for little, it waits for lateTime.
	settleTime = 6 * time.Hour
	lateTime   = 7 * 24 * time.Hour
	lateShare  = 20
)

// planner picks merges and splits.
type planner struct {
	// now is the system clock in milliseconds.
	now int64
	// hurry asks for every merge that would come with time.
	hurry bool
	// maxShard bounds the load of a shard's blocks in one partition.
	maxShard int64
	// maxMemory bounds the index of a block, if it is not zero.
	maxMemory int64
	// maxMerge bounds the bytes that a merge reads, so that the disk has room for it.
	maxMerge int64
	// maxSlice, if it is not zero, bounds the bytes that all shards together merge
	// into one stretch of time, so that size retention can work in small steps.
	maxSlice int64
	// barred blocks are left alone, and nothing merges across them.
	barred func(*manifest.Block) bool
}

// next returns the job to do next, or nil.
func (p *planner) next(blocks []manifest.Block) *job {
	partitions := byPartition(blocks)
	// The newest first: its merges must keep up with the flushes.
	for _, partition := range slices.Backward(partitions) {
		if j := p.nextIn(partition); j != nil {
			return j
		}
	}
	return nil
}

// nextSplit returns the next step of a split that has begun, or nil.
func (p *planner) nextSplit(blocks []manifest.Block) *job {
	for _, partition := range byPartition(blocks) {
		if j := p.goOnSplitting(partition, p.stacksOf(partition)); j != nil {
			return j
		}
	}
	return nil
}

// stacksOf returns the blocks that may be merged: each stack has blocks of one
// shard, with none between them in write order that shares a series.
func (p *planner) stacksOf(partition []manifest.Block) (stacks [][]manifest.Block) {
	var open []int
	for _, b := range partition {
		barred := p.barred(&b)
		takes := func(i int) bool { return !barred && stacks[i][0].Shard == b.Shard }
		open = slices.DeleteFunc(open, func(i int) bool { return !takes(i) && stacks[i][0].Shard.Overlaps(b.Shard) })
		if at := slices.IndexFunc(open, takes); at >= 0 {
			stacks[open[at]] = append(stacks[open[at]], b)
		} else if !barred {
			open = append(open, len(stacks))
			stacks = append(stacks, []manifest.Block{b})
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

func (p *planner) goOnSplitting(partition []manifest.Block, stacks [][]manifest.Block) *job {
	for _, stack := range stacks {
		from := slices.IndexFunc(stack, func(b manifest.Block) bool { return b.Moved > 0 })
		if from < 0 {
			continue
		}
		to := from + 1
		for to < len(stack) && to-from < maxInputs && stack[to].Moved > 0 {
			to++
		}
		return &job{why: "split", inputs: stack[from:to], shard: firstPart(stack[0].Shard, partition)}
	}
	return nil
}

func (p *planner) nextIn(partition []manifest.Block) *job {
	var lastWrite int64
	for _, b := range partition {
		lastWrite = max(lastWrite, b.Written)
	}
	idle := time.Duration(p.now-lastWrite) * time.Millisecond
	settled := p.hurry || idle >= settleTime
	stacks := p.stacksOf(partition)
	if j := p.goOnSplitting(partition, stacks); j != nil {
		return j
	}
	for _, stack := range stacks {
		shard, load := stack[0].Shard, sum(stack, loadOf)
		limit := p.mergeLimit(stack, partition)
		part := firstPart(shard, partition)
		if part != shard && (settled || load > p.maxShard/2) {
			return &job{why: "split", inputs: within(stack, limit), shard: part}
		}
		if load > p.maxShard && shard.From < shard.To {
			return &job{why: "split", inputs: within(stack, limit), shard: shard, mustCut: true}
		}
		if run := p.dueRun(stack, limit, idle); run != nil {
			return &job{why: "merge", inputs: run, shard: shard}
		}
	}
	if settled {
		return p.rejoin(partition)
	}
	return nil
}

// mergeLimit returns the most bytes of a stack that may become one block.
func (p *planner) mergeLimit(stack, partition []manifest.Block) int64 {
	if p.maxSlice == 0 {
		return p.maxMerge
	}
	overlapping := func(b *manifest.Block) int64 {
		if b.Shard.Overlaps(stack[0].Shard) {
			return bytesOf(b)
		}
		return 0
	}
	share := float64(sum(partition, overlapping)) / float64(sum(partition, bytesOf))
	return min(p.maxMerge, int64(float64(p.maxSlice)*share))
}

// within returns the first blocks that fit a limit together, and at least one.
func within(blocks []manifest.Block, limit int64) []manifest.Block {
	n, bytes := 1, bytesOf(&blocks[0])
	for n < min(len(blocks), maxInputs) && bytes+bytesOf(&blocks[n]) <= limit {
		bytes += bytesOf(&blocks[n])
		n++
	}
	return blocks[:n]
}

func (p *planner) dueRun(stack []manifest.Block, limit int64, idle time.Duration) []manifest.Block {
	for start := range stack {
		run := within(stack[start:], limit)
		if len(run) < 2 {
			continue
		}
		// Rewriting the first block must be paid for by what it gains, so that
		// each sample is rewritten a logarithmic number of times.
		first, newer := samplesOf(&run[0]), sum(run[1:], samplesOf)
		if p.hurry || idle >= lateTime || idle >= settleTime && lateShare*newer >= first || len(run) >= fanIn && newer >= 2*first {
			return run
		}
	}
	return nil
}

// rejoin makes one of neighbouring shards that have become small, or whose
// bounds were raised. It stays well below the bounds, so as not to be undone.
func (p *planner) rejoin(partition []manifest.Block) *job {
	blocks := slices.SortedFunc(slices.Values(partition), func(a, b manifest.Block) int { return cmp.Compare(a.Shard.From, b.Shard.From) })
	for i := range blocks {
		if p.barred(&blocks[i]) || i > 0 && blocks[i-1].Shard.Overlaps(blocks[i].Shard) {
			return nil
		}
	}
	fits := func(run []manifest.Block) bool {
		return len(run) <= maxInputs && sum(run, loadOf) <= p.maxShard/2 && sum(run, bytesOf) <= p.maxMerge &&
			(p.maxMemory == 0 || sum(run, memoryOf) <= p.maxMemory/4*3)
	}
	for from := range blocks {
		to := from + 1
		for to < len(blocks) && fits(blocks[from:to+1]) {
			to++
		}
		if to-from > 1 {
			return &job{why: "rejoin", inputs: blocks[from:to], shard: manifest.Shard{From: blocks[from].Shard.From, To: blocks[to-1].Shard.To}}
		}
	}
	return nil
}
