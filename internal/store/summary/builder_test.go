package summary

import (
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

func TestShortestSeriesWithASummaryHasAllItsSamplesInIt(t *testing.T) {
	const step = 15_000
	// The first sample ends an interval.
	steady := func(samples int) *chunk.Samples {
		s := &chunk.Samples{Type: chunkenc.ValFloat}
		for i := range samples {
			s.Times, s.Floats = append(s.Times, int64(i)*step), append(s.Floats, float64(i))
		}
		return s
	}
	for fine, shortest := range map[bool]int{false: (minIntervals-2)*Interval/step + 2, true: minFineSamples + 2} {
		b := Builder{Fine: fine}
		for _, samples := range []int{shortest - 1, shortest} {
			b.Reset()
			for from, all := 0, steady(samples); from < samples; from += 100 {
				b.Add(new(all.Slice(from, min(from+100, samples))))
			}
			require.Equal(t, samples == shortest, b.Finish(), "fine: %v, %d samples", fine, samples)
		}
		require.EqualValues(t, shortest, b.Samples())
	}
}
