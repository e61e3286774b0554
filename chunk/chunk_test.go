package chunk_test

import (
	"flag"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

type point struct {
	st, t int64
	bits  uint64
}

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line can still override it
	m.Run()
}

func drain(t require.TestingT, it chunkenc.Iterator) (points []point) {
	for it.Next() == chunkenc.ValFloat {
		at, v := it.At()
		points = append(points, point{it.AtST(), at, math.Float64bits(v)})
	}
	require.NoError(t, it.Err())
	require.Equal(t, chunkenc.ValNone, it.Seek(math.MinInt64), "it stays exhausted")
	return points
}

func fill(t *rapid.T, c *chunk.Open, last map[int64]point) {
	for range rapid.IntRange(1, 60).Draw(t, "samples") {
		p := point{rapid.SampledFrom([]int64{0, 0, -7}).Draw(t, "st"), rapid.Int64Range(-40, 40).Draw(t, "t"), rapid.Uint64().Draw(t, "bits")}
		c.Append(p.st, p.t, math.Float64frombits(p.bits))
		last[p.t] = p
	}
}

func inOrder(last map[int64]point) (points []point) {
	for _, t := range slices.Sorted(maps.Keys(last)) {
		points = append(points, last[t])
	}
	return points
}

func TestOpenAndSealedKeepTheLastWrite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var open, reopened chunk.Open
		last := map[int64]point{}
		fill(t, &open, last)
		snapshot, before := open.Iterator(nil), inOrder(last)
		reopened.Reset(open.Bytes())
		fill(t, &open, last)
		require.Equal(t, before, drain(t, snapshot), "later appends do not show")
		require.Equal(t, before, drain(t, reopened.Iterator(snapshot)))

		var samples chunk.Samples
		require.NoError(t, open.Decode(&samples))
		sealed, err := chunk.Seal(&samples)
		require.NoError(t, err)
		require.Len(t, last, sealed.NumSamples())
		require.Equal(t, inOrder(last), drain(t, sealed.Iterator(nil)))
	})
}

func TestMergeAndSeek(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chunks, last := make([]chunk.Open, rapid.IntRange(1, 5).Draw(t, "chunks")), map[int64]point{}
		for i := range chunks {
			fill(t, &chunks[i], last)
		}
		merged := func() chunkenc.Iterator {
			var spans []chunk.Span
			for i := range chunks {
				spans = append(spans, chunks[i].Span())
			}
			return chunk.NewIterator(chunk.Merge(spans...), nil)
		}
		want := inOrder(last)
		require.Equal(t, want, drain(t, merged()))
		it := merged()
		for _, target := range rapid.SliceOfN(rapid.Int64Range(-45, 45), 1, 6).Draw(t, "targets") {
			for len(want) > 0 && want[0].t < target {
				want = want[1:]
			}
			if typ := it.Seek(target); len(want) == 0 {
				require.Equal(t, chunkenc.ValNone, typ)
			} else {
				require.Equal(t, want[0].t, it.AtT(), "Seek never goes back")
			}
		}
	})
}

func histogramChunks(tb testing.TB) (ints, floats *chunk.Open, want []*histogram.Histogram) {
	tb.Helper()
	ints, floats = new(chunk.Open), new(chunk.Open)
	for i := range int64(90) {
		h := []func(int64) *histogram.Histogram{tsdbutil.GenerateTestHistogram, tsdbutil.GenerateTestGaugeHistogram, tsdbutil.GenerateTestCustomBucketsHistogram}[i/30](i)
		h.PositiveSpans[0].Offset += int32(i % 2)
		_, _, _, err := ints.AppendHistogram(nil, 5, 1000*i, h, true)
		require.NoError(tb, err)
		_, _, _, err = floats.AppendFloatHistogram(nil, 5, 1000*i, h.ToFloat(nil), true)
		require.NoError(tb, err)
		want = append(want, h)
	}
	return ints, floats, want
}

func seal(tb testing.TB, open *chunk.Open) *chunk.Sealed {
	tb.Helper()
	var samples chunk.Samples
	require.NoError(tb, open.Decode(&samples))
	sealed, err := chunk.Seal(&samples)
	require.NoError(tb, err)
	return sealed
}

func TestHistogramsKeepTheirExactLayout(t *testing.T) {
	ints, floats, want := histogramChunks(t)
	for i, c := range []chunkenc.Chunk{ints, seal(t, ints), floats, seal(t, floats)} {
		it := c.Iterator(nil)
		for _, h := range want {
			require.NotEqual(t, chunkenc.ValNone, it.Next())
			_, asFloat := it.AtFloatHistogram(nil)
			require.True(t, h.ToFloat(nil).Equals(asFloat))
			require.Equal(t, h.PositiveSpans, asFloat.PositiveSpans)
			require.Equal(t, h.CounterResetHint, asFloat.CounterResetHint)
			if require.EqualValues(t, 5, it.AtST()); i < 2 {
				_, got := it.AtHistogram(nil)
				require.Equal(t, h, got)
			}
		}
	}
	next, _, _, err := ints.AppendFloatHistogram(nil, 0, 1, want[0].ToFloat(nil), false)
	require.NoError(t, err)
	require.Equal(t, 1, next.NumSamples(), "another type starts a new chunk")
}

func TestSealRefusesDisorder(t *testing.T) {
	_, err := chunk.Seal(&chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{2, 2}, Floats: []float64{1, 2}})
	require.ErrorContains(t, err, "rising timestamps")
}

func FuzzChunks(f *testing.F) {
	ints, floats, _ := histogramChunks(f)
	var plain chunk.Open
	for i := range int64(50) {
		plain.Append(3, i*i, float64(i)/4)
	}
	for _, open := range []*chunk.Open{ints, floats, &plain} {
		f.Add(open.Bytes())
		f.Add(seal(f, open).Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, c := range []chunkenc.Chunk{new(chunk.Open), new(chunk.Sealed)} {
			c.Reset(data)
			n := 0
			for it := c.Iterator(nil); it.Next() != chunkenc.ValNone; {
				n++
			}
			require.LessOrEqual(t, n, c.NumSamples())
		}
	})
}
