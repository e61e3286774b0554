package peer

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/metadata"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

var up = series("up")

func TestGapsAreFilledAndNothingIsOverwritten(t *testing.T) {
	a, b := newPair(t, "", "")
	all := scrapes(start-3*hour, start-minute)
	own := sample{t: all[0].t, v: -1}
	a.write(up, slices.Concat([]sample{own}, all[1:100], all[500:]))
	b.write(up, slices.Concat(all[:600], all[610:]))
	repair(a, b)
	require.Equal(t, slices.Concat([]sample{own}, all[1:]), a.read("up"))
	require.Equal(t, all, b.read("up"))
	require.EqualValues(t, 400, a.status().Pulled)
	require.EqualValues(t, 10, b.status().Compared, "only the time that differs is read")
	require.Empty(t, a.db.Stats().Blocks, "a small fill goes through the log")
}

func TestEqualNodesReadNothing(t *testing.T) {
	a, b := newPair(t, "", "")
	for range 4 {
		now := a.clock.Add(3 * hour)
		samples := scrapes(now-3*hour, now)
		a.write(up, samples)
		slices.Reverse(samples)
		b.write(up, samples)
		repair(a, b)
		a.compact()
		repair(a, b)
		a.restart()
		b.restart()
	}
	a.node.startTally(a.db).Follow()
	require.Less(t, a.node.tallier.Uncounted().Length(), float64(6*hour), "a restart keeps the sums of older time")
	repair(a, b)
	require.Zero(t, a.status().Compared+b.status().Compared)
}

func TestAnEmptyNodeGetsAllAndThePeerNeedNotKnow(t *testing.T) {
	a, b := newPair(t, "", "")
	b.peers = nil
	b.restart()
	// More hours than have parts, in two partitions, and one sample from before all of them.
	all := append([]sample{{t: 5, v: 1}}, scrapes(start-25*day, start+second)...)
	b.write(up, all)
	b.write(series("second"), all[:60_000])
	described := annex.Metadata{Family: "up", Metadata: metadata.Metadata{Type: "gauge", Help: "Whether it is."}}
	require.NoError(t, b.db.FillMetadata([]annex.Metadata{described}))
	b.compact()

	a.node.maxPending = 1
	require.NoError(t, a.node.Round(t.Context()))
	require.Error(t, a.node.Behind(), "the peer has not counted its samples yet")
	repair(a, b)
	require.Equal(t, all, a.read("up"))
	require.Equal(t, all[:60_000], a.read("second"))
	require.Equal(t, []annex.Metadata{described}, a.db.Annex().Metadata(""))
	require.NoError(t, a.node.Behind())
	require.NotEmpty(t, a.db.Stats().Blocks)

	before := a.status().Compared
	b.write(up, []sample{{t: start - 24*day + 7, v: 1}})
	repair(a, b)
	require.Len(t, a.read("up"), len(all)+1)
	require.Less(t, a.status().Compared-before, int64(10), "a late sample costs its half minute")
}

func TestSendersGetTheirTime(t *testing.T) {
	a, b := newPair(t, "", "")
	repair(a, b)
	b.write(up, scrapes(start-15*second, start))
	repair(a, b)
	require.Empty(t, a.read("up"))
	a.clock.Add(arrivalTime)
	repair(a, b)
	require.Len(t, a.read("up"), 1)
}

func TestDeletedSamplesStayAway(t *testing.T) {
	a, b := newPair(t, "", "")
	old := scrapes(start-2*hour, start-hour)
	for _, n := range []*testNode{a, b} {
		n.write(up, old)
	}
	require.NoError(t, a.db.Delete(t.Context(), math.MinInt64, math.MaxInt64, named("up")))
	a.compact()
	require.Zero(t, a.db.Stats().Tombstones)
	// More than the log of changes, and then the manifest's exclusions, have room for.
	for _, padding := range []int{10_000, 30_000} {
		for i := range 8 {
			require.NoError(t, a.db.Delete(t.Context(), start-9*day, start-8*day, named(fmt.Sprint(i, strings.Repeat("x", padding)))))
		}
		a.restart()
		b.write(series(fmt.Sprint("other", padding)), old)
		repair(a, b)
		require.Empty(t, a.read("up"))
		require.Equal(t, old, b.read("up"), "a delete does not spread")
	}
	require.Equal(t, old, a.read("other10000"), "other series of that time are still repaired")
	later := scrapes(start+minute, start+hour)
	a.clock.Add(2 * hour)
	b.write(up, later)
	repair(a, b)
	require.Equal(t, later, a.read("up"), "a delete without an end does not concern the future")
}

