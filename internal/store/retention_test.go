package store

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const week = 7 * 24 * time.Hour

func storedSamples(s *Store) (n int64) {
	for _, b := range s.Stats().Blocks {
		n += b.Samples
	}
	return n
}

func TestRetentionByAgeAndRule(t *testing.T) {
	clock, model := newFakeTime(), contents{}
	options := clock.options(simfs.New())
	options.Retention = retention.Lifecycle{Age: 4 * week, Rules: []retention.Rule{
		{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: week},
		{Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchRegexp, "__name__", "slo:.*")}, Age: 520 * week},
	}}
	s := mustOpen(t, testDir, options)
	for range 100 {
		for _, series := range []labels.Labels{metric("up"), metric("slo:x", "job", "debug"), metric("slo:x")} {
			mustWrite(t, s, model, ramp(series, clock.wall.Load(), hour, 24, 0)...)
		}
		clock.pass(day)
		require.NoError(t, s.Maintain(t.Context()))
	}
	got, _, err := readAll(s)
	require.NoError(t, err)
	require.Len(t, got[metric("up").String()], 28*24)
	require.Len(t, got[metric("slo:x", "job", "debug").String()], 7*24, "the first rule that matches counts")
	require.Len(t, got[metric("slo:x").String()], 100*24)
	const visible = (28 + 7 + 100) * 24
	require.LessOrEqual(t, storedSamples(s), int64(visible+2*7*24), "background work frees the disk, at most a week late")
	require.NoError(t, s.Compact(t.Context()))
	require.EqualValues(t, visible, storedSamples(s))
}

func TestWrongTimeExpiresNothing(t *testing.T) {
	fs, clock, model := simfs.New(), newFakeTime(), contents{}
	open := func() *Store {
		options := clock.options(fs)
		options.Retention.Age = week
		return mustOpen(t, testDir, options)
	}
	s := open()
	mustWrite(t, s, model, ramp(metric("good"), epoch, hour, 24, 0)...)
	mustWrite(t, s, model, ramp(metric("wrong"), epoch+3650*day, 1, 1, 0)...)
	require.NoError(t, s.Compact(t.Context()))
	requireContents(t, model, s)

	// The clock jumps a year ahead for some hours, through a restart, and the sender's with it.
	clock.wall.Add(365 * day)
	for range 2 {
		for range 5 {
			clock.pass(hour)
			mustWrite(t, s, model, ramp(metric("wrong"), clock.wall.Load(), 1, 1, 0)...)
			require.NoError(t, s.Compact(t.Context()))
		}
		requireContents(t, model, s)
		require.NoError(t, s.Close())
		s = open()
	}
	// With only the server's clock wrong, no wait makes it count.
	for range 48 {
		clock.pass(hour)
		mustWrite(t, s, model, ramp(metric("good"), clock.wall.Load()-365*day, 1, 1, 0)...)
		require.NoError(t, s.Maintain(t.Context()))
	}
	clock.wall.Add(-365 * day)
	require.NoError(t, s.Compact(t.Context()))
	requireContents(t, model, s)
}

func TestRetentionCatchesUpAfterDowntime(t *testing.T) {
	fs, clock := simfs.New(), newFakeTime()
	s := mustOpen(t, testDir, clock.options(fs))
	require.NoError(t, errors.Join(write(s, ramp(metric("old"), epoch, hour, 24, 0)...), s.Close()))
	clock.pass(30 * day)
	options := clock.options(fs)
	options.Retention.Age = week
	s, model := mustOpen(t, testDir, options), contents{}
	for range retention.Probation/time.Hour + 1 {
		clock.pass(hour)
		mustWrite(t, s, model, ramp(metric("new"), clock.wall.Load(), 1, 1, 0)...)
		require.NoError(t, s.Maintain(t.Context()))
	}
	requireContents(t, model, s)
}

