package store

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// duringJobs calls do whenever a block is begun, but for those that do begins itself.
func (n *node) duringJobs(do func()) {
	inHook := false
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if !inHook && op.Kind == "create" && strings.HasSuffix(op.Path, ".block.new.tmp") {
			inHook = true
			defer func() { inHook = false }()
			do()
		}
		return simfs.Proceed
	})
}

func TestCallsEndBesideFasterFlushesAndAMovingClock(t *testing.T) {
	for name, call := range map[string]func(*Store, context.Context) error{"merge": (*Store).Merge, "compact": (*Store).Compact, "clean": (*Store).CleanTombstones} {
		n := newNode(t, Settings{Retention: retention.Lifecycle{Age: 10 * time.Hour}})
		for i := range int64(2) {
			n.flush(ramp(metric("a"), n.clock.wall.Load()-10*hour+i*hour, 1000, 3600, 0)...)
		}
		n.clock.pass(60_000)
		jobs := 0
		n.duringJobs(func() {
			jobs++
			require.Less(t, jobs, 10, name)
			n.clock.pass(5000)
			n.advanceClock()
			if len(n.catalog.Current().Heads) == 1 { // not within the call's own flush
				n.flush(ramp(metric("a"), n.clock.wall.Load(), 1, 1, 0)...)
			}
		})
		require.NoError(t, call(n.Store, t.Context()), name)
		require.Equal(t, 1, jobs, name)
	}
}

func TestCallThatWaitsCanBeCancelled(t *testing.T) {
	n := newNode(t, Settings{})
	for i := range int64(4) {
		n.flush(ramp(metric("a"), epoch+i*hour, 1000, 10, 0)...)
	}
	giveUp := func(call func(context.Context) error) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		require.ErrorIs(t, call(ctx), context.DeadlineExceeded)
	}
	n.duringJobs(func() { giveUp(n.Compact) })
	require.NoError(t, n.compactor.KeepUp(t.Context(), plan.Merging))
	n.duringJobs(func() { giveUp(n.Flush) })
	n.flush(ramp(metric("a"), epoch+5*hour, 1000, 10, 0)...)
	n.requireAll()
}

func TestPanicFailsOneCallAndReleasesWhatItHolds(t *testing.T) {
	for name, call := range map[string]func(*node) error{
		"a job":   func(n *node) error { return n.compactor.Reach(t.Context(), plan.AllLanes, plan.AllLanes) },
		"a flush": func(n *node) error { return n.Compact(t.Context()) },
		"a write": func(n *node) error { return write(n, ramp(metric("a"), epoch, 1, 1, 0)...) },
	} {
		n := newNode(t, Settings{})
		for i := range int64(2) {
			n.flush(ramp(metric("a"), epoch+i*hour, 1000, 10, 0)...)
		}
		n.write(ramp(metric("b"), epoch, 1000, 10, 0)...)
		n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
			if op.Kind == "write" {
				n.fs.SetHook(nil)
				panic("a fault of ours")
			}
			return simfs.Proceed
		})
		require.ErrorContains(t, call(n), "a fault of ours", name)
		n.write(ramp(metric("c"), epoch, 1000, 10, 0)...)
		n.restart()
		require.NoError(t, n.Compact(t.Context()), name)
		require.Len(t, n.Stats().Blocks, 1, name)
		n.requireAll()
	}
}

func TestCallWithinGracesLeavesThem(t *testing.T) {
	n := withHistory(t)
	n.retain(slips["minutes for months"])
	require.NoError(t, n.CompactWithinGraces(t.Context()))
	require.NoError(t, n.CleanWithinGraces(t.Context()))
	n.retain(retention.Lifecycle{})
	n.requireAll()
}

var roundAfterAWeek = retention.Lifecycle{Ageing: []retention.AgeingRule{{After: week, Precision: 0.05}}}

func exactFor(job string) retention.Lifecycle {
	return retention.Lifecycle{Ageing: append([]retention.AgeingRule{{Matchers: []*labels.Matcher{equal("job", job)}, Exact: true}}, roundAfterAWeek.Ageing...)}
}

