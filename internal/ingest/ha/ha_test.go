package ha

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestEachSeriesIsDecidedAlone(t *testing.T) {
	n := newNode(t)
	for _, at := range scrapes(0, 15*second, 10) {
		n.send(labels.FromStrings("__name__", "lag", "cluster", "eu", "replica", "db-1"), at) // an exporter's own label
		n.send(up("a", "cluster", "eu"), at)
		n.send(up("b", "cluster", "eu"), at+second)
		n.send(up("east-0", "site", "east"), at)
		n.send(up("west-0", "site", "west"), at)
		n.send(up("", "site", "lone"), at, at+1)
	}
	counts := map[string]int{}
	for _, s := range n.stored() {
		counts[s.Labels.String()] = len(s.Times)
	}
	require.Equal(t, map[string]int{
		`{__name__="lag", cluster="eu"}`: 10, `{__name__="up", cluster="eu"}`: 10,
		`{__name__="up", site="east"}`: 10, `{__name__="up", site="west"}`: 10, `{__name__="up", site="lone"}`: 20,
	}, counts)
	require.InDelta(t, 10, testutil.ToFloat64(n.dropped), 0)
	require.Zero(t, testutil.ToFloat64(n.failovers.count))
	require.Zero(t, testutil.ToFloat64(n.excess))
}

func TestBacklogAfterARestart(t *testing.T) {
	for _, offset := range []int64{0, second, 30 * second, 50 * second} {
		for _, flushed := range []bool{false, true} {
			n := newNode(t)
			a, b := scrapes(0, minute, 30), scrapes(offset, minute, 30)
			n.send(up("a"), a[:10]...)
			n.send(up("b"), b[:29]...)
			if flushed {
				n.flush()
			}
			n.restart()
			n.send(up("b"), b[29])
			n.send(up("a"), a[10:]...)
			require.Equal(t, strings.Repeat("a", 10)+strings.Repeat("b", 20), n.writers(), "offset %d", offset)
		}
	}
}

func TestLaggingReplicaFillsTheOthersGap(t *testing.T) {
	for _, restart := range []bool{false, true} {
		n := newNode(t)
		a, b := scrapes(0, minute, 30), scrapes(0, minute, 30)
		n.send(up("a"), slices.Concat(a[:5], a[10:15], a[16:])...)
		if restart {
			n.restart()
		}
		n.send(up("b"), b...)
		require.Equal(t, "aaaaabbbbbaaaaabaaaaaaaaaaaaaa", n.writers())
	}
}

func TestRestartCostsALoneReplicaNothing(t *testing.T) {
	for _, interval := range []int64{100, 5 * second, 15 * second, 2 * minute} {
		n := newNode(t)
		all := scrapes(0, interval, 2004)
		for _, part := range [][]int64{all[:2000], all[2000:2001], all[2001:]} {
			n.send(up("a"), part...)
			n.restart()
		}
		n.send(up("b"), all[2003]+interval/2)
		require.Equal(t, all, n.only().Times)
	}
}

func TestOneReplicaMayWriteInAnyOrder(t *testing.T) {
	n, rng := newNode(t), rand.New(rand.NewPCG(1, 1))
	var times []int64
	for range 500 {
		times = append(times, start+rng.Int64N(120*minute))
		n.send(up("a"), times[len(times)-1])
	}
	slices.Sort(times)
	require.Equal(t, slices.Compact(times), n.only().Times)
}

func TestFullDiskLosesNothing(t *testing.T) {
	n := newNode(t)
	a, b := scrapes(0, minute, 70), scrapes(second, minute, 70)
	n.send(up("a"), a[:5]...)
	n.fs.SetCapacity(0)
	for range 3 {
		require.Equal(t, http.StatusServiceUnavailable, n.try(up("a"), a[5:65]...))
		require.Equal(t, http.StatusServiceUnavailable, n.try(up("b"), b[:65]...))
	}
	n.fs.SetCapacity(1 << 30)
	n.send(up("b"), b...) // a never tries again
	require.Equal(t, strings.Repeat("a", 5)+strings.Repeat("b", 65), n.writers())
}

