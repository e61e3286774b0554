package ageing

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// drawn returns a series on the generator's times.
func (g *generator) drawn(name string, next func(row int) float64) realdata.Mixed {
	values := make([]float64, len(g.times))
	for row := range values {
		values[row] = next(row)
	}
	return floatSeries(named(name), g.times, values)
}

func TestWhatNeedsEveryDigitStaysExact(t *testing.T) {
	g := newGenerator(2, 3*oneWindow)
	now := func(row int) float64 { return float64(g.times[row])/1000 + g.Float64() }
	var id, offset float64
	in := exact(
		g.drawn("up", func(int) float64 { return float64(g.IntN(2)) }),
		g.drawn("constant_seconds", func(int) float64 { return math.Pi }),
		g.drawn("answer", func(int) float64 { return pick(g, 200.0, 201, 204, 301, 302, 401, 403, 404, 429, 500, 502, 503, 504) }),
		g.drawn("exit", func(int) float64 { return float64(g.IntN(256)) }),
		g.drawn("release", func(int) float64 { return 1 + float64(g.IntN(30))/100 }),
		g.drawn("small_bytes", func(int) float64 { return float64(g.IntN(101)) }),
		g.drawn("current_job", func(int) float64 { return float64(g.Uint32()) }),
		g.drawn("limit_bytes", func(row int) float64 {
			if row%70 == 0 {
				id = float64(g.Uint32())
			}
			return id
		}),
		g.drawn("lastCommitId", func(int) float64 {
			offset += float64(1 + g.IntN(1e6))
			return offset
		}),
		g.drawn("rare_events_total", func(row int) float64 { return float64(1e6 + 1000*(row/70) + row/70%7) }),
		g.drawn("clock_seconds", func(row int) float64 { return 1.7e9 + 15*float64(row) + g.Float64() }),
		g.drawn("clock_ns", func(row int) float64 { return math.Round(1e9 * (1.7e9 + 15*float64(row) + g.Float64())) }),
		g.drawn("backup_seconds", func(row int) float64 { return float64(min(row%500, 1)) * (1.7e9 + float64(row/3) + float64(row/3%7)/8) }),
		g.drawn("not_after_ms", func(int) float64 { return 4e12 + 1e9*g.Float64() }),
		g.drawn("never_expires_seconds", func(int) float64 { return 2.5e11 + 1e6*g.Float64() }),
	)
	for _, l := range []Level{precise, resolved, both, {0.25, 0}} {
		require.NoError(t, realdata.DiffMixed(in.series, age(t, l, in).series), l)
	}
	g.times = nil
	for row := range oneWindow {
		g.times = append(g.times, 1.7e12+15_000*int64(row))
	}
	in = exact(g.drawn("badly_named_total", now), g.drawn("badly_named_bytes", now))
	require.NoError(t, realdata.DiffMixed(in.series, age(t, both, in).series))
}

func TestQuantitiesAsLargeAsUnixTimesAreAged(t *testing.T) {
	g := newGenerator(2, oneWindow)
	for _, s := range []realdata.Mixed{
		g.drawn("node_memory_MemFree_bytes", func(int) float64 { return float64(1.5e9 + g.IntN(4e8)) }),
		g.drawn("mysql_global_status_queries", func(row int) float64 { return float64(1e5*row + g.IntN(1e5)) }),
		g.drawn("cpu_time_total", func(row int) float64 { return float64(1e9 + 1e6*row + g.IntN(1e6)) }),
	} {
		require.Less(t, age(t, both, exact(s)).size, age(t, Level{}, exact(s)).size*3/4, s.Labels)
	}
}

func TestAHeldValueOutlastsASecondResolution(t *testing.T) {
	const hour = 12 * fiveMinutes
	g := &generator{Rand: newGenerator(3, 0).Rand}
	for row := range 4000 {
		g.times = append(g.times, 1+60_000*int64(row))
	}
	in := exact(g.drawn("gauge_seconds", func(row int) float64 {
		if 100 <= row && row < 110 {
			return 0.5
		}
		return g.Float64()
	}))
	first := age(t, Level{Resolution: hour}, in)
	second := age(t, Level{Resolution: 4 * hour}, first)
	require.Less(t, second.size, first.size, "levels are not held values")
	c := columnsOf(t, in, second)[0]
	require.Equal(t, c.exact[100:110], c.aged[100:110])
}
