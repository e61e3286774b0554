package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	// fanIn is how many blocks of like size are merged while a partition is busy.
	fanIn = 4
	// After settleTime without writes each shard is merged into one block. If
	// that means rewriting much for little, it waits for lateTime.
	settleTime = 6 * time.Hour
	lateTime   = 7 * 24 * time.Hour
	lateShare  = 20
)

// idleTime returns how long ago a partition was written to. Ahead of time, that is long.
func (p *planner) idleTime(partition []manifest.Block) time.Duration {
	if p.Ahead&Merging != 0 {
		return lateTime
	}
	var lastWrite int64
	for i := range partition {
		lastWrite = max(lastWrite, partition[i].Written)
	}
	return time.Duration(p.Wall-lastWrite) * time.Millisecond
}

func (p *planner) begunSplits() (jobs []Job) {
	for _, partition := range slices.Backward(p.partitions) {
		for _, stack := range p.stacksOf(partition) {
			if run := beingSplit(stack); run != nil && !p.isBeingAged(run) {
				jobs = append(jobs, p.split(run, partition))
			}
		}
	}
	return jobs
}

// merges has the newest partition first: its merges must keep up with the flushes.
func (p *planner) merges() (jobs []Job) {
	for _, partition := range slices.Backward(p.partitions) {
		idle := p.idleTime(partition)
		for _, stack := range p.stacksOf(partition) {
			if beingSplit(stack) == nil {
				jobs = append(jobs, p.mergeOf(stack, partition, idle)...)
			}
		}
		if idle >= settleTime {
			jobs = append(jobs, p.rejoin(partition)...)
		}
	}
	return jobs
}

func (p *planner) mergeOf(stack, partition []manifest.Block, idle time.Duration) []Job {
	shard, load := stack[0].Shard, manifest.Load(stack...)
	if firstPart(shard, partition) != shard && (idle >= settleTime || load > p.ShardBytes/2) {
		return []Job{p.split(p.readable(stack), partition)}
	}
	if load > p.ShardBytes && shard.From < shard.To && !stack[0].Indivisible {
		return []Job{p.job(Halve, shard, p.readable(stack)...)}
	}
	for start := range stack {
		if run := p.readable(stack[start:]); isWorthMerging(run, idle) {
			return []Job{p.job(Merge, shard, run...)}
		}
	}
	if at := slices.IndexFunc(stack, func(b manifest.Block) bool { return b.Draft }); at >= 0 && idle >= settleTime {
		return []Job{p.job(Renew, shard, stack[at])}
	}
	return nil
}

// isWorthMerging wants the rewrite of the first block paid for by what it gains,
// so that each sample is rewritten a logarithmic number of times.
func isWorthMerging(run []manifest.Block, idle time.Duration) bool {
	first, newer := manifest.Samples(run[0]), manifest.Samples(run[1:]...)
	return len(run) > 1 && (idle >= lateTime || idle >= settleTime && lateShare*newer >= first || len(run) >= fanIn && newer >= 2*first)
}

// rejoin makes one of neighbouring shards that have become small, or whose
// bounds were raised. It stays well below the bounds, so as not to be undone.
func (p *planner) rejoin(partition []manifest.Block) []Job {
	blocks := slices.SortedFunc(slices.Values(partition), func(a, b manifest.Block) int { return cmp.Compare(a.Shard.From, b.Shard.From) })
	for i := range blocks {
		if !p.isFree(&blocks[i]) || blocks[i].Moved > 0 || i > 0 && blocks[i-1].Shard.Overlaps(blocks[i].Shard) {
			return nil
		}
	}
	fits := func(run []manifest.Block) bool {
		return len(run) <= maxInputs && manifest.Load(run...) <= p.ShardBytes/2 && manifest.Bytes(run...) <= p.MergeRoom &&
			(p.MergeBytes == 0 || manifest.IndexMemory(run...) <= p.MergeBytes/4*3) &&
			p.graceOf(&run[0]) == p.graceOf(&run[len(run)-1]) && p.mayJoin(&run[len(run)-1], run[:len(run)-1], nil)
	}
	for from := range blocks {
		to := from + 1
		for to < len(blocks) && fits(blocks[from:to+1]) {
			to++
		}
		if to-from > 1 {
			return []Job{p.job(Rejoin, manifest.Shard{From: blocks[from].Shard.From, To: blocks[to-1].Shard.To}, blocks[from:to]...)}
		}
	}
	return nil
}

func (p *planner) renewals() (jobs []Job) {
	for _, b := range slices.Backward(p.Manifest.Blocks) {
		if legacy.PaysToRenew(&b) && b.Moved == 0 && p.isFree(&b) {
			jobs = append(jobs, p.job(Renew, b.Shard, b))
		}
	}
	return jobs
}