func TestDropWaitsForTheSampleThatItRestsOn(t *testing.T) {
	for _, commits := range []bool{true, false} {
		n := newNode(t)
		first := n.filtered.AppenderV2(t.Context())
		_, err := first.Append(0, up("a"), 0, start, 'a', nil, nil, storage.AppendV2Options{})
		require.NoError(t, err)

		impatient, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		others := []storage.AppenderV2{n.filtered.AppenderV2(impatient), n.filtered.AppenderV2(t.Context())}
		for _, other := range others {
			_, err = other.Append(0, up("b"), 0, start+second, 'b', nil, nil, storage.AppendV2Options{})
			require.NoError(t, err)
		}
		require.ErrorIs(t, others[0].Commit(), context.DeadlineExceeded)
		cancel()
		if commits {
			require.NoError(t, first.Commit())
			require.NoError(t, others[1].Commit())
			require.Equal(t, "a", n.writers())
			continue
		}
		require.NoError(t, first.Rollback())
		require.ErrorIs(t, others[1].Commit(), errOtherFailed)
		n.send(up("b"), start+second)
		require.Equal(t, "b", n.writers())
	}
}

func TestTakeoverIsNoCounterReset(t *testing.T) {
	for _, restart := range []bool{false, true} {
		n := newNode(t)
		require.Equal(t, http.StatusNoContent, n.tryValues(up("a"), scrapes(0, 15*second, 4), []float64{50000, 50015, 50030, 50045}))
		n.clock = n.clock.Add(time.Minute)
		if restart {
			n.restart()
		}
		require.Equal(t, http.StatusNoContent, n.tryValues(up("b"), scrapes(46*second, 15*second, 4), []float64{50044, 50059, 50074, 50089}))
		engine := promql.NewEngine(promql.EngineOpts{MaxSamples: 1000, Timeout: time.Minute})
		query, err := engine.NewInstantQuery(t.Context(), n.db, nil, "increase(up[92s])", time.UnixMilli(start+91*second))
		require.NoError(t, err)
		vector, err := query.Exec(t.Context()).Vector()
		require.NoError(t, err)
		require.InDelta(t, 90, vector[0].F, 1)
		query.Close()
	}
}

func TestFailoversAreCountedByCluster(t *testing.T) {
	n := newNode(t)
	for i, replica := range []string{"a", "b", "a"} {
		for _, job := range []string{"x", "y", "z"} {
			n.send(up(replica, "cluster", "eu", "job", job), scrapes(int64(i)*2*minute, 15*second, 4)...)
		}
		require.InDelta(t, i, testutil.ToFloat64(n.failovers.count), 0)
	}
	for i := range 2 * maxClusters {
		n.failovers.note(failover{fmt.Sprint(i), "a"}, n.clock)
	}
	require.LessOrEqual(t, len(n.failovers.latest), maxClusters)
}

func TestStalenessMarkers(t *testing.T) {
	n, stale := newNode(t), []float64{math.Float64frombits(value.StaleNaN)}
	n.send(up("a"), scrapes(0, 15*second, 3)...)
	n.tryValues(up("b"), []int64{start + 31*second}, stale) // only the standby has lost the target
	n.tryValues(up("a"), []int64{start + 45*second}, stale) // and now only the other
	n.send(up("b"), start+46*second)
	n.tryValues(up("b"), []int64{start + 61*second}, stale) // and now both
	got := n.only()
	require.Equal(t, append(scrapes(0, 15*second, 4), start+46*second, start+61*second), got.Times)
	require.True(t, value.IsStaleNaN(got.Values[5]))
}

func TestThirdReplicaIsCounted(t *testing.T) {
	n := newNode(t)
	for _, at := range scrapes(0, 15*second, 10) {
		for _, replica := range []string{"a", "b", "c"} {
			n.send(up(replica), at)
		}
	}
	require.InDelta(t, 10, testutil.ToFloat64(n.excess), 0)
	n.send(up("d"), start+10*minute) // one that replaces another
	require.InDelta(t, 10, testutil.ToFloat64(n.excess), 0)
}

