package block

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

// readChains reads series whose chunks each need the same chunk of the series
// before, and returns how many of those had been forgotten.
func readChains(t *testing.T, d *decodedChunks, series, chunks, length int) (misses int) {
	t.Helper()
	put := func(i int) { d.put(lru.Key{Item: int64(i)}, slices.Repeat([]float64{float64(i)}, length)) }
	for i := range series * chunks {
		if base := i - chunks; base >= 0 {
			if values := d.get(lru.Key{Item: int64(base)}); values == nil {
				misses++
				put(base)
			} else {
				require.Len(t, values, length)
				require.Equal(t, [2]float64{float64(base), float64(base)}, [2]float64{values[0], values[length-1]})
			}
		}
		put(i)
	}
	return misses
}

func TestDecodedChunksGrowOnlyForLongSeriesAndOnlySoFar(t *testing.T) {
	const length = 2048
	const perSlab = slabValues / length

	d := newDecodedChunks()
	require.Zero(t, readChains(t, d, 10, 2*perSlab, length))
	require.Len(t, d.slabs, usualSlabs)

	d, chunks := newDecodedChunks(), (usualSlabs+2)*perSlab
	require.Less(t, readChains(t, d, 6, chunks, length), chunks, "only the second series misses its bases")

	d = newDecodedChunks()
	require.Positive(t, readChains(t, d, 3, (mostSlabs+1)*perSlab, length))
	require.Len(t, d.slabs, mostSlabs)
}

func TestDecodedChunksTakeAnyLength(t *testing.T) {
	require.Zero(t, readChains(t, newDecodedChunks(), 2*usualSlabs, 1, chunk.MaxSamples))

	d := newDecodedChunks()
	require.Zero(t, readChains(t, d, 3*maxForgotten, 1, 100))
	require.LessOrEqual(t, len(d.forgotten), maxForgotten)
	require.LessOrEqual(t, len(d.byPayload), usualSlabs*slabValues/100)
}
