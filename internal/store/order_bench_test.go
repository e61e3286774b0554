package store

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// BenchmarkOrder writes, queries and flushes one series whose samples arrive in various orders.
func BenchmarkOrder(b *testing.B) {
	const n = 300_000
	rng := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		name    string
		step    int64
		arrange func([]sample)
	}{
		{"in order", 15_000, func([]sample) {}},
		{"backwards", 15_000, slices.Reverse[[]sample]},
		{"random", 15_000, func(s []sample) { rng.Shuffle(n, func(i, k int) { s[i], s[k] = s[k], s[i] }) }},
		{"in order over ten years", 1_050_000, func([]sample) {}},
		{"random over ten years", 1_050_000, func(s []sample) { rng.Shuffle(n, func(i, k int) { s[i], s[k] = s[k], s[i] }) }},
	} {
		samples := ramp(metric("m"), epoch-n*c.step, c.step, n, 0)
		c.arrange(samples)
		filled := func(b *testing.B) *Store {
			s, err := Open(b.Context(), testDir, newFakeTime().options(simfs.New()))
			require.NoError(b, err)
			for part := range slices.Chunk(samples, 2000) {
				require.NoError(b, write(s, part...))
			}
			return s
		}
		b.Run(c.name+"/write and flush", func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, filled(b).Flush(b.Context()))
			}
		})
		b.Run(c.name+"/flush", func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				s := filled(b)
				b.StartTimer()
				require.NoError(b, s.Flush(b.Context()))
			}
		})
		b.Run(c.name+"/query", func(b *testing.B) {
			s := filled(b)
			for b.Loop() {
				require.Equal(b, n, countSamples(b, s))
			}
		})
	}
}

func countSamples(b *testing.B, from storage.Queryable) (n int) {
	b.Helper()
	q, err := from.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(b, err)
	defer q.Close()
	for set := q.Select(b.Context(), true, nil); set.Next(); {
		for it := set.At().Iterator(nil); it.Next() != chunkenc.ValNone; {
			n++
		}
	}
	return n
}