func TestBlocksOfOneKeyBeyondTheBoundAreMergedAndAged(t *testing.T) {
	n, rng := newNode(t, Settings{MaxBlockBytes: 1000, Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
	for i := range int64(3) {
		n.flush(noise(rng, metric("a"), epoch-10*day+i*100_000, 500)...)
	}
	require.NoError(t, n.Compact(t.Context()))
	require.Len(t, n.Stats().Blocks, 1)
	require.EqualValues(t, 700, storedSamples(n.Store))
	require.Error(t, n.model.diff(mustRead(t, n.Store)))

	n.flush(fleet(rng, 50, epoch-10*day)...)
	require.NoError(t, n.Compact(t.Context()))
	require.Greater(t, len(n.Stats().Blocks), 2, "with more keys it is cut again")
}

func TestAgeingJobIsThrownAwayIfAnExactRuleComesFirst(t *testing.T) {
	n, rng := newNode(t, Settings{Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
	n.flush(noise(rng, metric("load", "job", "billing"), epoch-10*day, 2000)...)
	jobs := 0
	n.duringJobs(func() {
		jobs++
		n.retain(exactFor("billing"))
	})
	n.pass(1)
	require.Equal(t, 1, jobs)
	require.Len(t, filesOf(t, n.fs, testDir, ""), 2, "the manifest and the old block")
	n.requireAll()
}

func TestHistoryHasAGraceFromItsArrival(t *testing.T) {
	for name, arrive := range map[string]func(*node, ...sample){
		"import":   func(n *node, samples ...sample) { n.importAll(ImportOptions{}, samples...) },
		"backfill": (*node).flush,
	} {
		n, rng := newNode(t, Settings{Grace: grace, Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
		n.flush(noise(rng, metric("load", "job", "old"), epoch-10*day, 2000)...)
		n.pass(30 * day)
		n.model = mustRead(t, n.Store)
		require.Empty(t, n.Notices(), name)

		due := n.clock.wall.Load() + grace.Milliseconds()
		arrive(n, slices.Concat(noise(rng, metric("load", "job", "billing"), epoch-10*day, 2000), noise(rng, metric("load", "job", "api"), epoch-10*day, 2000))...)
		n.pass(grace.Milliseconds() - hour)
		n.restart()
		require.NoError(t, n.CompactWithinGraces(t.Context()))
		require.NoError(t, n.model.diff(mustRead(t, n.Store)), name)
		require.Contains(t, n.Notices()[0], catalog.FormatTime(due), name)
		require.Contains(t, n.log.String(), "add an exact rule", name)
		require.EqualValues(t, due/1000, n.gauge("dexor_pending_removal_timestamp_seconds"), name)

		n.retain(exactFor("billing"))
		n.pass(8 * day)
		got := mustRead(t, n.Store)
		isAPI := selects(math.MinInt64, math.MaxInt64, equal("job", "api"))
		require.NoError(t, n.model.without(isAPI).diff(got.without(isAPI)), name)
		require.Error(t, n.model.diff(got), name)
		require.Empty(t, n.Notices(), name)
	}
}

func TestTrickleOfLateSamplesHoldsUpNeitherAgeingNorMerges(t *testing.T) {
	n, rng := newNode(t, Settings{Grace: grace, Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
	series := metric("load")
	n.flush(noise(rng, series, epoch-10*day, 20_000)...)
	for i := range int64(100) {
		n.flush(ramp(metric("late"), epoch-10*day+i*1000, 1, 1, 0)...)
		n.pass(hour)
		require.Less(t, len(n.Stats().Blocks), 30)
		first, last := changed(n.model, mustRead(t, n.Store), series)
		require.True(t, i >= 23 || first > last, "aged in its grace")
		require.True(t, i < 32 || first < last, "not aged after %d hours", i)
	}
}

func TestAgeingKeepsItsProgressAcrossStops(t *testing.T) {
	n, rng := newNode(t, Settings{MaxAgeSamples: 3000, Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
	for target := range 20 {
		n.write(noise(rng, metric("load", "instance", fmt.Sprint(target)), epoch-10*day, 1000)...)
	}
	n.flush()
	agedSeries := func() (count int) {
		got := mustRead(t, n.Store)
		for name, series := range n.model {
			if (contents{name: series}).diff(contents{name: got[name]}) != nil {
				count++
			}
		}
		return count
	}
	for before := 0; before < 20; {
		ctx, stop := context.WithCancel(t.Context())
		jobs := 0
		n.duringJobs(func() {
			if jobs++; jobs == 2 {
				stop()
			}
		})
		_ = n.Maintain(ctx) // it is stopped, unless this was the last part
		stop()
		n.fs = n.fs.Crash(rng, 0.5, 0.5)
		n.start()
		after := agedSeries()
		require.Contains(t, []int{1, 2, 3}, after-before)
		before = after
	}
	aged := mustRead(t, n.Store)
	n.pass(day)
	require.Len(t, n.Stats().Blocks, 1, "the parts are joined again")
	require.NoError(t, aged.diff(mustRead(t, n.Store)))
}

func TestExactSamplesInTimeThatARemovedRuleHasAgedStayExact(t *testing.T) {
	n, rng := newNode(t, Settings{Retention: roundAfterAWeek}), rand.New(rand.NewPCG(1, 1))
	counter := noise(rng, metric("work_total"), epoch-10*day, 2000)
	for i := 1; i < len(counter); i++ {
		counter[i].v += counter[i-1].v
	}
	n.flush(counter...)
	n.pass(1)
	require.Error(t, n.model.diff(mustRead(t, n.Store)))

	n.retain(retention.Lifecycle{})
	n.importAll(ImportOptions{}, counter...)
	require.NoError(t, n.Compact(t.Context()))
	// Aged samples would give way to this one.
	n.flush(sample{series: metric("work_total"), t: counter[1000].t + 1, v: counter[999].v})
	require.NoError(t, n.model.diff(mustRead(t, n.Store)))
	require.NoError(t, n.Compact(t.Context()))
	require.NoError(t, n.model.diff(mustRead(t, n.Store)))
}
