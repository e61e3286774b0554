package store

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const grace = 24 * time.Hour

// node is a store that a test stops and starts, with settings that it changes.
type node struct {
	*Store
	t        *testing.T
	fs       *simfs.FS
	clock    *fakeTime
	wanted   Settings
	model    contents
	log      bytes.Buffer
	registry *prometheus.Registry
}

func newNode(t *testing.T, settings Settings) *node {
	n := &node{t: t, fs: simfs.New(), clock: newFakeTime(), wanted: settings, model: contents{}}
	n.start()
	return n
}

func (n *node) startOptions() Options {
	options := n.clock.options(n.fs)
	n.registry = prometheus.NewRegistry()
	options.Settings, options.Logger, options.Registerer = n.wanted, log.NewLogfmtLogger(log.NewSyncWriter(&n.log)), n.registry
	return options
}

func (n *node) start() { n.Store = mustOpen(n.t, testDir, n.startOptions()) }

func (n *node) restart() {
	require.NoError(n.t, n.Close())
	n.start()
}

func (n *node) retain(policy retention.Lifecycle) {
	n.wanted.Retention = policy
	n.Apply(n.wanted)
}

func (n *node) write(samples ...sample) { mustWrite(n.t, n.Store, n.model, samples...) }

func (n *node) flush(samples ...sample) {
	n.write(samples...)
	require.NoError(n.t, n.Flush(n.t.Context()))
}

func (n *node) pass(milliseconds int64) {
	n.clock.pass(milliseconds)
	require.NoError(n.t, n.Maintain(n.t.Context()))
}

func (n *node) requireAll() { requireContents(n.t, n.model, n.Store) }

func (n *node) gauge(name string) float64 {
	families, err := n.registry.Gather()
	require.NoError(n.t, err)
	for _, family := range families {
		if family.GetName() == name {
			return family.GetMetric()[0].GetGauge().GetValue()
		}
	}
	require.Fail(n.t, "no such metric", name)
	return 0
}

func (n *node) blockBytes() (size int64) {
	for _, b := range n.Stats().Blocks {
		size += b.Size
	}
	return size
}

// withHistory has 60 days of two series, the last of them only in the log.
func withHistory(t *testing.T) *node {
	n, rng := newNode(t, Settings{Grace: grace}), rand.New(rand.NewPCG(1, 1))
	for age := int64(60); age > 0; age-- {
		for _, job := range []string{"api", "debug"} {
			n.write(noise(rng, metric("up", "job", job), epoch+day-age*day, 100)...)
		}
		if age%10 == 2 {
			require.NoError(t, n.Flush(t.Context()))
		}
	}
	return n
}

var slips = map[string]retention.Lifecycle{
	"minutes for months": {Age: 6 * time.Minute},
	"a rule":             {Rules: []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: time.Minute}}},
	"a size":             {Size: 20_000},
}

func TestSlipOfRetentionCanBeUndone(t *testing.T) {
	for name, slip := range slips {
		t.Run(name, func(t *testing.T) {
			n := withHistory(t)
			due := n.clock.wall.Load() + grace.Milliseconds()
			n.retain(slip)
			for range 3 {
				n.pass(7 * hour)
				n.write(ramp(metric("up", "job", "debug"), epoch-3*day, 500, 10, float64(n.clock.wall.Load()))...)
				n.restart()
				require.Len(t, n.Notices(), 1)
				require.Contains(t, n.Notices()[0], catalog.FormatTime(due))
				require.EqualValues(t, due/1000, n.gauge("dexor_pending_removal_timestamp_seconds"))
				require.Positive(t, n.gauge("dexor_pending_removal_bytes"))
			}
			require.NoError(t, n.Merge(t.Context()))
			require.Contains(t, n.log.String(), "put the settings back")

			n.wanted.Retention = retention.Lifecycle{}
			n.fs = n.fs.Crash(rand.New(rand.NewPCG(1, 1)), 0, 0)
			n.start()
			require.Empty(t, n.Notices())
			require.Zero(t, n.gauge("dexor_pending_removal_timestamp_seconds"))
			n.pass(3 * day)
			require.NoError(t, n.Compact(t.Context()))
			n.requireAll()
		})
	}
}

