package block

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestProfileHasEveryBitOfItsValues(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	kinds := []float64{0, math.Copysign(0, -1), 1, math.NaN(), math.Float64frombits(0x7ff0000000000002)}
	for rows := 1; rows < 200; rows++ {
		values, stay := make([]float64, rows), random.Float64()
		for i := range values {
			values[i] = kinds[random.IntN(len(kinds))]
			if i > 0 && random.Float64() < stay {
				values[i] = values[i-1]
			}
		}
		p := newProfile(values)
		require.Equal(t, rawBytes(values), rawBytes(p.values(nil)))
		for i, v := range values {
			require.Equal(t, math.Float64bits(v), math.Float64bits(p.at(uint(i))))
		}
	}
}

func TestPoolForgetsTheOldestBeyondItsBounds(t *testing.T) {
	const count = 2 * maxPoolBytes / (8 * columnSamples)
	for chunksPerSeries, wantBytes := range map[int]int{1: poolBytes, 30: (poolSeries + 1) * 30 * 8 * columnSamples, 200: maxPoolBytes} {
		pool, values := newBasePool(), make([]float64, columnSamples)
		chunk := func(number int) (valuesKey, []float64) {
			for i := range values {
				values[i] = float64(number + i)
			}
			return pool.keyOf(rowsKey{column: uint32(number / 100)}, values), values
		}
		for number := range count {
			if number%chunksPerSeries == 0 {
				pool.startSeries()
				pool.startSeries() // a constant one
			}
			key, values := chunk(number)
			pool.add(&candidate{key: key, profile: newProfile(values)})
			require.LessOrEqual(t, pool.bytes, maxPoolBytes)
		}
		require.InEpsilon(t, wantBytes, pool.bytes, 0.06, "%d chunks a series", chunksPerSeries)
		require.Nil(t, pool.equal(chunk(0)))
		require.NotNil(t, pool.equal(chunk(count-1000)))
		require.Len(t, pool.byValues, len(pool.queue))
		require.NotContains(t, pool.byRows, rowsKey{})
	}
}
