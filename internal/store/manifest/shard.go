package manifest

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Shard is the series whose keys lie from From to To, both included. A large
// partition is cut into shards, so that a job on one series has little to rewrite.
type Shard struct{ From, To uint64 }

// AllSeries is the shard of a block that has not been cut.
var AllSeries = Shard{To: math.MaxUint64}

// Holds reports whether a key is in s.
func (s Shard) Holds(key uint64) bool { return s.From <= key && key <= s.To }

// Overlaps reports whether two shards have a key in common.
func (s Shard) Overlaps(other Shard) bool { return s.From <= other.To && other.From <= s.To }

// A key is three hashes. Series that compress well together have like keys:
// those of a target share timestamps, then those of a container or a disk, and
// the buckets of one histogram predict each other.
const (
	objectBits = 20
	// MetricBits are the lowest. The series of one histogram differ only in them.
	MetricBits = 20
	targetBits = 64 - objectBits - MetricBits
)

func mix(sum uint64, text string) uint64 {
	return bits.RotateLeft64(sum, 17)*0x9e3779b97f4a7c15 ^ xxhash.Sum64String(text)
}

func targetKey(job, instance string) uint64 {
	return mix(mix(0, job), instance) >> (64 - targetBits) << (64 - targetBits)
}

// KeyOf returns the key of a series. It is part of the format, and never changes.
func KeyOf(ls labels.Labels) uint64 {
	var job, instance string
	var object, metric uint64
	ls.Range(func(l labels.Label) {
		switch l.Name {
		case "job":
			job = l.Value
		case "instance":
			instance = l.Value
		case "__name__":
			metric = mix(0, l.Value)
		case "le", "quantile":
		default:
			object = mix(object, l.Value)
		}
	})
	return targetKey(job, instance) | object>>(64-objectBits)<<MetricBits | metric>>(64-MetricBits)
}

// Place returns which of some shards a series is in. They are in order, and one of them holds it.
func Place(shards []Shard, ls labels.Labels) int {
	if len(shards) == 1 {
		return 0
	}
	at, _ := slices.BinarySearchFunc(shards, KeyOf(ls), func(s Shard, key uint64) int { return cmp.Compare(s.To, key) })
	return at
}

// ShardOf returns a shard that has all the series that meet the matchers.
func ShardOf(matchers []*labels.Matcher) Shard {
	var job, instance *labels.Matcher
	for _, m := range matchers {
		switch {
		case m.Type == labels.MatchEqual && m.Name == "job":
			job = m
		case m.Type == labels.MatchEqual && m.Name == "instance":
			instance = m
		}
	}
	if job == nil || instance == nil {
		return AllSeries
	}
	from := targetKey(job.Value, instance.Value)
	return Shard{from, from | math.MaxUint64>>targetBits}
}

// appendTo takes two bytes for AllSeries.
func (s Shard) appendTo(dst []byte) []byte { return appendNumbers(dst, s.From, ^s.To) }

func readShard(r *wire.Reader) Shard {
	s := Shard{From: r.Uvarint(), To: ^r.Uvarint()}
	if s.From > s.To {
		r.Fail()
	}
	return s
}

// ShardsOf cuts all keys at every edge of a partition's blocks, and returns the shards in order.
func (m *Manifest) ShardsOf(partition int64) (shards []Shard) {
	starts := []uint64{0}
	for i := range m.Blocks {
		if b := &m.Blocks[i]; PartitionOf(b.MinTime) == partition {
			starts = append(starts, b.Shard.From, b.Shard.To+1) // after the last key comes the first
		}
	}
	slices.Sort(starts)
	starts = slices.Compact(starts)
	for i, from := range starts {
		shards = append(shards, Shard{from, starts[(i+1)%len(starts)] - 1})
	}
	return shards
}
