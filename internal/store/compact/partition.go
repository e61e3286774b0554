package compact

import (
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

// PartitionOf is manifest.PartitionOf.
func PartitionOf(t int64) int64 { return manifest.PartitionOf(t) }

// PartitionRange is manifest.PartitionRange.
func PartitionRange(partition int64) (mint, maxt int64) { return manifest.PartitionRange(partition) }

// DefaultShardBytes is that of package plan.
const DefaultShardBytes = plan.DefaultShardBytes