func TestADeleteDuringAPullHolds(t *testing.T) {
	for _, length := range []int64{hour, 10 * day} {
		a, b := newPair(t, "", "")
		b.write(up, scrapes(start-length-hour, start-hour))
		b.beforeRead.Store(new(func(http.ResponseWriter, *http.Request) bool {
			b.beforeRead.Store(nil)
			return a.db.Delete(t.Context(), math.MinInt64, math.MaxInt64, named("up")) != nil
		}))
		repair(a, b)
		require.Empty(t, a.read("up"))
	}
}

func TestAWriteDuringAPullWins(t *testing.T) {
	for _, flushes := range []bool{false, true} {
		a, b := newPair(t, "", "")
		theirs, own := scrapes(start-hour, start-30*minute), sample{t: start - hour, v: -1}
		b.write(up, theirs)
		job := &pull{setup: a.node.setup.Load(), times: timespan.Before(start), maxPending: math.MaxInt}
		job.prepare()
		offer := &offered{labels: up}
		require.NoError(t, a.node.setup.Load().pullers[0].remote.read(t.Context(), "", job.read, func(run *transfer.StoredRun) error {
			return offer.add(run, job.read)
		}))
		require.NoError(t, job.consider(t.Context(), offer))
		job.own.close()
		if a.write(up, []sample{own}); flushes {
			a.compact()
		}
		require.NoError(t, job.flush(t.Context()))
		require.Equal(t, append([]sample{own}, theirs[1:]...), a.read("up"))
	}
}

func TestExpiredAndCutSamplesStayAway(t *testing.T) {
	for _, retention := range []string{"{time: 2d}", `{rules: [{match: up, time: 2d}]}`, "{size: 1MiB}"} {
		a, b := newPair(t, "retention: "+retention, "")
		all := scrapes(start-4*day, start-hour)
		for i := range all {
			all[i].v = math.Sin(float64(i))
		}
		for i := range 8 {
			b.write(series("up", "i", fmt.Sprint(i)), all)
			for j := range all {
				all[j].v = math.Sin(all[j].v * 1e6)
			}
		}
		repair(a, b)
		a.compact()
		kept := len(a.read("up"))
		require.Positive(t, kept, retention)
		require.Less(t, kept, 8*len(all), retention)

		a.reload("")
		require.NoError(t, a.fs.Remove("/data/"+tally.FileName))
		a.restart()
		repair(a, b)
		require.Len(t, a.read("up"), kept, retention)
	}
}

func TestRefusedSamplesStayAway(t *testing.T) {
	a, b := newPair(t, `
limits: {max_labels: 3, max_series_by: {label: job, each: 1}}
relabel_configs: [{source_labels: [__name__], regex: dropped, action: drop}, {source_labels: [job], regex: .+, action: keep}]`, "")
	recent := scrapes(start-10*minute, start-minute)
	a.write(series("up", "job", "a"), recent[:3])
	for _, n := range []*testNode{a, b} {
		n.write(series("flood", "job", "a"), recent)
	}
	b.write(series("up", "job", "a"), recent)
	b.write(series("dropped", "job", "b"), recent)
	b.write(series("not_kept"), recent)
	b.write(series("wide", "job", "c", "x", "1", "y", "2"), recent)
	b.write(series("missed", "job", "d"), recent)
	require.NoError(t, a.node.startTally(a.db).Save())
	a.yaml = strings.Replace(a.yaml, "each: 1", "each: 9", 1)
	a.fs = a.fs.Crash(rand.New(rand.NewPCG(1, 2)), 0, 0)
	a.open()
	repair(a, b)
	for _, name := range []string{"flood", "dropped", "not_kept", "wide"} {
		require.Empty(t, a.read(name), name)
	}
	require.Equal(t, recent, a.read("up"))
	require.Equal(t, recent, a.read("missed"))
}

const pairs = "ha: {replica_label: __replica__}"