func TestExemplarsOfBothReplicasAreKeptOnce(t *testing.T) {
	db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true, Annex: annex.Limits{Exemplars: 10}})
	require.NoError(t, err)
	defer db.Close()
	filtered := filter{newNode(t).Deduplicator, db}
	traced := func(id string, at int64) []exemplar.Exemplar {
		return []exemplar.Exemplar{{Labels: labels.FromStrings("id", id), Ts: at, HasTs: true}}
	}
	for i, replica := range []string{"a", "b"} {
		scraped := start + int64(i)*7*second
		appender := filtered.AppenderV2(t.Context()).(storage.ExemplarAppenderV2)
		_, err := appender.Append(0, up(replica), 0, scraped, 1, nil, nil, storage.AppendV2Options{Exemplars: traced("with "+replica, scraped-3)})
		require.NoError(t, err)
		_, err = appender.AppendExemplars(0, up(replica), slices.Concat(traced("both", start-9), traced("after "+replica, scraped-2), traced("no time", scraped)))
		require.NoError(t, err)
		require.NoError(t, appender.Commit())
	}
	kept, _ := db.Annex().Contents()
	var ids []string
	for _, e := range kept.Exemplars {
		require.Equal(t, `{__name__="up"}`, e.Series.String())
		ids = append(ids, e.Labels.Get("id"))
	}
	require.Equal(t, []string{"both", "with a", "after a", "no time", "with b", "after b"}, ids)
}

func TestSteadyPairIsStoredOnce(t *testing.T) {
	for _, interval := range []int64{5 * second, 15 * second, 30 * second, minute, 2 * minute} {
		for percent := int64(0); percent < 100; percent += 7 {
			n := newNode(t)
			for _, at := range scrapes(0, interval, 40) {
				n.send(up("a"), at)
				n.send(up("b"), at+interval*percent/100)
			}
			// Until a second sample shows the interval, only ha.failover_timeout is near.
			require.InDelta(t, 40.5, len(n.only().Times), 0.5, "every %d ms, %d %% apart", interval, percent)
		}
	}
}

func TestReplicasThatWriteAtTheSameMoment(t *testing.T) {
	n := newNode(t)
	var senders sync.WaitGroup
	for i, replica := range []string{"a", "b"} {
		senders.Go(func() {
			for _, at := range scrapes(int64(i)*second, minute, 300) {
				assert.Equal(t, http.StatusNoContent, n.try(up(replica), at))
			}
		})
	}
	senders.Wait()
	require.Len(t, n.only().Times, 300)
}

// Replicas miss scrapes, lag and resend, while the node flushes, restarts, forgets and runs out of disk.
func TestNothingIsDroppedWithoutANeighbour(t *testing.T) {
	for seed := range uint64(150) {
		rng, n := rand.New(rand.NewPCG(seed, 1)), newNode(t)
		interval := []int64{5 * second, 15 * second, 30 * second, minute, 2 * minute}[seed%5]
		var sent, unsent [2][]int64
		for r := range sent {
			down := 0
			for i, at := range scrapes(rng.Int64N(interval), interval, 150) {
				if i > 2 && rng.IntN(30) == 0 {
					down = rng.IntN(20)
				}
				if down > 0 {
					down--
					continue
				}
				sent[r] = append(sent[r], at+rng.Int64N(20))
			}
			unsent[r] = sent[r]
		}
		for len(unsent[0])+len(unsent[1]) > 0 {
			r := rng.IntN(2)
			part := unsent[r][:min(len(unsent[r]), 1+rng.IntN(1+rng.IntN(20)))]
			switch rng.IntN(40) {
			case 0:
				n.restart()
			case 1:
				n.flush()
			case 2:
				n.clock = n.clock.Add(time.Hour)
			case 3:
				n.fs.SetCapacity(0)
				n.try(up("ab"[r:r+1]), part...)
				n.fs.SetCapacity(1 << 30)
				continue
			}
			n.send(up("ab"[r:r+1]), part...)
			unsent[r] = unsent[r][len(part):]
		}
		got, near := n.only(), max(30*second, interval)
		for r, times := range sent {
			for _, at := range times {
				i, _ := slices.BinarySearch(got.Times, at-near+1)
				found := false
				for ; i < len(got.Times) && got.Times[i] < at+near; i++ {
					found = found || got.Times[i] == at || got.Values[i] != float64("ab"[r])
				}
				require.True(t, found, "seed %d: %c's sample at %d s is lost", seed, "ab"[r], (at-start)/second)
			}
		}
		for i := 2; i < len(got.Times); i++ { // the first two may be stored before the interval is known
			require.GreaterOrEqual(t, got.Times[i]-got.Times[i-1], min(30*second, interval*85/100), "seed %d: two copies at %d s", seed, (got.Times[i]-start)/second)
		}
		require.LessOrEqual(t, len(got.Times), 155, "seed %d", seed)
	}
}

