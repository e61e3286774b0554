package activity

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
)

// bench is a Board with a clock that only the test moves.
type bench struct {
	*Board
	clock  time.Time
	logged strings.Builder
}

func newBench() *bench {
	b := &bench{clock: time.Unix(1_700_000_000, 0)}
	b.Board = New(log.NewLogfmtLogger(&b.logged), func() time.Time { return b.clock })
	return b
}

func (b *bench) pass(d time.Duration) { b.clock = b.clock.Add(d) }

func (b *bench) run(address, query string, takes time.Duration) {
	_, r := b.Begin(context.Background(), "query", Client{Address: address}, nil)
	r.Describe(query, Times{End: takes.Seconds()})
	b.pass(takes)
	r.End(false)
}

func queriesOf(sums []Sum) (queries []string) {
	for _, sum := range sums {
		queries = append(queries, fmt.Sprint(sum.Client.Address, " ", sum.Query, " ", sum.Count))
	}
	return queries
}

func TestRankings(t *testing.T) {
	b := newBench()
	for _, seconds := range []time.Duration{1, 3, 1} {
		b.run("a", "often", seconds*time.Second)
	}
	b.run("b", "often", time.Second)
	b.run("b", "heavy", 9*time.Second)
	b.run("c", "", noticeable-1)
	report := b.Report(false, 10)
	require.Equal(t, []string{"b heavy 1", "a often 3", "b often 1"}, queriesOf(report.Costliest))
	require.Equal(t, []string{"a often 3", "b heavy 1"}, queriesOf(b.Report(false, 2).MostFrequent))
	require.Equal(t, []string{"b  2", "a  3"}, queriesOf(report.Clients))
	often := report.MostFrequent[0]
	require.Equal(t, []float64{5, 3, 3}, []float64{often.Seconds, often.MaxSeconds, often.End})
	require.False(t, report.Incomplete)

	b.run("c", "", time.Minute)
	require.Equal(t, "c  1", queriesOf(b.Report(false, 1).Costliest)[0], "what takes long is listed without a query too")
}

func TestWaitingIsNoCost(t *testing.T) {
	b := newBench()
	b.Configure(10*time.Second, nil)
	ctx, r := b.Begin(t.Context(), "query", Client{}, nil)
	Of(ctx).Describe("victim", Times{})
	r.Wait()
	b.pass(time.Minute)
	require.True(t, b.Report(false, 1).Running[0].Waiting)
	r.Work()
	b.pass(time.Second)
	readcount.Of(ctx).AddDecoded(7)
	want := Cost{Seconds: 1, WaitedSeconds: 60, Counts: readcount.Counts{ChunkSamples: 7}}
	require.Equal(t, want, b.Report(false, 1).Running[0].Cost)
	r.End(true)
	report := b.Report(false, 1)
	require.Empty(t, report.Running)
	require.Equal(t, want, report.Costliest[0].Cost)
	require.EqualValues(t, 1, report.Costliest[0].Failures)
	require.Empty(t, b.logged.String())
}