func TestNodesThatKeptDifferentReplicasDoubleNothing(t *testing.T) {
	a, b := newPair(t, pairs, pairs)
	ofA, ofB := scrapes(start-2*hour, start-hour), scrapes(start-2*hour+7*second, start-hour)
	a.write(series("up", "__replica__", "a"), slices.Concat(ofA[:100], ofA[140:]))
	b.write(series("up", "__replica__", "b"), ofB)
	repair(a, b)
	require.Equal(t, ofB, b.read("up"))
	requireOneCopy := func() {
		got := a.read("up")
		for i := 1; i < len(got); i++ {
			require.GreaterOrEqual(t, got[i].t-got[i-1].t, 15*second)
			require.LessOrEqual(t, got[i].t-got[i-1].t, 45*second)
		}
	}
	requireOneCopy()
	a.write(series("up", "__replica__", "a"), ofA[100:140])
	requireOneCopy()
}

func TestAReplicaThatWritesDuringAFillTriesAgain(t *testing.T) {
	a, b := newPair(t, pairs, pairs)
	ofB := scrapes(start-2*hour+7*second, start-hour)
	b.write(series("up", "__replica__", "b"), ofB)
	backlog := appendAll(t, a.gate.AppenderV2(t.Context()), series("up", "__replica__", "a"), scrapes(start-2*hour, start-hour))
	live := appendAll(t, a.gate.AppenderV2(t.Context()), series("live", "__replica__", "a"), scrapes(start-minute, start))
	repair(a, b)
	require.ErrorContains(t, backlog.Commit(), "sent again")
	require.NoError(t, live.Commit())
	require.Equal(t, ofB, a.read("up"))
}

func TestTotalsThatDifferAreNotMixed(t *testing.T) {
	// total counts the steps from its start, but for some that its node has missed.
	total := func(from, until, missedFrom, missedUntil int64) (all []sample) {
		for t := from; t < until; t += minute {
			if t < missedFrom || t >= missedUntil {
				all = append(all, sample{from, t, float64(len(all))})
			}
		}
		return all
	}
	increase := func(samples []sample) (sum float64) {
		for i := 1; i < len(samples); i++ {
			if sum += samples[i].v; samples[i].v >= samples[i-1].v {
				sum -= samples[i-1].v
			}
		}
		return sum
	}
	a, b := newPair(t, "", "")
	whole := total(start-9*hour, start-hour, 0, 0)
	cumulative := slices.Concat(whole[:100], whole[300:])
	falling := slices.Clone(whole)
	for i := range falling {
		falling[i].v = -falling[i].v
	}
	for name, own := range map[string][]sample{
		"missed": total(start-9*hour, start-hour, start-6*hour, start-3*hour), "wiped": total(start-5*hour, start-hour, start-3*hour, start-2*hour), "cumulative": cumulative,
	} {
		a.write(series(name), own)
		b.write(series(name), whole)
	}
	a.write(series("falling"), slices.Concat(falling[:100], falling[300:]))
	b.write(series("falling"), falling)
	repair(a, b)
	require.Equal(t, whole, a.read("cumulative"))
	require.Equal(t, falling, a.read("falling"))
	require.Equal(t, increase(whole)-180, increase(a.read("missed")))
	require.Equal(t, increase(whole)-61, increase(a.read("wiped")))
	require.Equal(t, whole, b.read("wiped"))
}

func TestAgedValuesStayKnownAsAged(t *testing.T) {
	a, b := newPair(t, "", "ageing: [{after: 1d, precision: 5%}]")
	exact := scrapes(start-3*day, start-2*day)
	for i := range exact {
		exact[i].v = 100 + 10*math.Sin(float64(i))
	}
	a.write(series("load"), exact[:1000])
	b.write(series("load"), exact)
	b.compact()
	aged := b.read("load")
	require.NotEqual(t, exact[:1000], aged[:1000])
	repair(a, b)
	a.compact()
	require.Equal(t, slices.Concat(exact[:1000], aged[1000:]), a.read("load"))
	require.NotEmpty(t, ageing.Spans(a.db.Stats().Blocks))
}

func TestLateSampleAmongAgedOnesStaysExact(t *testing.T) {
	a, b := newPair(t, "", "ageing: [{after: 1d, resolution: 5m}]")
	counter := scrapes(start-3*day, start-2*day)
	a.write(series("requests_total"), counter[:1000])
	b.write(series("requests_total"), counter)
	b.compact()
	// They would be false resets if they were aged.
	late := []sample{{t: counter[500].t + 1}, {t: counter[500].t + 2, v: 1}, {t: counter[3000].t + 1}}
	b.write(series("requests_total"), late)
	repair(a, b)
	require.Len(t, a.read("requests_total"), len(counter)+len(late))
	require.Subset(t, a.read("requests_total"), late)
	require.NotEmpty(t, ageing.Spans(a.db.Stats().Blocks))
}

