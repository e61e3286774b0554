package store

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func keyOfMetric(name string) []byte { return index.AppendKey(nil, metric(name)) }

// loneLimit is a seriesLimit and a head, without a store.
type loneLimit struct {
	seriesLimit
	head *head.Head
}

func newLoneLimit(maxSeries int) *loneLimit {
	l := &loneLimit{head: head.New(index.NewMemory())}
	l.settings = new(atomic.Pointer[Settings])
	l.settings.Store(new(Settings{MaxSeries: maxSeries}.withDefaults()))
	return l
}

func (l *loneLimit) hear(t int64, names ...string) {
	var batch head.Batch
	batch.Reset(l.head.Index)
	for _, name := range names {
		batch.AddFloat(batch.AddSeries(keyOfMetric(name)), 0, t, 1)
	}
	batch.Resolve(l.head.Index)
	l.head.Apply(&batch)
}

func (l *loneLimit) flush(headAge time.Duration) { l.head = head.New(l.nextIndex(l.head, headAge)()) }

func (l *loneLimit) active() (names []string) {
	l.head.Index.EachValue("__name__", func(name string, _ []uint32) bool {
		names = append(names, name)
		return true
	})
	return names
}

func TestSeriesInFlightCountOnce(t *testing.T) {
	l := newLoneLimit(2)
	admit := func(name string) (*seat, bool) {
		s, err := l.admit(l.head.Index, keyOfMetric(name), l.settings.Load(), func(labels.Label) {})
		return s, err == nil
	}
	first, _ := admit("a")
	second, _ := admit("a")
	l.hear(0, "a") // it is in the index, and neither request has ended
	other, admitted := admit("b")
	require.True(t, admitted)
	_, admitted = admit("c")
	require.False(t, admitted)

	again, _ := admit("b")
	l.release([]*seat{first, second, other})
	_, admitted = admit("c")
	require.False(t, admitted, "a request still holds b")
	l.release([]*seat{again})
	require.Empty(t, l.census.waiting)
	_, admitted = admit("c")
	require.True(t, admitted, "b was never written")
}

func TestIdleSeriesLeaveHoweverOftenTheHeadIsFlushed(t *testing.T) {
	l := newLoneLimit(3)
	l.hear(0, "gone", "slow", "fast")
	for flush := 1; flush <= 40; flush++ {
		l.flush(20 * time.Second)
		if flush <= 30 {
			require.Len(t, l.active(), 3, "flush %d", flush)
		}
		l.hear(0, "fast")
		if flush%6 == 0 {
			l.hear(0, "slow")
		}
	}
	require.ElementsMatch(t, []string{"slow", "fast"}, l.active())
}

func TestSeriesWrittenWhileTheIndexIsCopiedStay(t *testing.T) {
	l := newLoneLimit(0)
	l.hear(0, "gone", "back", "steady")
	l.flush(time.Hour)
	l.hear(0, "steady")
	finish := l.nextIndex(l.head, time.Hour)
	l.hear(0, "back", "new")
	l.head = head.New(finish())
	require.ElementsMatch(t, []string{"steady", "back", "new"}, l.active())
	require.Len(t, l.activity.lives, 3)
}

func TestOnlySeriesThatLoseAllTheirSamplesLeave(t *testing.T) {
	l := newLoneLimit(0)
	l.hear(epoch, "before")
	l.flush(time.Second)
	l.hear(epoch+hour, "before", "within", "after")
	l.hear(epoch+2*hour, "after")
	l.flush(time.Second)
	require.False(t, l.activity.markDeleted(l.head, []uint32{0, 1, 2}, 0, epoch-hour))
	require.True(t, l.activity.markDeleted(l.head, []uint32{0, 1, 2}, epoch+hour, epoch+hour))
	l.settings.Store(new(Settings{MaxSeries: 100}.withDefaults()))
	l.flush(time.Second)
	require.ElementsMatch(t, []string{"before", "after"}, l.active())
}

func TestDeleteLog(t *testing.T) {
	var log deleteLog
	log.add([]*labels.Matcher{equal("__name__", "a")})
	require.True(t, log.concerns(keyOfMetric("a"), 0))
	require.False(t, log.concerns(keyOfMetric("b"), 0))
	for range loggedDeletes {
		log.add([]*labels.Matcher{equal("__name__", "c")})
	}
	require.False(t, log.concerns(keyOfMetric("a"), 1))
	require.True(t, log.concerns(keyOfMetric("a"), 0), "a delete that is forgotten may have concerned anything")
}

func openLimited(t *testing.T, clock *fakeTime, maxSeries int) *Store {
	options := clock.options(simfs.New())
	options.MaxSeries = maxSeries
	return mustOpen(t, testDir, options)
}

func TestChurnUnderFrequentFlushesIsNeverRefused(t *testing.T) {
	clock := newFakeTime()
	s := openLimited(t, clock, 50)
	for round := range 30 { // 300 series in all, of which 10 are live at a time
		for i := range 10 {
			require.NoError(t, write(s, sample{series: metric("m", "pod", fmt.Sprint(round, "-", i)), t: clock.wall.Load()}), "round %d", round)
		}
		clock.pass(4 * 60_000)
		require.NoError(t, s.Flush(t.Context()))
	}
}

func TestConcurrentRequestsFillTheLimitExactly(t *testing.T) {
	s := openLimited(t, newFakeTime(), 1000)
	var senders sync.WaitGroup
	for range 8 {
		senders.Go(func() {
			all := pods(0)
			for from := 0; from < len(all); from += 50 {
				assert.NoError(t, write(s, all[from:from+50]...))
			}
		})
	}
	senders.Wait()
	require.Equal(t, 1000, s.Stats().ActiveSeries)
	require.Equal(t, validate.SeriesLimit, validate.ReasonOf(write(s, pods(1)[0])))

	// A request that is given up keeps no place.
	s = openLimited(t, newFakeTime(), 1)
	appender := s.AppenderV2(t.Context())
	_, err := appender.Append(0, metric("a"), 0, epoch, 1, nil, nil, storage.AppendV2Options{})
	require.NoError(t, err)
	require.Error(t, write(s, pods(0)[0]))
	require.NoError(t, appender.Rollback())
	require.NoError(t, write(s, pods(0)[0]))
}
