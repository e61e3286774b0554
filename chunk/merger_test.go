package chunk

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
)

// shuffled returns samples whose values say when they were written, and the last value of each time.
func shuffled(rng *rand.Rand, n int, span uint64) (Samples, map[int64]float64) {
	s, last := Samples{Type: chunkenc.ValFloat}, map[int64]float64{}
	for i := range n {
		t := int64(rng.Uint64N(span)) - 100
		s.Times, s.Starts, s.Floats = append(s.Times, t), append(s.Starts, t-1), append(s.Floats, float64(i))
		last[t] = float64(i)
	}
	return s, last
}

func requireLastWrites(t *testing.T, want map[int64]float64, got *Samples) {
	t.Helper()
	require.Equal(t, slices.Sorted(maps.Keys(want)), got.Times)
	for i, at := range got.Times {
		if got.Floats[i] != want[at] || got.Starts[i] != at-1 {
			t.Fatalf("at %d: got %v from %d, want %v", at, got.Floats[i], got.Starts[i], want[at])
		}
	}
}

func TestSortKeepsTheLastWrite(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 2, radixFrom - 1, radixFrom, 5000} {
		for _, span := range []uint64{1, 300, 1 << 40, 1<<64 - 1} {
			s, want := shuffled(rng, n, span)
			s.Sort()
			requireLastWrites(t, want, &s)
		}
	}
}

func sortedSpans(s *Samples, size int) (spans []Span) {
	for from := 0; from < s.Len(); from += size {
		part := s.Slice(from, min(from+size, s.Len()))
		part.Sort()
		half := part.Len() / 2
		spans = append(spans, Span{List(part.Slice(0, half), part.Slice(half, part.Len())), part.Times[0], part.Times[part.Len()-1]})
	}
	return spans
}

func drained(tb testing.TB, src Source) *Samples {
	tb.Helper()
	var all, buf Samples
	for {
		batch, err := src.Next(&buf)
		if err != nil {
			tb.Fatal(err)
		}
		if batch == nil {
			return &all
		}
		all.Append(batch)
	}
}

func TestMergeOfManySpansKeepsTheLastWrite(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for _, size := range []int{1, 7, 128, 2000} {
		for _, span := range []uint64{5, 300, 100_000} {
			s, want := shuffled(rng, 5000, span)
			requireLastWrites(t, want, drained(t, Merge(sortedSpans(&s, size)...)))
		}
	}
}

// BenchmarkMerge has spans that all overlap. The time of a sample should follow the logarithm of their number.
func BenchmarkMerge(b *testing.B) {
	for _, spans := range []int{20, 200, 2000} {
		b.Run(fmt.Sprint(spans, " spans"), func(b *testing.B) {
			s, _ := shuffled(rand.New(rand.NewPCG(1, 1)), 128*spans, 1<<40)
			for b.Loop() {
				drained(b, Merge(sortedSpans(&s, 128)...))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*s.Len()), "ns/sample")
		})
	}
}
