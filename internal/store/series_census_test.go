package store

import (
	"fmt"
	"sync"
	"testing"

	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func openLimitedBy(t *testing.T, clock *fakeTime, limits LimitBy) *Store {
	options := clock.options(simfs.New())
	options.MaxSeriesBy = limits
	return mustOpen(t, testDir, options)
}

// offer sends some series of a job in one request, and returns how many were taken and the last refusal.
func offer(t *testing.T, s *Store, job string, from, to int) (taken int, refusal error) {
	appender := s.AppenderV2(t.Context())
	for i := from; i < to; i++ {
		_, err := appender.Append(0, metric("m", "job", job, "n", fmt.Sprint(i)), 0, epoch, 1, nil, nil, storage.AppendV2Options{})
		if err != nil {
			refusal = err
		} else {
			taken++
		}
	}
	if err := appender.Commit(); err != nil {
		t.Error(err)
	}
	return taken, refusal
}

func TestEachValueHasItsOwnLimit(t *testing.T) {
	s := openLimitedBy(t, newFakeTime(), LimitBy{Label: "job", Each: 30, Overrides: map[string]int{"large": 50, "free": 0}})
	for job, want := range map[string]int{"flood": 30, "large": 50, "free": 100, "": 30} {
		for range 2 { // known series are never refused
			taken, refusal := offer(t, s, job, 0, 100)
			require.Equal(t, want, taken, job)
			if want < 100 {
				require.Equal(t, validate.SeriesLimit, validate.ReasonOf(refusal))
				require.ErrorContains(t, refusal, fmt.Sprintf("job=%q is at its limit of %d active series (limits.max_series_by)", job, want))
			}
			require.NoError(t, s.Flush(t.Context()))
		}
	}
	taken, _ := offer(t, s, "innocent", 0, 29)
	require.Equal(t, 29, taken)
	full, count := s.FullValues(2)
	require.Equal(t, []FullValue{{"job", "large", 50, 50}, {"job", "", 30, 30}}, full)
	require.Equal(t, 3, count)
}

func TestLimitByLabelFollowsAReload(t *testing.T) {
	s := openLimitedBy(t, newFakeTime(), LimitBy{})
	_, _ = offer(t, s, "flood", 0, 100)
	s.Apply(Settings{MaxSeriesBy: LimitBy{Label: "job", Each: 30}})
	taken, _ := offer(t, s, "flood", 0, 200)
	require.Equal(t, 100, taken, "what is there stays")
	s.Apply(Settings{MaxSeriesBy: LimitBy{Label: "n", Each: 1}})
	taken, _ = offer(t, s, "other", 0, 200)
	require.Equal(t, 100, taken)
}

func TestRefusalByTheTotalNamesTheLargestJob(t *testing.T) {
	s := openLimited(t, newFakeTime(), 100)
	_, _ = offer(t, s, "small", 0, 10)
	_, _ = offer(t, s, "flood", 0, 500)
	_, refusal := offer(t, s, "innocent", 0, 1)
	require.ErrorContains(t, refusal, `job="flood" has the most, 90, and limits.max_series_by can bound each job`)
}

func TestConcurrentRequestsFillEachValueExactly(t *testing.T) {
	s := openLimitedBy(t, newFakeTime(), LimitBy{Label: "job", Each: 100})
	var senders sync.WaitGroup
	for sender := range 8 {
		senders.Go(func() {
			for from := 0; from < 200; from += 10 {
				_, _ = offer(t, s, fmt.Sprint(sender%2), from+sender*30, from+sender*30+10)
			}
		})
	}
	senders.Wait()
	full, _ := s.FullValues(5)
	require.Equal(t, []FullValue{{"job", "0", 100, 100}, {"job", "1", 100, 100}}, full)
	require.Equal(t, 200, s.Stats().ActiveSeries)
}

func TestIdleSeriesOfASmallJobMakeRoom(t *testing.T) {
	clock := newFakeTime()
	s := openLimitedBy(t, clock, LimitBy{Label: "job", Each: 10, Overrides: map[string]int{"large": 0}})
	_, _ = offer(t, s, "small", 0, 10)
	for range 2 {
		_, _ = offer(t, s, "large", 0, 1000)
		clock.pass(11 * 60_000)
		require.NoError(t, s.Flush(t.Context()))
	}
	taken, _ := offer(t, s, "small", 10, 30)
	require.Equal(t, 10, taken)
}

func TestValuesWithoutSeriesTakeNoMemory(t *testing.T) {
	s := openLimitedBy(t, newFakeTime(), LimitBy{})
	s.Apply(Settings{MaxSeries: 100, MaxSeriesBy: LimitBy{Label: "n", Each: 1}})
	given := s.AppenderV2(t.Context())
	_, err := given.Append(0, metric("m", "n", "given up"), 0, epoch, 1, nil, nil, storage.AppendV2Options{})
	require.NoError(t, err)
	require.NoError(t, given.Rollback())
	_, _ = offer(t, s, "flood", 0, 10_000)
	full, count := s.FullValues(20)
	require.Equal(t, []int{20, 100}, []int{len(full), count})
	require.Len(t, s.limit.census.byValue, 100)
}