func TestResultsOfRulesKeepTheirSignaturesAndRulesLearnOfFills(t *testing.T) {
	for _, length := range []int64{hour, 10 * day} {
		a, b := newPair(t, "", "")
		a.db.Watch().Select([]watch.Selector{{named("up")}}, 0)
		results := scrapes(start-length-hour, start-hour)
		for i := range results {
			results[i].start = int64(signature.Of("rule"))
		}
		require.NoError(t, appendAll(t, b.db.AppenderV2(t.Context()), up, results).Commit())
		var heldOff timespan.Set
		watched := a.db.Watch()
		b.beforeRead.Store(new(func(http.ResponseWriter, *http.Request) bool {
			heldOff = heldOff.Union(watched.Importing())
			return false
		}))
		repair(a, b)
		require.True(t, heldOff.Holds(results[0].t), "rules wait for the whole of a pull")
		require.Equal(t, results, a.read("up"))
		require.Equal(t, timespan.SetOf(timespan.Of(results[0].t, results[len(results)-1].t)), a.db.Watch().Take(0).Written[0])
	}
}

func TestNodesThatAreNoCopiesAreNotPulledFrom(t *testing.T) {
	for problem, yaml := range map[string][2]string{
		"another shard":    {`external_labels: {dexor_shard: "0"}`, `external_labels: {dexor_shard: "1"}`},
		"ha.replica_label": {pairs, ""},
		"relabel_configs":  {"", "relabel_configs: [{regex: pod, action: labeldrop}]"},
	} {
		a, b := newPair(t, yaml[0], yaml[1])
		b.write(up, scrapes(start-hour, start))
		require.ErrorContains(t, a.node.Round(t.Context()), problem)
		require.Contains(t, a.status().Problem, problem)
		require.Empty(t, a.read("up"))
	}
}

func TestARuleThatReadsADroppedLabelDropsNoCopy(t *testing.T) {
	const rules = `relabel_configs: [{source_labels: [team], regex: web, action: keep}, {regex: team, action: labeldrop}]`
	a, b := newPair(t, rules, rules)
	all := scrapes(start-hour, start)
	b.write(series("up", "team", "web"), all)
	repair(a, b)
	require.Equal(t, all, a.read("up"))
}

func TestANodeMayListItself(t *testing.T) {
	a, b := newPair(t, "", "")
	a.peers = []*testNode{a, b}
	a.reload("")
	repair(a, b)
	require.Equal(t, Itself, a.status().State)
	require.Equal(t, []string{b.url}, a.node.Others())
	require.NoError(t, a.node.Behind())
}

func TestCaughtUp(t *testing.T) {
	a, b := newPair(t, "", "")
	require.ErrorContains(t, a.node.Behind(), "just started")
	b.down.Store(true)
	a.write(up, scrapes(start-minute, start))
	require.NoError(t, a.node.startTally(a.db).Save())
	a.restart()
	require.Error(t, a.node.Round(t.Context()))
	require.ErrorContains(t, a.node.Behind(), "empty disk", "also after a restart")

	b.down.Store(false)
	repair(a, b)
	require.Equal(t, CaughtUp, a.status().State)
	b.down.Store(true)
	a.restart()
	require.Error(t, a.node.Round(t.Context()))
	require.Equal(t, Failing, a.status().State)
	require.NoError(t, a.node.Behind(), "a peer that is down takes no node out of service")
}

func TestTimeThatFailsHoldsUpNoOther(t *testing.T) {
	a, b := newPair(t, "", "")
	older, newer := scrapes(start-30*day, start-30*day+hour), scrapes(start-2*hour, start-hour)
	b.write(up, slices.Concat(older, newer))
	b.beforeRead.Store(new(func(w http.ResponseWriter, r *http.Request) bool {
		fails := r.URL.Query().Get("mint") == fmt.Sprint(newer[0].t)
		if fails {
			http.Error(w, "damaged", http.StatusInternalServerError)
		}
		return fails
	}))
	require.ErrorContains(t, a.node.Round(t.Context()), "damaged")
	require.Equal(t, older, a.read("up"))
	require.ErrorContains(t, a.node.Behind(), "240 samples")
	require.Equal(t, Failing, a.status().State)

	b.beforeRead.Store(nil)
	a.reload("")
	repair(a, b)
	require.Equal(t, slices.Concat(older, newer), a.read("up"))
	require.NoError(t, a.node.Behind())
}

