package manifest

import (
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// Block is a block and its standing in the store.
type Block struct {
	ID FileID
	block.Meta
	// Version is that of its file's format.
	Version uint32
	// Numbers are those of the first and the last write that went into it. The last gives its place.
	Numbers order.Run
	// Shard is the series that count. While it is being split, its file has others too.
	Shard Shard
	// Moved is how many millionths of it have gone into other blocks. It is zero
	// unless it is being split.
	Moved uint32
	// IndexMemory is what its labels took while it was written, or zero if that is not known.
	IndexMemory int64
	// AgeingBegun says that it is being split by ageing, a part at a time.
	AgeingBegun bool
	// Draft says that it was written in haste, and would be smaller if it were written again.
	Draft bool
	// Indivisible says that it is too large for a shard, but that all its series have one key.
	Indivisible bool

	// Written is when it was last written to, in milliseconds.
	Written int64
	// Arrived is one more than the store's runtime when samples of the past came
	// with it, or zero. Their ageing has its grace from then.
	Arrived int64
	// Cleaned is a number up to which no tombstone concerns it.
	Cleaned uint64
	// Trimmed says that it holds nothing that had expired at TrimmedAt under the
	// retention with this fingerprint.
	Trimmed   uint32
	TrimmedAt int64
	// Ageing is package ageing's account of what was done to its values, or empty.
	Ageing []byte

	Uploaded bool
	// Evicted says that it is only in the bucket.
	Evicted bool
}

// Whole is all of a block, in the unit of Moved.
const Whole = 1_000_000

// Left scales a figure of the block's file to the part that has not moved.
func (b *Block) Left(n int64) int64 { return n - int64(float64(n)*float64(b.Moved)/Whole) }

// MayShareSamples reports whether two blocks have time and series in common.
func (b *Block) MayShareSamples(other *Block) bool {
	return b.Shard.Overlaps(other.Shard) && b.Span().Overlaps(other.Span())
}

func sum(blocks []Block, of func(*Block) int64) (total int64) {
	for i := range blocks {
		total += blocks[i].Left(of(&blocks[i]))
	}
	return total
}

// Bytes returns the size of what is left of some blocks.
func Bytes(blocks ...Block) int64 { return sum(blocks, func(b *Block) int64 { return b.Size }) }

// Samples returns the samples of what is left of some blocks.
func Samples(blocks ...Block) int64 { return sum(blocks, func(b *Block) int64 { return b.Samples }) }

// IndexMemory returns the most that an index of what is left of some blocks takes.
func IndexMemory(blocks ...Block) int64 {
	return sum(blocks, func(b *Block) int64 { return b.IndexMemory })
}

// samplesPerByte makes samples that take next to no room count too, since they take time.
const samplesPerByte = 8

// Load returns what some blocks count towards the bound on a shard.
func Load(blocks ...Block) int64 {
	return sum(blocks, func(b *Block) int64 { return max(b.Size, b.Samples/samplesPerByte) })
}
