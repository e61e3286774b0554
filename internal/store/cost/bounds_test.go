package cost

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestHashSetIsExactToItsLimitAndCloseBeyond(t *testing.T) {
	const limit = 20_000
	for _, distinct := range []int{limit, 30 * limit} {
		var got counts
		b := batcher{set: newHashSet(limit)}
		for _, p := range []presence{atAll | atStart, atAll} {
			random := rand.New(rand.NewPCG(1, 2))
			for range distinct {
				b.add(sighting{random.Uint64(), &got, p})
			}
		}
		b.flush()
		if distinct == limit {
			require.Equal(t, counts{all: limit, atStart: limit}, got)
		}
		require.InEpsilon(t, distinct, got.all, 0.03)
		require.LessOrEqual(t, len(b.set.slots), 2*limit)
	}
}

func TestRowsBeyondTheBoundsGoToOthers(t *testing.T) {
	c := newCensus(AllTime("pod"), window{}, bounds{hashes: 1, tallies: 500, rows: 3})
	sum := newSubtotal()
	for i := range 600 {
		sum.tallies = append(sum.tallies, tally{value: fmt.Sprint(i), bytes: float64(i) + 0.25, series: counts{1, 1, 1}, seen: true})
	}
	c.add(&sum)
	report := c.report()
	require.LessOrEqual(t, len(report.Rows), len(Orders)*3)
	require.Equal(t, "499", report.Rows[len(report.Rows)-1].Value)
	require.Len(t, report.Warnings, 1)
	bytes, series := report.Others.Bytes, report.Others.Series
	for _, row := range report.Rows {
		bytes += row.Bytes
		series += row.Series
	}
	require.Equal(t, []int64{599*300 + 150, 600}, []int64{bytes, series})
	require.Equal(t, bytes, report.Total.Bytes)
}

func TestDesk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var desk Desk
		var counted, abandoned atomic.Int64
		ask := func(by string, takes, wait time.Duration) (Answer, error) {
			ctx, cancel := context.WithTimeout(t.Context(), wait)
			defer cancel()
			return desk.Ask(ctx, AllTime(by), func(ctx context.Context, _ Query, _ *Progress) (*Report, error) {
				select {
				case <-time.After(takes):
					return &Report{Values: int(counted.Add(1))}, nil
				case <-ctx.Done():
					abandoned.Add(1)
					return nil, ctx.Err()
				}
			})
		}
		answer, _ := ask("slow", 3*time.Second, time.Second)
		require.Equal(t, Answer{Counting: true}, answer)
		time.Sleep(10 * time.Second)
		answer, _ = ask("slow", 3*time.Second, time.Second)
		require.Equal(t, 1, answer.Report.Values, "it went on without the request")
		require.False(t, answer.Counting)
		time.Sleep(time.Minute)
		answer, _ = ask("slow", 3*time.Second, time.Second)
		require.True(t, answer.Counting)
		require.Equal(t, 1, answer.Report.Values, "the earlier one stands in")
		time.Sleep(time.Minute)

		for i := range 3 * keptReports {
			answer, _ = ask(fmt.Sprint(i/2), time.Millisecond, time.Second)
			require.Equal(t, 3+i, answer.Report.Values, "a quick one is never used again")
		}
		require.Len(t, desk.orders, keptReports)

		for i := range keptReports {
			_, err := ask(fmt.Sprint("endless", i), time.Hour, time.Millisecond)
			require.NoError(t, err)
		}
		_, err := ask("one too many", time.Millisecond, time.Second)
		require.ErrorIs(t, err, ErrBusy)
		time.Sleep(2 * patience)
		require.Equal(t, int64(keptReports), abandoned.Load())
	})
}
