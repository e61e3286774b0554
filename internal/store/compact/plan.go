// Package compact decides which blocks to merge.
//
// Time is cut into partitions of four weeks, and no block crosses a boundary.
// Within a partition, only blocks that are neighbours in write order are
// merged, which keeps the last write winning however they overlap.
package compact

import (
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	partitionSpan = int64(28 * 24 * time.Hour / time.Millisecond)
	// All time before 1999 is one partition, and all after 2199 another, so that
	// wild timestamps cannot make a file each.
	firstPartition = 378
	lastPartition  = 3000

	// fanIn is how many blocks of like size are merged while a partition is busy.
	fanIn = 4
	// maxInputs bounds the files that one merge reads.
	maxInputs = 64
	// After settleTime without writes a partition is merged into one block. If
	// that means rewriting much for little, it waits for lateTime.
	settleTime = 6 * time.Hour
	lateTime   = 7 * 24 * time.Hour
)

// PartitionOf returns the number of the partition that holds t.
func PartitionOf(t int64) int64 { return min(max(t/partitionSpan, firstPartition), lastPartition) }

// PartitionRange returns a partition's first and last timestamp.
func PartitionRange(partition int64) (mint, maxt int64) {
	mint, maxt = partition*partitionSpan, (partition+1)*partitionSpan-1
	if partition == firstPartition {
		mint = math.MinInt64
	}
	if partition == lastPartition {
		maxt = math.MaxInt64
	}
	return mint, maxt
}

// Series adds up the series of blocks.
func Series(blocks []manifest.Block) (sum int64) {
	for _, b := range blocks {
		sum += b.Series
	}
	return sum
}

// Planner picks merges.
type Planner struct {
	// Now is the system clock in milliseconds.
	Now int64
	// Hurry asks for every merge that would come with time.
	Hurry bool
	// MaxBytes bounds the inputs of one merge. So does MaxSeries, if it is not zero.
	MaxBytes, MaxSeries int64
	// Barred blocks are left alone, and nothing merges across them.
	Barred func(*manifest.Block) bool
}

// Next returns the blocks to merge next, in write order, or nil.
func (p *Planner) Next(blocks []manifest.Block) []manifest.Block {
	var order []int64
	partitions := map[int64][]manifest.Block{}
	for _, b := range blocks {
		partition := PartitionOf(b.MinTime)
		if partitions[partition] == nil {
			order = append(order, partition)
		}
		partitions[partition] = append(partitions[partition], b)
	}
	for _, partition := range order {
		if run := p.pick(partitions[partition]); run != nil {
			return run
		}
	}
	return nil
}

func (p *Planner) pick(blocks []manifest.Block) []manifest.Block {
	var lastWrite int64
	for _, b := range blocks {
		lastWrite = max(lastWrite, b.Written)
	}
	idle := time.Duration(p.Now-lastWrite) * time.Millisecond
	for start := range blocks {
		run, bytes, series := blocks[start:start], int64(0), int64(0)
		for _, b := range blocks[start:] {
			bytes, series = bytes+b.Size, series+b.Series
			if p.Barred(&b) || bytes > p.MaxBytes || p.MaxSeries > 0 && series > p.MaxSeries || len(run) == maxInputs {
				break
			}
			run = run[:len(run)+1]
		}
		if len(run) < 2 {
			continue
		}
		var newer int64
		for _, b := range run[1:] {
			newer += b.Samples
		}
		// Rewriting the first block must be paid for by what it gains, so that
		// each sample is rewritten a logarithmic number of times.
		first := run[0].Samples
		if p.Hurry || idle >= lateTime || idle >= settleTime && 20*newer >= first || len(run) >= fanIn && newer >= 2*first {
			return run
		}
	}
	return nil
}
