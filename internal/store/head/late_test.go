package head

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

func TestLateSamplesBeyondTheBoundsOfASort(t *testing.T) {
	for _, bounds := range []sortBounds{{bytes: 1, fanIn: 2}, {bytes: 5000, fanIn: 3}} {
		m, rng := newModelled(1001), rand.New(rand.NewPCG(1, 1))
		m.sortBounds = bounds
		for round := range 3 {
			m.write(t, rng, round, 1500)
		}
		m.check(t, rng)
	}
}

func TestSorterHoldsLittleDecodedAndFewRuns(t *testing.T) {
	s := lateSorter{sortBounds: sortBounds{bytes: 10_000, fanIn: 4}}
	for i := range int64(4000) {
		require.NoError(t, s.add(t.Context(), &chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{-i}, Floats: []float64{1}}))
		require.Less(t, s.pendingBytes, s.bytes)
		require.LessOrEqual(t, len(s.runs), 3*4, "fewer than fanIn of each of four lengths")
	}
	spans, err := s.sorted()
	require.NoError(t, err)
	require.Len(t, readSeries(t, chunk.Merge(spans...)), 4000)
}

func TestSortEndsWithItsContext(t *testing.T) {
	m := newModelled(1001)
	m.write(t, rand.New(rand.NewPCG(1, 1)), 0, 1000)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := m.Samples(ctx, 3*3*40, math.MinInt64, math.MaxInt64).Next(new(chunk.Samples))
	require.ErrorIs(t, err, context.Canceled)
}
