package manifest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Stored blocks were cut by these keys.
func TestKeysNeverChange(t *testing.T) {
	for want, ls := range map[uint64]labels.Labels{
		0xfdc40a0000023af5: labels.FromStrings("__name__", "up"),
		0xa0a8b90000023af5: labels.FromStrings("__name__", "up", "job", "node", "instance", "a:9100"),
		0xa0a8b9f439cc11d9: labels.FromStrings("__name__", "x_bucket", "job", "node", "instance", "a:9100", "le", "1", "Zone", "eu", "path", "/"),
	} {
		assert.Equal(t, want, KeyOf(ls), "%s: %#x", ls, KeyOf(ls))
	}
}

func TestShardOfATargetHasAllItsSeries(t *testing.T) {
	equal := func(name, value string) *labels.Matcher { return labels.MustNewMatcher(labels.MatchEqual, name, value) }
	shard := ShardOf([]*labels.Matcher{equal("job", "node"), equal("instance", "")})
	for i := range 100 {
		require.True(t, shard.Holds(KeyOf(labels.FromStrings("__name__", fmt.Sprint("m", i), "job", "node", "cpu", fmt.Sprint(i)))))
		require.False(t, shard.Holds(KeyOf(labels.FromStrings("__name__", "m", "job", "node", "instance", fmt.Sprint(i)))))
	}
	require.Equal(t, AllSeries, ShardOf([]*labels.Matcher{equal("job", "node"), labels.MustNewMatcher(labels.MatchNotEqual, "instance", "a")}))
}

func TestEveryFieldIsStored(t *testing.T) {
	policy := retention.Lifecycle{
		Age: time.Hour, Size: 1 << 50, Rules: []retention.Rule{{Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchNotEqual, "a", "b")}, Age: time.Minute}},
		Ageing: []retention.AgeingRule{{After: time.Hour, Exact: true, Precision: 0.01, Resolution: time.Minute}},
	}
	noted := Block{
		ID: FileID{1, 2}, Meta: block.Meta{MinTime: -3, MaxTime: 4, Series: 5, Samples: 6, GorillaBytes: 7, ChunkBytes: 8},
		Numbers: order.Run{First: 2, Last: 9}, Draft: true, Shard: Shard{10, 11}, IndexMemory: 12, Written: 13, Ageing: []byte("aged"),
	}
	b := noted
	b.Size, b.Version, b.Moved, b.Cleaned, b.Trimmed, b.TrimmedAt, b.Uploaded, b.Evicted = 14, 2, 15, 16, 17, 18, true, true
	b.Indivisible, b.AgeingBegun, b.Arrived = true, true, 19
	m := &Manifest{
		StoreID: 1, NextFile: 2, FirstSegment: 3, Annex: FileID{4, 5}, Blocks: []Block{b}, Obsolete: []string{"x"}, Sequence: 6,
		Changes:    order.Log{{Numbers: order.Run{First: 3, Last: 4}, Kind: order.Expiry, Times: timespan.SetOf(timespan.All), Expired: &retention.Cutoff{Lifecycle: &policy, Held: []*retention.Lifecycle{{}}}}},
		Tombstones: []Tombstone{{Number: 6, Matchers: policy.Rules[0].Matchers, Times: timespan.Of(-7, 8), Only: []FileID{{1, 2}}}, {Expired: &retention.Cutoff{Lifecycle: &policy, Held: []*retention.Lifecycle{{}}, Now: 9}}},
		Losses:     []Loss{{"y", 10, 11}}, Retention: retention.Standing{Lifecycle: policy, Holds: []retention.Hold{{Lifecycle: policy, Since: 12}}},
		Clock: 13, Runtime: 14, Disputed: 15, Published: 16, Publishing: 17, Shipping: []byte("z"),
	}
	got, err := Decode("file", m.Encode())
	require.NoError(t, err)
	require.Equal(t, m, got)

	note := Note{StoreID: 1, Block: noted, Writes: order.Writes{{First: 2, Last: 3}, {First: 1 << 40, Last: 1 << 41}}, Salvaged: order.Writes{{First: 3, Last: 3}}}
	gotNote, err := DecodeNote(note.Encode())
	require.NoError(t, err)
	require.Equal(t, note, gotNote)
}

func TestPlaceInAManifestOfVersion2BecomesTheNumber(t *testing.T) {
	// The second is an import that began before the last write of the first.
	m := &Manifest{}
	for i, number := range []uint64{106, 105, 107, 200} {
		m.Blocks = append(m.Blocks, Block{ID: FileID{Number: uint64(i)}, Numbers: order.Run{Last: number}, Shard: AllSeries})
	}
	sealed := wire.Format{Magic: Format.Magic, Version: 2}.Seal(m.appendVersion2(m.appendVersion1(nil)))
	got, err := Decode("file", slices.Repeat(sealed, 2))
	require.NoError(t, err)
	for i, number := range []uint64{106, 107, 108, 200} {
		require.EqualValues(t, i, got.Blocks[i].ID.Number)
		require.Equal(t, number, got.Blocks[i].Numbers.Last)
	}
}
