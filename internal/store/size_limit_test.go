package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// hourly has a sample that does not compress for each hour of the last days.
func hourly(rng *rand.Rand, series labels.Labels, now, days int64) []sample {
	samples := ramp(series, now-days*day, hour, int(days*24), 0)
	for i := range samples {
		samples[i].v = 1 + rng.Float64()
	}
	return samples
}

func (n *node) importAll(options ImportOptions, samples ...sample) {
	require.NoError(n.t, importSamples(n.t.Context(), n.Store, options, samples, func() {}))
	n.model.add(samples...)
}

func TestSizeLimitIsMeasuredAfterARuleHasCleaned(t *testing.T) {
	debugRule := []retention.Rule{{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: week}}
	for name, sizeComesFirst := range map[string]bool{"both at once": false, "the rule comes when the store is at its limit": true} {
		n, rng := newNode(t, Settings{Grace: grace}), rand.New(rand.NewPCG(1, 1))
		n.write(hourly(rng, metric("kept"), n.clock.wall.Load(), 700)...)
		for i := range 10 {
			n.write(hourly(rng, metric("noise", "job", "debug", "i", fmt.Sprint(i)), n.clock.wall.Load(), 700)...)
		}
		require.NoError(t, n.Compact(t.Context()))
		limit := n.blockBytes() / 2
		if sizeComesFirst {
			limit = n.blockBytes()
			n.retain(retention.Lifecycle{Size: limit})
			n.pass(grace.Milliseconds())
		}
		n.retain(retention.Lifecycle{Size: limit, Rules: debugRule})
		n.flush(noise(rng, metric("live"), n.clock.wall.Load()-hour, 1000)...)
		n.pass(1)
		require.Contains(t, n.Notices()[0], "which queries no longer show", name)
		require.NotContains(t, n.Notices()[0], "to fit retention.size", name)
		// The lane of the size limit alone, as if it were the first to wake.
		n.clock.pass(grace.Milliseconds())
		require.NoError(t, n.watch(t.Context()))
		require.NoError(t, n.compactor.Reach(t.Context(), plan.Fitting, 0))
		require.LessOrEqual(t, n.blockBytes(), limit, name)
		n.model = n.model.without(selects(math.MinInt64, n.clock.wall.Load()-7*day-1, equal("job", "debug")))
		n.requireAll()
	}
}

func TestSizeLimitCountsNothingThatOtherWorkWillFree(t *testing.T) {
	for name, add := range map[string]func(n *node, recent []sample){
		"an import twice": func(n *node, recent []sample) { n.importAll(ImportOptions{}, recent...) },
		"resent samples":  func(n *node, recent []sample) { n.flush(recent...) },
	} {
		n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
		all := hourly(rng, metric("a"), n.clock.wall.Load(), 200)
		n.importAll(ImportOptions{}, all...)
		n.retain(retention.Lifecycle{Size: n.blockBytes() * 11 / 10})
		add(n, all[len(all)/2:])
		require.NoError(t, n.compactor.Reach(t.Context(), plan.Fitting, 0), name)
		require.LessOrEqual(t, n.blockBytes(), n.wanted.Retention.Size, name)
		n.requireAll()
	}
}

func TestSizeLimitWaitsForAgeing(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	samples := noise(rng, metric("load"), epoch-10*day, 20_000)
	exact := newNode(t, Settings{})
	exact.flush(samples...)
	limit := exact.blockBytes() * 3 / 4
	n := newNode(t, Settings{Grace: grace, Retention: retention.Lifecycle{Size: limit, Ageing: []retention.AgeingRule{{After: week, Precision: 0.05}}}})
	n.importAll(ImportOptions{}, samples...)
	n.pass(hour)
	n.requireAll()
	n.clock.pass(day)
	n.advanceClock()
	require.NoError(t, n.compactor.Reach(t.Context(), plan.Fitting, 0))
	require.LessOrEqual(t, n.blockBytes(), limit)
	require.EqualValues(t, len(samples), storedSamples(n.Store))
}

func TestCompactWaitsForACutThatIsUnderWay(t *testing.T) {
	n, rng := newNode(t, Settings{}), rand.New(rand.NewPCG(1, 1))
	n.flush(hourly(rng, metric("a"), n.clock.wall.Load(), 200)...)
	limit := n.blockBytes() / 2
	n.retain(retention.Lifecycle{Size: limit})
	answered := make(chan int64)
	n.fs.SetHook(func(simfs.Op) simfs.Verdict { // the commit of the cut
		n.fs.SetHook(nil)
		go func() {
			assert.NoError(t, n.compactor.Reach(t.Context(), plan.AllLanes, plan.AllLanes))
			answered <- n.blockBytes()
		}()
		time.Sleep(20 * time.Millisecond) // lets a call that does not wait answer first
		return simfs.Proceed
	})
	require.NoError(t, n.compactor.Reach(t.Context(), plan.Fitting, 0))
	require.LessOrEqual(t, <-answered, limit)
}

func TestCallEndsWhenSamplesArriveFasterThanTheyAreCut(t *testing.T) {
	n, rng := newNode(t, Settings{Retention: retention.Lifecycle{Size: 30_000}}), rand.New(rand.NewPCG(1, 1))
	at, flushes := epoch-20*day, 0
	n.flush(noise(rng, metric("a"), at, 10_000)...)
	n.duringJobs(func() {
		flushes++
		require.Less(t, flushes, 200)
		at += 3 * hour
		n.flush(noise(rng, metric("a"), at, 2000)...)
	})
	require.NoError(t, n.compactor.Reach(t.Context(), plan.AllLanes, plan.AllLanes))
	require.Positive(t, flushes)
}
