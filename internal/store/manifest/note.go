package manifest

import (
	"cmp"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// Note is what a block says of itself in its footer, so that a manifest can be
// made from the blocks alone.
type Note struct {
	StoreID uint64
	// Block has its ID, Meta but for the size, Shard, Order, Written, IndexMemory and Ageing.
	Block Block
	// Writes are the flushes and imports whose samples it has, within its shard and partition.
	Writes Writes
}

// Writes is a set of write numbers, as rising runs that do not touch.
type Writes []Run

// Run is the numbers from First to Last.
type Run struct{ First, Last uint64 }

// With returns the union of two sets.
func (w Writes) With(other Writes) (union Writes) {
	runs := slices.Concat(w, other)
	slices.SortFunc(runs, func(a, b Run) int { return cmp.Compare(a.First, b.First) })
	for _, run := range runs {
		if last := len(union) - 1; last >= 0 && run.First <= union[last].Last+1 {
			union[last].Last = max(union[last].Last, run.Last)
		} else {
			union = append(union, run)
		}
	}
	return union
}

// Covers reports whether w has every number of other.
func (w Writes) Covers(other Writes) bool { return slices.Equal(w.With(other), w) }

// FirstWrite returns the set of a block that no other was merged into. One of
// version 1 had no write number, and goes by that of its file.
func (b *Block) FirstWrite() Writes {
	if b.Version == 1 {
		return Writes{{b.ID.Number, b.ID.Number}}
	}
	return Writes{{b.Order, b.Order}}
}

// Encode returns the note as a block stores it.
func (n *Note) Encode() []byte {
	b := &n.Block
	dst := appendNumbers(nil, n.StoreID, b.ID.Number, uint64(b.ID.Salt), b.Order, uint64(b.IndexMemory))
	dst = b.AppendTo(dst)
	dst = b.Shard.appendTo(dst)
	dst = appendTimes(dst, b.Written)
	dst = wire.AppendBytes(dst, b.Ageing)
	dst = wire.AppendCount(dst, len(n.Writes))
	var last uint64
	for _, run := range n.Writes {
		dst = appendNumbers(dst, run.First-last, run.Last-run.First)
		last = run.Last
	}
	return dst
}

// DecodeNote reads what Encode wrote.
func DecodeNote(stored []byte) (Note, error) {
	r := wire.NewReader(stored)
	n := Note{StoreID: r.Uvarint()}
	n.Block = Block{
		ID: readID(&r), Order: r.Uvarint(), IndexMemory: r.Size(),
		Meta: block.ReadMeta(&r), Shard: readShard(&r), Written: r.Varint(), Ageing: readBytes(&r),
	}
	var last uint64
	for range r.Count() {
		first := last + r.Uvarint()
		last = first + r.Uvarint()
		n.Writes = append(n.Writes, Run{first, last})
	}
	return n, r.Finish()
}