func TestSetbacksWaitLongerEachTime(t *testing.T) {
	var s setbacks
	now, times := time.UnixMilli(start), timespan.Of(1, 9)
	s.fail(times, http.ErrAbortHandler, now)
	require.Empty(t, s.waiting(now.Add(firstRetry)))
	for range 40 {
		s.fail(times, http.ErrAbortHandler, now)
	}
	require.NotEmpty(t, s.waiting(now.Add(lastRetry-1)))
	require.Empty(t, s.waiting(now.Add(lastRetry)))
}

func TestSalvagedTimeIsFilledAgain(t *testing.T) {
	a, b := newPair(t, "", "")
	all := scrapes(start-3*day, start-2*day)
	for _, n := range []*testNode{a, b} {
		n.write(up, all)
		n.compact()
	}
	repair(a, b)
	block := a.db.Stats().Blocks[0].Name()
	require.NoError(t, a.db.Close())
	require.NoError(t, a.fs.Remove("/data/"+block))
	a.open()
	require.NoError(t, a.db.Salvage(t.Context()))
	repair(a, b)
	require.Equal(t, all, a.read("up"))
}

func TestThreeNodesFetchAGapOnce(t *testing.T) {
	a, b := newPair(t, "", "")
	c := newTestNode(t, a.clock, "")
	c.peers = []*testNode{a, b}
	c.open()
	all := scrapes(start-2*hour, start-hour)
	a.write(up, all)
	b.write(up, all)
	repair(c, a, b)
	c.wipe()
	repair(c, a, b)
	require.Equal(t, all, c.read("up"))
	require.EqualValues(t, len(all), c.node.Statuses()[0].Compared+c.node.Statuses()[1].Compared)
}

func TestNodesThatDifferEverywhereRestAcrossRestarts(t *testing.T) {
	a, b := newPair(t, "relabel_configs: [{source_labels: [__name__], regex: dropped, action: drop}]", "")
	// Each batch has its parts, and together they have more than a backlog remembers.
	for batch := range int64(4) {
		var hourly []sample
		for i := range int64(maxRemembered / 3) {
			hourly = append(hourly, sample{t: start - day - (batch*maxRemembered+i)*hour})
		}
		b.write(series("dropped"), hourly)
		repair(a, b)
	}
	require.LessOrEqual(t, len(a.node.setup.Load().pullers[0].backlog.taken), maxRemembered)
	b.compact()
	repair(a, b)
	a.restart()
	b.restart()
	repair(a, b)
	require.Zero(t, a.status().Compared)
}

func TestADifferenceThatStillChangesWaits(t *testing.T) {
	a, b := newPair(t, "", "")
	repair(a, b)
	puller := a.node.setup.Load().pullers[0]
	for round := range int64(maxUnsteady + 1) {
		require.Zero(t, a.status().Compared)
		b.write(up, []sample{{t: start - minute + round}})
		_, err := puller.round(t.Context())
		require.NoError(t, err)
	}
	require.Len(t, a.read("up"), maxUnsteady+1, "but not for ever")
}

func TestAGapDoesNotRestWithWhatIsUsuallyDropped(t *testing.T) {
	a, b := newPair(t, "relabel_configs: [{source_labels: [__name__], regex: dropped, action: drop}]", "")
	scrape := func(nodes ...*testNode) {
		now := a.clock.Add(5 * minute)
		for _, n := range nodes {
			n.write(up, scrapes(now-6*minute, now-minute))
			n.write(series("dropped"), scrapes(now-6*minute, now-minute))
		}
		repair(a, b)
	}
	scrape(a, b)
	a.node.setup.Load().pullers[0].restUntil = time.Now().Add(time.Hour)
	before := a.status().Compared
	scrape(a, b)
	require.Equal(t, before, a.status().Compared)
	require.NoError(t, a.node.Behind())
	scrape(b)
	require.Len(t, a.read("up"), 60)
}
