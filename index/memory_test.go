package index_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
)

// shuffledMemory has series in no order, some of which are the start of others, over many pages.
func shuffledMemory(rng *rand.Rand, n int) (*index.Memory, []labels.Labels) {
	memory := index.NewMemory()
	var all []labels.Labels
	for len(all) < n {
		b := labels.NewBuilder(labels.EmptyLabels())
		for _, name := range []string{"__name__", "a", "ab", "b"}[:1+rng.IntN(4)] {
			b.Set(name, strings.Repeat("x", 200*rng.IntN(2))+fmt.Sprint(rng.IntN(1<<rng.IntN(12))))
		}
		key := index.AppendKey(nil, b.Labels())
		if _, found := memory.Find(key, 0); !found {
			memory.Add(key)
			all = append(all, b.Labels())
		}
	}
	return memory, all
}

func TestMemorySortsFewSeriesAndMany(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	memory, all := shuffledMemory(rng, 20_000)
	for _, n := range []int{0, 1, 300, len(all)} {
		var ids []uint32
		for _, id := range rng.Perm(len(all))[:n] {
			ids = append(ids, uint32(id))
		}
		want := slices.Clone(ids)
		slices.SortFunc(want, func(a, b uint32) int { return labels.Compare(all[a], all[b]) })
		memory.Sort(ids)
		require.Equal(t, want, ids)
	}
}

func TestMemoryComesBackFromItsBinaryForm(t *testing.T) {
	memory, all := shuffledMemory(rand.New(rand.NewPCG(2, 2)), 5000)
	stored, err := memory.MarshalBinary()
	require.NoError(t, err)
	restored := index.NewMemory()
	require.NoError(t, restored.UnmarshalBinary(stored))
	require.Error(t, restored.UnmarshalBinary(stored), "it is no longer empty")
	require.Equal(t, memory.Labels(), restored.Labels())
	require.Equal(t, memory.Size(), restored.Size())
	for i, ls := range all {
		key := index.AppendKey(nil, ls)
		id, found := restored.Find(key, 0)
		require.True(t, found)
		require.EqualValues(t, i, id)
		require.Equal(t, key, restored.Key(id))
	}
	seen := 0
	restored.EachValue("ab", func(value string, ids []uint32) bool {
		for _, id := range ids {
			require.Equal(t, value, all[id].Get("ab"))
		}
		seen += len(ids)
		return true
	})
	require.Len(t, slices.DeleteFunc(all, func(ls labels.Labels) bool { return !ls.Has("ab") }), seen)
	for _, size := range []int{0, 1, len(stored) / 2, len(stored) - 1} {
		require.ErrorIs(t, index.NewMemory().UnmarshalBinary(stored[:size]), index.ErrCorrupt)
	}
}

func TestMemoryKeepsKeysThatAreNoLabels(t *testing.T) {
	memory, label := index.NewMemory(), string(index.AppendKey(nil, labels.FromStrings("a", "b")))
	for _, key := range []string{label + "x", label + label, label, "\n\xff", "\n"} {
		_, found := memory.Find([]byte(key), 0)
		require.False(t, found)
		require.Equal(t, key, string(memory.Key(memory.Add([]byte(key)))))
	}
}
