package summary

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// counter has a sample every so many milliseconds, and one reset.
func counter(intervals int, every int64) *chunk.Samples {
	rng, s, v := rand.New(rand.NewPCG(1, 1)), &chunk.Samples{Type: chunkenc.ValFloat}, 0.0
	for t := int64(3000); t < int64(intervals)*Interval; t += every {
		v += float64(rng.IntN(100)) / 100
		if len(s.Times) == 1000 {
			v = 0
		}
		s.Times, s.Floats = append(s.Times, t+rng.Int64N(5)), append(s.Floats, v)
	}
	return s
}

// histograms has so many buckets, which all follow a counter.
func histograms(intervals, buckets int) *chunk.Samples {
	s := counter(intervals, 120_000)
	s.Type, s.Floats = chunkenc.ValFloatHistogram, nil
	for i := range s.Times {
		s.FloatHistograms = append(s.FloatHistograms, &histogram.FloatHistogram{
			Count: float64(i * buckets), PositiveSpans: []histogram.Span{{Length: uint32(buckets)}}, PositiveBuckets: slices.Repeat([]float64{float64(i)}, buckets),
		})
	}
	return s
}

func TestHistogramsPastTheBoundGetNoSummary(t *testing.T) {
	const buckets = 1 << 14
	var b Builder
	s := histograms(1, buckets)
	for i := range maxLineValues / buckets {
		require.False(t, b.unfit && i < minIntervals)
		b.Add(s)
		for at := range s.Times {
			s.Times[at] += Interval
		}
		s.FloatHistograms = slices.Repeat(s.FloatHistograms[s.Len()-1:], s.Len())
	}
	require.False(t, b.Finish())
	b.Reset()
	b.Add(histograms(minIntervals, 3))
	require.True(t, b.Finish())
}

func encoded(tb testing.TB, s *chunk.Samples) (frame, record []byte) {
	var b Builder
	b.Add(s)
	require.True(tb, b.Finish())
	_, encode := b.Frame()
	return encode(), b.Encode("x", nil).AppendTo(nil)
}

func TestGrafanasWindowsNeedNoChunks(t *testing.T) {
	for _, every := range []int64{5000, 10_000, 15_000, 30_000, 60_000} {
		s := counter(100, every)
		storedFrame, storedRecord := encoded(t, s)
		frame, err := DecodeFrame(storedFrame)
		require.NoError(t, err)
		for _, length := range []int64{Interval, Interval + every, Interval + 15_000, Interval + 30_000, 4*Interval + 60_000, 60_000, 300_000, 48 * Interval} {
			windows := Windows{FirstEnd: 50 * Interval, Step: 2 * Interval, Length: length, Count: 25}
			require.True(t, windows.Suit(NeedEdges))
			var record Record
			var out Thinned
			useful, err := record.Decode(storedRecord, NewPlan(frame, windows, NeedEdges))
			require.NoError(t, err)
			require.True(t, useful)
			covered, found := record.Run(timespan.Of(0, 100*Interval), &out)
			mint, maxt := windows.Span()
			require.True(t, found && covered.Min <= mint && maxt <= covered.Max, "every %d ms, windows of %d ms", every, length)
			base, _ := slices.BinarySearch(s.Times, out.Times[0])
			for i, rank := range out.Ranks {
				require.Equal(t, []any{s.Times[base+int(rank)], s.Floats[base+int(rank)]}, []any{out.Times[i], out.Values[i]})
			}
			for i := range windows.Count {
				window := s.Between(windows.Start(i)+1, windows.End(i))
				require.Subset(t, out.Times, []int64{window.Times[0], window.Times[window.Len()-1]})
			}
		}
	}
}

func TestSeriesThatGetNoSummary(t *testing.T) {
	for name, s := range map[string]*chunk.Samples{
		"short": counter(minIntervals-2, 15_000), "sparse": counter(100, 300_000), "too long": counter(maxIntervals+1, 150_000),
		"at the end of time": {Type: chunkenc.ValFloat, Times: []int64{1<<63 - 1}, Floats: []float64{1}},
	} {
		var b Builder
		b.Add(s)
		require.False(t, b.Finish(), name)
		b.Reset()
		b.Add(counter(minIntervals, 15_000))
		require.True(t, b.Finish(), "after one that is %s", name)
	}
}

func readAnyhow(storedFrame, storedRecord []byte) {
	frame, err := DecodeFrame(storedFrame)
	if err != nil {
		return
	}
	for need := NeedLast; need <= NeedSum; need++ {
		var record Record
		length := int64(Interval)
		if !need.folds() {
			length += 60_000
		}
		useful, err := record.Decode(storedRecord, NewPlan(frame, Windows{Interval, Interval, length, 40}, need))
		for within := timespan.Of(0, MaxTime); useful && err == nil; {
			var covered timespan.Span
			covered, useful = record.Run(within, new(Thinned))
			within.Min = covered.Max + 1
		}
	}
}

// FuzzDecode checks that no bytes cause a panic or an endless loop.
func FuzzDecode(f *testing.F) {
	frame, record := encoded(f, counter(30, 15_000))
	nativeFrame, nativeRecord := encoded(f, histograms(30, 3))
	rng := rand.New(rand.NewPCG(2, 2))
	flipped := func(b []byte) []byte {
		b = slices.Clone(b)
		b[rng.IntN(len(b))] ^= 1 << rng.IntN(8)
		return b
	}
	for range 300 {
		f.Add(flipped(frame), record)
		f.Add(frame, flipped(record))
		f.Add(nativeFrame, flipped(nativeRecord))
	}
	f.Fuzz(func(_ *testing.T, frame, record []byte) { readAnyhow(frame, record) })
}