func TestAnnouncementSaysHowMuch(t *testing.T) {
	for name, want := range map[string]float64{"minutes for months": 12_000, "a rule": 6000} {
		n := withHistory(t)
		require.NoError(t, n.Flush(t.Context()))
		n.pass(hour)
		n.retain(slips[name])
		n.pass(hour)
		require.InEpsilon(t, want, n.gauge("dexor_pending_removal_samples"), 0.01, name)
		got, _, err := readAll(n)
		require.NoError(t, err)
		require.NotContains(t, got, metric("up", "job", "debug").String(), "hidden at once, so that the slip is seen")
	}
}

func TestWhatEndsAGrace(t *testing.T) {
	for name, end := range map[string]func(*node){
		"its time":         func(n *node) { n.pass(hour) },
		"compact":          func(n *node) { require.NoError(t, n.Compact(t.Context())) },
		"clean_tombstones": func(n *node) { require.NoError(t, n.CleanTombstones(t.Context())) },
		"a full disk": func(n *node) {
			n.fs.SetCapacity(n.blockBytes() + 10_000)
			n.pass(1)
		},
	} {
		n := withHistory(t)
		n.retain(slips["minutes for months"])
		n.pass(grace.Milliseconds() - hour)
		// Time in which the server is down does not count, as nobody is told.
		require.NoError(t, n.Close())
		n.clock.pass(10 * day)
		n.start()
		n.pass(1)
		require.EqualValues(t, 12_000, storedSamples(n.Store), name)
		end(n)
		require.Zero(t, storedSamples(n.Store), name)
		require.Empty(t, n.Notices(), name)
	}
}

func TestOfflineCommandLeavesRetentionAlone(t *testing.T) {
	n := withHistory(t)
	n.retain(slips["minutes for months"])
	require.NoError(t, n.Close())
	options := n.clock.options(n.fs)
	options.KeepRetention = true
	offline := mustOpen(t, testDir, options)
	require.NoError(t, offline.Compact(t.Context()))
	require.EqualValues(t, 12_000, storedSamples(offline))
	require.Equal(t, 6*time.Minute, offline.Retention().Lifecycle.Age)
}

func TestNewAgeingRuleGetsAGrace(t *testing.T) {
	n := withHistory(t)
	n.retain(retention.Lifecycle{Ageing: []retention.AgeingRule{{After: week, Precision: 0.01}}})
	n.pass(grace.Milliseconds() - 1)
	require.Contains(t, n.Notices()[0], "will be aged")
	removable := n.keeper.Removable()
	require.Empty(t, removable.Ageing())
	n.requireAll()
	n.pass(1)
	removable = n.keeper.Removable()
	require.Len(t, removable.Ageing(), 1)
}

func TestLongerRetentionBringsBackNoOverwrittenValue(t *testing.T) {
	for _, debugOnly := range []bool{false, true} {
		n, series := newNode(t, Settings{}), metric("up", "job", "debug")
		n.flush(ramp(series, epoch-27*day, hour, 27*24, 0)...)
		// This block is dropped or trimmed, while too little of the first has expired to rewrite it.
		n.flush(ramp(series, epoch-27*day, hour, 24, 1000)...)
		short := retention.Lifecycle{Age: 26 * 24 * time.Hour}
		if debugOnly {
			short = retention.Lifecycle{Rules: []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: short.Age}}}
		}
		n.retain(short)
		n.pass(1)
		require.EqualValues(t, 27*24, storedSamples(n.Store))
		n.model = n.model.filter(selects(n.clock.wall.Load()-26*day, math.MaxInt64))
		n.wanted.Retention = retention.Lifecycle{}
		n.restart()
		n.requireAll()
		n.flush(ramp(series, epoch-27*day, hour, 2, 7)...)
		require.NoError(t, n.Compact(t.Context()))
		n.requireAll()
	}
}

func TestLateSamplesDoNotHoldTheClockBack(t *testing.T) {
	n := newNode(t, Settings{})
	require.NoError(t, n.Close())
	n.clock.pass(30 * day)
	n.start()
	for step := range 3 * 24 {
		n.write(ramp(metric("live"), n.clock.wall.Load(), 1, 1, 0)...)
		if step%12 == 0 {
			n.write(ramp(metric("late"), n.clock.wall.Load()-5*day, 1, 1, 0)...)
		}
		n.pass(hour)
		if step%10 == 0 {
			n.restart()
		}
	}
	require.Zero(t, n.gauge("dexor_retention_clock_lag_seconds"))
}

