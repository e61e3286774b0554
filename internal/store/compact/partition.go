package compact

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	partitionSpan = int64(28 * 24 * time.Hour / time.Millisecond)
	// All time before 1999 is one partition, and all after 2199 another, so that
	// wild timestamps cannot make a file each.
	firstPartition = 378
	lastPartition  = 3000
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

// byPartition returns the blocks of each partition in write order, the oldest time first.
func byPartition(blocks []manifest.Block) (partitions [][]manifest.Block) {
	found := map[int64][]manifest.Block{}
	for _, b := range blocks {
		partition := PartitionOf(b.MinTime)
		found[partition] = append(found[partition], b)
	}
	for _, partition := range slices.Sorted(maps.Keys(found)) {
		partitions = append(partitions, found[partition])
	}
	return partitions
}

func sum(blocks []manifest.Block, of func(*manifest.Block) int64) (total int64) {
	for i := range blocks {
		total += of(&blocks[i])
	}
	return total
}

func bytesOf(b *manifest.Block) int64 { return b.Left(b.Size) }

func samplesOf(b *manifest.Block) int64 { return b.Left(b.Samples) }

func memoryOf(b *manifest.Block) int64 { return b.Left(b.IndexMemory) }

// samplesPerByte makes samples that take next to no room count too, since they take time.
const samplesPerByte = 8

// loadOf is what a block counts towards the bound on a shard.
func loadOf(b *manifest.Block) int64 { return max(bytesOf(b), samplesOf(b)/samplesPerByte) }
