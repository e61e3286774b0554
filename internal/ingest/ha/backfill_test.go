package ha

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"
)

func samplesOf(replica byte, times []int64) (all []Sample) {
	for _, t := range times {
		all = append(all, Sample{t, uint64(replica)})
	}
	return all
}

// backfill returns what the store has after it has been sent more, in parts of this length.
func backfill(stored, sent []Sample, length int) []Sample {
	var b Backfill
	b.Start(&Options{Failover: 30 * time.Second})
	for _, s := range stored {
		b.Stored(s)
	}
	all := slices.Clone(stored)
	for part := range slices.Chunk(sent, length) {
		keep := slices.Repeat([]bool{true}, len(part))
		b.Judge(part, keep)
		for i, s := range part {
			if keep[i] {
				all = append(all, s)
			}
		}
	}
	slices.SortFunc(all, func(a, b Sample) int { return cmp.Compare(a.Time, b.Time) })
	return slices.Compact(all)
}

func TestBackfillKeepsOneCopyAndFillsGaps(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 3))
		interval := []int64{second, 5 * second, 15 * second, minute, 2 * minute}[seed%5]
		var sent [2][]Sample
		for r := range sent {
			down := 0
			for i, at := range scrapes(rng.Int64N(interval)*int64(seed%4), interval, 400) {
				if i > 2 && rng.IntN(60) == 0 {
					down = rng.IntN(50)
				}
				if down--; down < 0 {
					sent[r] = append(sent[r], Sample{at, uint64(r)})
				}
			}
		}
		length := []int{1000, 37}[seed%2]
		got := backfill(sent[0], sent[1], length)
		for i := 1; i < len(got); i++ {
			require.GreaterOrEqual(t, got[i].Time-got[i-1].Time, interval*9/10, "seed %d: two copies", seed)
		}
		for _, s := range sent[1] {
			require.True(t, slices.ContainsFunc(got, func(kept Sample) bool {
				return kept == s || kept.Bits == 0 && max(kept.Time-s.Time, s.Time-kept.Time) < max(30*second, interval)
			}), "seed %d: a sample is lost", seed)
		}
		for r := range sent {
			require.Equal(t, got, backfill(got, sent[r], length), "seed %d: to import again changes something", seed)
		}
	}
}

func TestBackfillCostsALoneReplicaNothing(t *testing.T) {
	all := samplesOf('a', scrapes(0, 15*second, 3000))
	require.Equal(t, all, backfill(all[:1000], all[1000:], 100), "block after block")
	require.Equal(t, all, backfill(all[900:], all[:1000], 100), "history beside live samples")

	var halves [2][]Sample
	rng := rand.New(rand.NewPCG(1, 1))
	for _, s := range all {
		half := rng.IntN(2)
		halves[half] = append(halves[half], s)
	}
	require.Equal(t, all, backfill(halves[0], halves[1], 8192), "lines in any order")
}

func TestBackfillOfSlowScrapesGoesByTheFailoverTimeout(t *testing.T) {
	a := samplesOf('a', scrapes(0, 5*minute, 30))
	require.Equal(t, a, backfill(a, samplesOf('b', scrapes(20*second, 5*minute, 30)), 100))
}

func TestBackfillAfterAMarker(t *testing.T) {
	a := samplesOf('a', scrapes(0, 15*second, 8))
	a[3].Bits = value.StaleNaN
	b := samplesOf('b', scrapes(2*second, 15*second, 8))
	require.Equal(t, slices.Insert(slices.Clone(a), 4, b[3]), backfill(a, b, 100), "b ends the staleness")
	require.Equal(t, b, backfill(b, a, 100), "a's marker hides none of b's")
}
