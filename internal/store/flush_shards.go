package store

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// A part of a flush is worth a file if it has a sample for each minShardShare bytes of the bound on a block.
const minShardShare = 1 << 14

// flushPart is the series of a head that go into one block.
type flushPart struct {
	shard manifest.Shard
	ids   []uint32
}

// partsOf sorts series, which stay in their order, into the shards that a partition has. That
// spares the jobs which would cut the block. A flush with little for each shard stays whole.
func partsOf(h *head.Head, ids []uint32, within timespan.Span, shards []manifest.Shard, maxBlockBytes int64) []flushPart {
	if len(shards) < 2 || h.Stats().Samples/int64(len(shards)) < maxBlockBytes/minShardShare {
		return []flushPart{{manifest.AllSeries, ids}}
	}
	parts := make([]flushPart, len(shards))
	for i := range parts {
		parts[i].shard = shards[i]
	}
	var builder labels.ScratchBuilder
	for _, id := range ids {
		if first, last, _ := h.Lifetime(id); !within.Overlaps(timespan.Of(first, last)) {
			continue
		}
		at := manifest.Place(shards, h.Labels(id, &builder))
		parts[at].ids = append(parts[at].ids, id)
	}
	return slices.DeleteFunc(parts, func(p flushPart) bool { return len(p.ids) == 0 })
}

// shardsFor starts a new partition with the shards of the one before, which it would grow into by many cuts.
func shardsFor(m *manifest.Manifest, partition int64) []manifest.Shard {
	if !slices.ContainsFunc(m.Blocks, func(b manifest.Block) bool { return manifest.PartitionOf(b.MinTime) == partition }) {
		partition--
	}
	return m.ShardsOf(partition)
}