func TestSumsCoverTheirSpanAndNoMore(t *testing.T) {
	b := newBench()
	for minute := 1; minute <= 40*60; minute++ {
		b.run("a", "each minute", 0)
		b.pass(time.Minute)
		if minute%7 != 0 {
			continue
		}
		for wholeDay, span := range map[bool]int{false: 60, true: 24 * 60} {
			report := b.Report(wholeDay, 1)
			count := int(report.Costliest[0].Count)
			require.Equal(t, (seconds(b.clock)-report.Since)/60, float64(count))
			require.GreaterOrEqual(t, count, min(minute, span))
			require.Less(t, count, span+span/periods)
		}
	}
	b.pass(2 * time.Hour)
	require.Empty(t, b.Report(false, 1).Costliest)
	require.NotEmpty(t, b.Report(true, 1).Costliest)
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestFloodStaysWithinBoundsAndHidesNoCulprit(t *testing.T) {
	b, random, before := newBench(), rand.New(rand.NewPCG(1, 2)), heapInUse()
	long := strings.Repeat("x", 20<<10)
	flood := func(queries int) {
		for i := range queries {
			name := fmt.Sprint(random.Int64(), long)
			_, r := b.Begin(t.Context(), "query", Client{name, name, name, name, name, ""}, nil)
			r.Describe(name, Times{})
			b.pass(time.Duration(random.IntN(1000)) * time.Microsecond)
			r.End(false)
			if i%100 == 0 {
				b.run("a", "often", 0)
			}
		}
	}
	for _, pause := range []time.Duration{6 * time.Hour, 15 * time.Minute} {
		for range periods {
			flood(maxSums - 10)
			b.pass(pause)
		}
	}
	b.run("b", "heavy", time.Second)
	flood(5 * maxSums)
	held := heapInUse() - before
	t.Logf("it holds %d bytes", held)
	require.Less(t, held, 40<<20)
	report := b.Report(false, 3)
	require.True(t, report.Incomplete)
	require.Equal(t, "b heavy 1", queriesOf(report.Costliest)[0])
	require.Equal(t, "b  1", queriesOf(report.Clients)[0])
	require.Equal(t, fmt.Sprint("a often ", periods*8+40), queriesOf(report.MostFrequent)[0])
	require.True(t, report.Costliest[1].Truncated)
	require.Len(t, report.Costliest[1].Query, maxQueryBytes)
}

func TestLongQueriesThatBeginAlikeStayApart(t *testing.T) {
	b, start := newBench(), strings.Repeat("é", maxQueryBytes)
	b.run("a", "("+start+"1", 0)
	b.run("a", "("+start+"2", 0)
	sums := b.Report(false, 5).Costliest
	require.Len(t, sums, 2)
	require.True(t, strings.HasSuffix(sums[0].Query, "é"))
}

func TestNoPartOfATokenIsKept(t *testing.T) {
	const token = "s3cr3t-0123456789"
	b := newBench()
	b.Configure(time.Nanosecond, []string{token})
	for _, before := range []int{0, maxClientBytes - 8, maxQueryBytes - 8} {
		text := strings.Repeat("x", before) + token
		_, r := b.Begin(t.Context(), "query", Client{text, text, text, text, text, text}, nil)
		r.Describe(text, Times{})
		b.pass(time.Second)
		r.End(false)
	}
	b.Configure(0, nil)
	shown, err := json.Marshal(b.Report(false, 10))
	require.NoError(t, err)
	for _, text := range []string{string(shown), b.logged.String()} {
		require.Contains(t, text, "secret")
		require.NotContains(t, text, token[:4])
	}
}

func TestSlowQueriesCannotFloodTheLog(t *testing.T) {
	b := newBench()
	b.run("a", "before it is set", time.Hour)
	b.Configure(time.Second, nil)
	b.run("a", "quick", time.Second-1)
	require.Empty(t, b.logged.String())
	var runs []*Run
	for range slowBurst + 5 {
		_, r := b.Begin(t.Context(), "query_range", Client{Address: "a", Dashboard: "d"}, nil)
		r.Describe("up", Times{60, 120, 15})
		runs = append(runs, r)
	}
	b.pass(time.Second)
	for _, r := range runs {
		r.End(false)
	}
	require.Equal(t, slowBurst, strings.Count(b.logged.String(), "\n"))
	require.Regexp(t, `took=1s .*client="a, dashboard d" .*query=up start=1970-01-01T00:01:00Z end=1970-01-01T00:02:00Z step=15s`, b.logged.String())
	b.run("a", "later", 2*time.Second)
	require.Contains(t, b.logged.String(), "more_since_last=5")
	require.EqualValues(t, slowBurst+6, b.Slow())
}

func TestAnyTimesFitInJSON(t *testing.T) {
	b := newBench()
	for text, want := range map[string]float64{"NaN": 0, "-Inf": 0, "1e300": 0, "x": 0, "1.5": 1.5, "1m": 60, "1970-01-01T00:00:02Z": 2} {
		_, r := b.Begin(t.Context(), "query", Client{}, nil)
		r.DescribeForm(&http.Request{Form: url.Values{"query": {"up"}, "start": {text}, "time": {text}, "step": {text}}})
		require.Equal(t, Times{want, want, want}, b.Report(false, 1).Running[0].Times, text)
		r.End(false)
	}
}