func TestRetentionBySizeDropsTheOldestTime(t *testing.T) {
	clock, model, rng := newFakeTime(), contents{}, rand.New(rand.NewPCG(1, 1))
	options := clock.options(simfs.New())
	options.Retention.Size = 100_000
	s := mustOpen(t, testDir, options)
	mustWrite(t, s, model, ramp(metric("wrong"), epoch+3650*day, 1, 1, 0)...)
	for range 100 {
		mustWrite(t, s, model, noise(rng, metric("a"), clock.wall.Load(), 300)...)
		clock.pass(2 * hour)
		require.NoError(t, s.Maintain(t.Context()))
	}
	var size int64
	for _, b := range s.Stats().Blocks {
		size += b.Size
	}
	require.InDelta(t, 92_000, size, 8000)
	requireContents(t, model.filter(selects(s.Stats().MinTime, math.MaxInt64)), s)
	require.Less(t, s.Stats().MinTime, clock.wall.Load()-2*day)
}

func TestDeletedDataLeavesTheDisk(t *testing.T) {
	fs, model := simfs.New(), contents{}
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	mustWrite(t, s, model, ramp(metric("kept"), epoch, 1000, 10, 0)...)
	require.NoError(t, write(s, ramp(metric("doomed", "user", "xq7"), epoch, 1000, 10, 0)...))
	onDisk := func() (text string) {
		for _, path := range filesOf(t, fs, testDir, manifest.KindBlock) {
			stored, err := vfs.ReadFile(fs, path)
			require.NoError(t, err)
			text += string(stored)
		}
		return text
	}
	require.NoError(t, s.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("user", "xq7")))
	q, err := s.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	names, _, err := q.LabelNames(t.Context(), nil)
	require.NoError(t, errors.Join(err, q.Close()))
	require.Equal(t, []string{"__name__"}, names, "hidden at once from look-ups too")
	require.Contains(t, onDisk(), "xq7")
	require.NoError(t, s.CleanTombstones(t.Context()))
	require.NotContains(t, onDisk(), "xq7")
	require.Len(t, filesOf(t, fs, testDir, ""), 2)
	requireContents(t, model, s)
}

func TestDeleteDuringAMergeHolds(t *testing.T) {
	fs, model := simfs.New(), contents{}
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	for _, name := range []string{"a", "b"} {
		mustWrite(t, s, model, ramp(metric(name), epoch, 1000, 10, 0)...)
		require.NoError(t, s.Flush(t.Context()))
	}
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "rename" { // of the merged block, which has all of a
			fs.SetHook(nil)
			require.NoError(t, s.Delete(t.Context(), epoch, epoch+5000, equal("__name__", "a")))
			model = model.without(selects(epoch, epoch+5000, equal("__name__", "a")))
			mustWrite(t, s, model, ramp(metric("a"), epoch, 1000, 2, 7)...)
			require.NoError(t, s.Flush(t.Context()))
		}
		return simfs.Proceed
	})
	require.NoError(t, s.compactor.Reach(t.Context(), plan.Merging, plan.Merging))
	require.Len(t, model[metric("a").String()], 6)
	requireContents(t, model, s)
}

func TestDeletesWithAndWithoutAnEndMayOverlap(t *testing.T) {
	n := newNode(t, Settings{})
	n.flush(ramp(metric("a"), epoch, 1000, 100, 0)...)
	for _, gone := range []timespan.Span{timespan.Of(epoch+10_000, epoch+20_000), timespan.Of(epoch+40_000, epoch+50_000), timespan.After(epoch + 45_000), timespan.Before(epoch + 12_000)} {
		require.NoError(t, n.Delete(t.Context(), gone.Min, gone.Max, equal("__name__", "a")))
		n.model = n.model.without(selects(gone.Min, gone.Max))
		n.requireAll()
	}
	n.restart()
	require.NoError(t, n.Compact(t.Context()))
	n.requireAll()
	require.EqualValues(t, 19, storedSamples(n.Store))
}
