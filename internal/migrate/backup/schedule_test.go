package backup

import (
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
)

// schedule starts one as a new process does, and returns a reader of its metrics.
func (f *fixture) schedule(interval time.Duration) (*Schedule, func(name string) float64) {
	registry := prometheus.NewRegistry()
	s := NewSchedule(log.NewNopLogger(), registry)
	f.Cleanup(s.Close)
	s.Apply(Plan{ID: "plan", Place: f.place(), Interval: interval, Options: Options{Keep: Keep{Count: 2}}}, Local(f.db), f.db.Books().Manifest().StoreID)
	return s, func(name string) float64 {
		families, _ := registry.Gather()
		for _, family := range families {
			if family.GetName() == "dexor_backup_"+name {
				return family.GetMetric()[0].GetGauge().GetValue() + family.GetMetric()[0].GetCounter().GetValue()
			}
		}
		return -1
	}
}

func (f *fixture) await(condition func() bool) {
	f.Helper()
	require.Eventually(f, condition, time.Minute, 5*time.Millisecond)
}

func TestScheduleOutlivesARestart(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	for range 2 {
		s, metric := f.schedule(day)
		f.await(func() bool { return metric("last_success_timestamp_seconds") > 0 })
		s.Close()
		require.Equal(t, []int{1}, f.whole())
		require.Equal(t, float64(f.latest().Time.UnixMilli())/1000, metric("last_success_timestamp_seconds"))
		require.Equal(t, day.Seconds(), metric("interval_seconds"))
	}
}

func TestScheduleRepeatsPrunesAndRecovers(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	f.now = time.Now().AddDate(10, 0, 0)
	f.backUp(Options{})
	f.objects.SetHook(func(simbucket.Op) error { return errDown })
	s, metric := f.schedule(20 * time.Millisecond)
	f.await(func() bool { return metric("failures_total") > 1 })
	require.Contains(t, s.Notices()[0], "no whole one is known")
	require.Zero(t, metric("last_success_timestamp_seconds"))
	f.objects.SetHook(nil)
	f.await(func() bool { last := s.current().last; return last != nil && last.Number > 4 })
	require.Empty(t, s.Notices())
	s.Apply(Plan{}, nil, 0)
	require.Zero(t, metric("interval_seconds"))
	require.LessOrEqual(t, len(f.whole()), 3)
}

func TestAFailedPruneStaysAFailureUntilItIsMadeUp(t *testing.T) {
	f, _ := withBackups(t, 2)
	f.objects.SetHook(func(op simbucket.Op) error {
		if op.Kind == "delete" {
			return errDown
		}
		return nil
	})
	s, plan := NewSchedule(log.NewNopLogger(), nil), Plan{Place: f.place(), Interval: time.Hour, Options: Options{Keep: Keep{Count: 1}}}
	round := func() error {
		_, err := s.backUpIfDue(t.Context(), plan, Local(f.db), f.db.Books().Manifest().StoreID)
		return err
	}
	require.ErrorIs(t, round(), errDown)
	require.ErrorIs(t, round(), errDown)
	f.objects.SetHook(nil)
	require.NoError(t, round())
	require.Equal(t, []int{3}, f.whole())
}
