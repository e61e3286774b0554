package store

import (
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestStoredTimes(t *testing.T) {
	s, series := mustOpen(t, testDir, newFakeTime().options(simfs.New())), metric("m")
	require.NoError(t, write(s, ramp(series, 10, 10, 4, 0)...))
	require.NoError(t, write(s, sample{series: series, t: 25, v: math.Float64frombits(value.StaleNaN)}, sample{series: metric("m", "A", "more"), t: 21}))
	timesFrom := func(mint int64, most int) []int64 {
		appender := s.newAppender()
		defer appender.finish()
		times, err := appender.StoredTimes(t.Context(), index.AppendKey(nil, series), mint, make([]int64, most))
		require.NoError(t, err)
		return times
	}
	for range 2 { // in the head, and then in a block
		require.Equal(t, []int64{20, 30, 40}, timesFrom(11, 9))
		require.Equal(t, []int64{10, 20}, timesFrom(0, 2))
		require.Empty(t, timesFrom(41, 9))
		require.NoError(t, s.Flush(t.Context()))
	}
	require.NoError(t, write(s, sample{series: series, t: 35}))
	require.Equal(t, []int64{30, 35, 40}, timesFrom(30, 9))
}