func importSeries(t *testing.T, s *Store, series []realdata.Series, from, to int64) {
	require.NoError(t, s.Import(t.Context(), from, to, func(mint, maxt int64, add AddSeries) (err error) {
		for i := 0; i < len(series) && err == nil; i++ {
			all := chunk.Samples{Type: chunkenc.ValFloat, Times: series[i].Times, Floats: series[i].Values}
			err = add(series[i].Labels, chunk.List(all.Between(mint, maxt)))
		}
		return err
	}))
}

func TestSizeLimitTakesOnlyWhatItMust(t *testing.T) {
	t.Parallel()
	series := realdata.MustLoad(t, "services")
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	for _, s := range series {
		first, last = min(first, s.Times[0]), max(last, s.Times[len(s.Times)-1])
	}
	middle := (first + last) / 2
	for name, parts := range map[string][][2]int64{"whole": {{first, last}}, "newest first": {{middle + 1, last}, {first, middle}}} {
		n := newNode(t, Settings{})
		n.clock.pass(last + 10*day - n.clock.wall.Load())
		for _, part := range parts {
			importSeries(t, n.Store, series, part[0], part[1])
		}
		require.NoError(t, n.Merge(t.Context()))
		before, limit := storedSamples(n.Store), n.blockBytes()*9/10
		n.retain(retention.Lifecycle{Size: limit})
		n.flush(ramp(metric("live"), n.clock.wall.Load(), 1, 1, 0)...)
		n.pass(1)
		require.LessOrEqual(t, n.blockBytes(), limit, name)
		kept := float64(storedSamples(n.Store)) / float64(before)
		t.Logf("%s: %.3f of the samples stay", name, kept)
		require.InDelta(t, 0.88, kept, 0.04, name)
	}
}

func TestSizeLimitGoesByWhereTheBytesAre(t *testing.T) {
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	// Nearly all bytes are in the first tenth of the samples, which were written last.
	n.write(ramp(metric("a"), epoch-20*day, 1000, 90_000, 0)...)
	n.flush(noise(rng, metric("a"), epoch-25*day, 10_000)...)
	n.flush(noise(rng, metric("from the future"), epoch+3650*day, 20_000)...)
	limit := n.Stats().Blocks[0].Size / 2
	n.retain(retention.Lifecycle{Size: limit})
	n.pass(1)
	require.InEpsilon(t, limit, n.Stats().Blocks[0].Size, 0.05)
	require.Less(t, n.Stats().MinTime, epoch-24*day)
	n.model = n.model.filter(selects(n.Stats().MinTime, math.MaxInt64))
	n.requireAll()
}

func TestSizeLimitWaitsForADeleteThatMakesRoom(t *testing.T) {
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	n.flush(noise(rng, metric("kept"), epoch-40*day, 1000)...)
	n.flush(append(noise(rng, metric("flood"), epoch, 10_000), ramp(metric("kept"), epoch, 1000, 10, 0)...)...)
	require.NoError(t, n.Delete(t.Context(), math.MinInt64, math.MaxInt64, equal("__name__", "flood")))
	delete(n.model, metric("flood").String())
	n.retain(retention.Lifecycle{Size: 20_000})
	n.pass(1)
	n.requireAll()
}

func TestExpiryRewritesABlockFewTimes(t *testing.T) {
	for name, policy := range map[string]retention.Lifecycle{
		"by age":  {Age: 30 * 24 * time.Hour},
		"by rule": {Rules: []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: 30 * 24 * time.Hour}}},
	} {
		n := newNode(t, Settings{Retention: policy})
		n.flush(slices.Concat(ramp(metric("up", "job", "debug"), epoch-28*day, 60_000, 28*24*60, 0), ramp(metric("up"), epoch-28*day, hour, 28*24, 0))...)
		for range 32 * 24 {
			n.pass(hour)
		}
		require.InDelta(t, 3.5, strings.Count(n.log.String(), "Rewrote blocks"), 0.5, name)
		require.LessOrEqual(t, storedSamples(n.Store), int64(28*24), name)
	}
}

func labelValues(t testing.TB, s *Store, name string) []string {
	q, err := s.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	values, _, err := q.LabelValues(t.Context(), name, nil)
	require.NoError(t, err)
	return values
}

