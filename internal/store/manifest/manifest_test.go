package manifest

import (
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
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

func TestWrites(t *testing.T) {
	union := Writes{{1, 2}, {8, 9}}.With(Writes{{3, 4}, {6, 6}, {9, 12}})
	require.Equal(t, Writes{{1, 4}, {6, 6}, {8, 12}}, union)
	require.True(t, union.Covers(Writes{{2, 3}, {12, 12}}))
	require.False(t, union.Covers(Writes{{4, 6}}))
}

func TestEveryFieldIsStored(t *testing.T) {
	policy := retention.Policy{
		Age: time.Hour, Size: 1 << 50, Rules: []retention.Rule{{Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchNotEqual, "a", "b")}, Age: time.Minute}},
		Ageing: []retention.AgeingRule{{After: time.Hour, Exact: true, Precision: 0.01, Resolution: time.Minute}},
	}
	noted := Block{
		ID: FileID{1, 2}, Meta: block.Meta{MinTime: -3, MaxTime: 4, Series: 5, Samples: 6, GorillaBytes: 7, ChunkBytes: 8},
		Order: 9, Shard: Shard{10, 11}, IndexMemory: 12, Written: 13, Ageing: []byte("aged"),
	}
	b := noted
	b.Size, b.Version, b.Moved, b.Cleaned, b.Trimmed, b.TrimmedAt, b.Uploaded, b.Evicted = 14, 2, 15, 16, 17, 18, true, true
	m := &Manifest{
		StoreID: 1, NextFile: 2, FirstSegment: 3, Annex: FileID{4, 5}, Blocks: []Block{b}, Obsolete: []string{"x"}, LastTombstone: 6,
		Tombstones: []Tombstone{{Number: 6, Matchers: policy.Rules[0].Matchers, MinTime: -7, MaxTime: 8}, {Expired: &retention.Cutoff{Policy: &policy, Held: []*retention.Policy{{}}, Now: 9}}},
		Losses:     []Loss{{"y", 10, 11}}, Retention: retention.Standing{Policy: policy, Holds: []retention.Hold{{Policy: policy, Since: 12}}},
		Clock: 13, Runtime: 14, Disputed: 15, Published: 16, Publishing: 17, Shipping: []byte("z"),
	}
	got, err := Decode("file", m.Encode())
	require.NoError(t, err)
	require.Equal(t, m, got)

	note := Note{StoreID: 1, Block: noted, Writes: Writes{{2, 3}, {1 << 40, 1 << 41}}}
	gotNote, err := DecodeNote(note.Encode())
	require.NoError(t, err)
	require.Equal(t, note, gotNote)
}