func TestPlacesOfIdleSeriesAreUsedAgain(t *testing.T) {
	n := newNode(t)
	for round := range int64(20) {
		for i := range 200 {
			n.send(up("a", "pod", fmt.Sprint(round, "-", i)), start)
			n.send(up("b", "pod", fmt.Sprint(round, "-", i)), start+second)
		}
		n.clock = n.clock.Add(6 * time.Minute)
	}
	require.InDelta(t, 4000, testutil.ToFloat64(n.dropped), 0)
	require.LessOrEqual(t, len(*n.table.pages.Load())*entriesPerPage, 1000)
}

func TestMemoryIsBounded(t *testing.T) {
	n := newNode(t)
	sendAll := func(replica string, at int64, capacity int) {
		a := n.filtered.AppenderV2(t.Context()).(filterAppender)
		a.visit.capacity = cmp.Or(capacity, a.visit.capacity)
		for i := range 10_000 {
			_, _ = a.Append(0, up(replica, "n", fmt.Sprint(i)), 0, at, 1, nil, nil, storage.AppendV2Options{})
		}
		require.NoError(t, a.Commit())
	}
	n.db.Apply(store.Settings{MaxSeries: 100})
	sendAll("a", start, 0)
	require.Len(t, n.table.places, 100, "refused series take no room")

	n.db.Apply(store.Settings{})
	sendAll("a", start, 2048)
	sendAll("b", start+second, 2048)
	require.LessOrEqual(t, len(*n.table.pages.Load())*entriesPerPage, 2048)
	require.InDelta(t, 10_000, testutil.ToFloat64(n.dropped), 0, "what the table forgets, the store knows")

	// Series that nobody sends leave, and so at last does their memory.
	sendAll("a", start+15*second, 0)
	for minutes, left := range []int{10_001, 1} {
		n.clock = n.clock.Add(6 * time.Minute)
		n.send(up("a"), start+int64(minutes)*minute)
		require.Len(t, n.table.places, left)
	}
	require.Len(t, *n.table.pages.Load(), 1)
}

// fleet returns requests of 2,000 series each.
func fleet(series int, replica string, at int64) (bodies [][]byte) {
	var request client.Request
	for i := range series {
		ls := labels.FromStrings("__name__", fmt.Sprint("metric_", i%500), "cluster", "eu", "instance", fmt.Sprint("host-", i/500, ":9100"), "job", "node", "replica", replica)
		request.Add(serieskey.Append(nil, ls), []int64{at}, []float64{float64(at)})
		if request.Samples == 2000 {
			bodies = append(bodies, request.Take())
		}
	}
	return bodies
}

// The first scrape after a restart asks the store about every series.
func BenchmarkFirstWriteAfterRestart(b *testing.B) {
	const series = 100_000
	for _, place := range []string{"head", "block"} {
		b.Run(place, func(b *testing.B) {
			n := newNode(b)
			for _, at := range scrapes(0, 15*second, 4) {
				for _, body := range fleet(series, "a", at) {
					require.Equal(b, http.StatusNoContent, n.post(body))
				}
			}
			if place == "block" {
				n.flush()
			}
			bodies := fleet(series, "b", start+46*second)
			for b.Loop() {
				n.table = newTable()
				for _, body := range bodies {
					require.Equal(b, http.StatusNoContent, n.post(body))
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*series), "ns/series")
			withTable := liveHeap()
			n.table = newTable()
			b.ReportMetric((withTable-liveHeap())/series, "B/series")
			runtime.KeepAlive(bodies)
		})
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // which also empties the pools
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