func TestLookUpsFollowRulesAsTimePasses(t *testing.T) {
	for _, cacheBytes := range []int{1, 1 << 20} {
		for _, flushed := range []bool{false, true} {
			clock := newFakeTime()
			options := clock.options(simfs.New())
			options.CacheBytes = cacheBytes
			options.Retention.Rules = []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: 10 * time.Hour}}
			s, now := mustOpen(t, testDir, options), clock.wall.Load()
			for pod, hoursAgo := range map[string]int64{"a": 8, "b": 6, "c": 0} {
				require.NoError(t, write(s, ramp(metric("up", "job", "debug", "pod", pod), now-9*hour, hour, int(10-hoursAgo), 0)...))
			}
			require.NoError(t, write(s, ramp(metric("up", "job", "api", "pod", "d"), now-20*hour, hour, 1, 0)...))
			if flushed {
				require.NoError(t, s.Flush(t.Context()))
			}
			for _, want := range []string{"a b c d", "a b c d", "b c d", "c d", "c d", "c d", "d"} {
				require.Equal(t, strings.Fields(want), labelValues(t, s, "pod"))
				clock.pass(2 * hour)
				s.advanceClock()
			}
		}
	}
}

// BenchmarkLookUpUnderARule looks up metric names among 300,000 series, a part of which is expiring.
func BenchmarkLookUpUnderARule(b *testing.B) {
	clock := newFakeTime()
	s := mustOpen(b, testDir, clock.options(simfs.New()))
	var samples []sample
	for i := range 300_000 {
		series := metric(fmt.Sprint("m", i%100), "job", []string{"api", "debug"}[i%2], "pod", fmt.Sprint(i/100))
		samples = append(samples, ramp(series, epoch, day, 2, 0)...)
	}
	require.NoError(b, write(s, samples...))
	rule := retention.Lifecycle{Rules: []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: 23 * time.Hour}}}
	for _, place := range []string{"head", "block"} {
		for name, policy := range map[string]retention.Lifecycle{"no rule": {}, "rule": rule} {
			b.Run(place+"/"+name, func(b *testing.B) {
				s.Apply(Settings{Retention: policy, Grace: grace})
				for b.Loop() {
					require.Len(b, labelValues(b, s, "__name__"), 100)
				}
			})
		}
		require.NoError(b, s.Flush(b.Context()))
	}
}

func TestNoticeNamesTheJobsAndMetricsThatItHits(t *testing.T) {
	billing, big := []*labels.Matcher{equal("job", "billing")}, []*labels.Matcher{equal("__name__", "big")}
	month, tenYears := retention.Rule{Matchers: big, Age: 4 * week}, retention.Rule{Matchers: billing, Age: 520 * week}
	rough, exact := retention.AgeingRule{Matchers: big, After: week, Precision: 0.01}, retention.AgeingRule{Matchers: billing, Exact: true}
	n, rng := newNode(t, Settings{Grace: grace}), rand.New(rand.NewPCG(1, 1))
	for job, samples := range map[string]int{"api": 100, "billing": 10} {
		n.write(noise(rng, metric("big", "job", job), epoch-50*day, samples)...)
		n.write(noise(rng, metric("small", "job", job), epoch-50*day, 5)...)
	}
	require.NoError(t, n.Flush(t.Context()))
	n.write(noise(rng, metric("big", "job", "late"), epoch-50*day, 1)...)
	for want, policy := range map[string]retention.Lifecycle{
		"will be removed (jobs: api, billing, late; metrics: big)":        {Rules: []retention.Rule{month, tenYears}},
		"will be removed (jobs: api, late; metrics: big)":                 {Rules: []retention.Rule{tenYears, month}},
		"will be removed (jobs: api, billing, late; metrics: big, small)": {Age: 4 * week},
		"will be aged (jobs: api, billing; metrics: big)":                 {Ageing: []retention.AgeingRule{rough, exact}},
		"will be aged (jobs: api; metrics: big)":                          {Ageing: []retention.AgeingRule{exact, rough}},
	} {
		n.retain(policy)
		require.NoError(t, n.watch(t.Context()))
		require.Contains(t, n.Notices()[0], want)
		require.Contains(t, n.log.String(), want)
		n.retain(retention.Lifecycle{})
	}
}
