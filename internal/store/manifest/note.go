package manifest

import (
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// Note is what a block says of itself in its footer, so that a manifest can be
// made from the blocks alone.
type Note struct {
	StoreID uint64
	// Block has its ID, Meta but for the size, Shard, Numbers, Written, IndexMemory, Draft and Ageing.
	Block Block
	// Writes are the flushes and imports whose samples it has, within its shard and partition.
	Writes order.Writes
	// Salvaged are those of them that have lost samples to damage on their way into it.
	Salvaged order.Writes
}

// Supersedes reports whether n's block was made of all that old's has, within its own shard.
func (n *Note) Supersedes(old *Note) bool {
	return n.Block.ID.Number > old.Block.ID.Number && (old.StoreID == 0 || old.StoreID == n.StoreID) &&
		PartitionOf(n.Block.MinTime) == PartitionOf(old.Block.MinTime) &&
		n.Writes.Covers(old.Writes) && !n.Salvaged.Overlaps(old.Writes.Without(old.Salvaged))
}

// Encode returns the note as a block stores it.
func (n *Note) Encode() []byte {
	b := &n.Block
	dst := appendNumbers(nil, n.StoreID, b.ID.Number, uint64(b.ID.Salt), b.Numbers.Last, uint64(b.IndexMemory))
	dst = b.AppendTo(dst)
	dst = b.Shard.appendTo(dst)
	dst = appendTimes(dst, b.Written)
	dst = wire.AppendBytes(dst, b.Ageing)
	dst = n.Writes.AppendTo(dst)
	dst = n.Salvaged.AppendTo(dst)
	return appendNumbers(dst, b.flags()&flagDraft)
}

// DecodeNote reads what Encode wrote. A note of version 2 ends after its writes.
func DecodeNote(stored []byte) (Note, error) {
	r := wire.NewReader(stored)
	n := Note{StoreID: r.Uvarint()}
	n.Block = Block{
		ID: readID(&r), Numbers: order.Run{Last: r.Uvarint()}, IndexMemory: r.Size(),
		Meta: block.ReadMeta(&r), Shard: readShard(&r), Written: r.Varint(), Ageing: readBytes(&r),
	}
	n.Writes = order.ReadWrites(&r)
	n.Block.Numbers.First = min(n.Writes.Hull().First, n.Block.Numbers.Last)
	if r.Len() > 0 {
		n.Salvaged = order.ReadWrites(&r)
		n.Block.setFlags(r.Uvarint())
	}
	return n, r.Finish()
}
