package manifest

import (
	"maps"
	"math"
	"slices"
	"time"
)

const (
	partitionSpan = int64(28 * 24 * time.Hour / time.Millisecond)
	// All time before 1999 is one partition, and all after 2199 another, so that
	// wild timestamps cannot make a file each.
	firstPartition = 378
	lastPartition  = 3000
)

// PartitionOf returns the number of the four weeks that hold t. No block crosses their bounds.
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

// ByPartition returns the blocks of each partition in their order, the oldest time first.
func ByPartition(blocks []Block) (partitions [][]Block) {
	found := map[int64][]Block{}
	for _, b := range blocks {
		partition := PartitionOf(b.MinTime)
		found[partition] = append(found[partition], b)
	}
	for _, partition := range slices.Sorted(maps.Keys(found)) {
		partitions = append(partitions, found[partition])
	}
	return partitions
}
