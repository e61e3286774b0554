package store

import (
	"fmt"
	"math"
	"testing"

	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestEarlyFlushFollowsTheSeriesUpToTheSetting(t *testing.T) {
	early := &Settings{FlushBytes: DefaultFlushBytes, FlushEarly: true}
	require.EqualValues(t, 128<<20, flushSize(early, 1000))
	require.EqualValues(t, 256_000_000, flushSize(early, 2_000_000))
	require.EqualValues(t, DefaultFlushBytes, flushSize(early, 10_000_000))
	require.EqualValues(t, 1<<20, flushSize(&Settings{FlushBytes: 1 << 20, FlushEarly: true}, 1000))
	require.EqualValues(t, 1<<30, flushSize(&Settings{FlushBytes: 1 << 30}, 1000))
}

func TestOnlyShortChunksOfManySeriesInOnePartitionMakeADraft(t *testing.T) {
	require.True(t, suitsDraft(head.Stats{Series: 1e6, Samples: 1e8}, 1))
	require.False(t, suitsDraft(head.Stats{Series: 1e6, Samples: 1e8}, 2))
	require.False(t, suitsDraft(head.Stats{Series: 1e5, Samples: 1e8}, 1))
	require.False(t, suitsDraft(head.Stats{Series: 1e3, Samples: 1e5}, 1))
}

func TestDraftIsExactAndAMergePacksIt(t *testing.T) {
	t.Parallel()
	var flushed, merged [2]int64
	for i, flushBytes := range []int64{1 << 30, 1 << 20} {
		options, model := newFakeTime().options(simfs.New()), contents{}
		options.FlushBytes = flushBytes
		s := mustOpen(t, testDir, options)
		fleet := s.AppenderV2(t.Context())
		for n := range 50_000 {
			_, err := fleet.Append(0, metric("filler", "a", fmt.Sprint(n/250), "b", fmt.Sprint(n%250)), 0, epoch, 0, nil, nil, storage.AppendV2Options{})
			require.NoError(t, err)
		}
		require.NoError(t, fleet.Commit())
		requireKept := func() {
			got, _, err := read(s, math.MinInt64, math.MaxInt64, equal("__name__", "m"))
			require.NoError(t, err)
			require.NoError(t, model.diff(got))
		}
		mustWrite(t, s, model, ramp(metric("m"), epoch, 1000, 5000, 0)...)
		require.NoError(t, s.Flush(t.Context()))
		requireKept()
		flushed[i] = s.Stats().Blocks[0].ChunkBytes
		mustWrite(t, s, model, ramp(metric("m"), epoch+2*hour, 1000, 10, 0)...)
		require.NoError(t, s.Compact(t.Context()))
		requireKept()
		merged[i] = s.Stats().Blocks[0].ChunkBytes
	}
	require.Greater(t, flushed[1], flushed[0], "the full head made a draft")
	require.Equal(t, merged[0], merged[1])
}
