package order

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

func TestWrites(t *testing.T) {
	union := Writes{{1, 2}, {8, 9}}.With(Writes{{3, 4}, {6, 6}, {9, 12}})
	require.Equal(t, Writes{{1, 4}, {6, 6}, {8, 12}}, union)
	require.True(t, union.Covers(Writes{{2, 3}, {12, 12}}))
	require.False(t, union.Covers(Writes{{4, 6}}))
	require.Equal(t, Writes{{1, 1}, {4, 4}, {10, 12}}, union.Without(Writes{{2, 3}, {5, 9}}))
	require.True(t, union.Overlaps(Writes{{5, 6}}))
	require.False(t, union.Overlaps(Writes{{5, 5}, {7, 7}}))
}

func change(kind Kind, number uint64) Change {
	c := Change{Numbers: Run{number, number}, Kind: kind, Times: timespan.SetOf(timespan.At(int64(number) * 10))}
	if kind == Delete {
		c.Matchers = []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "pod", fmt.Sprint(strings.Repeat("x", 100), number))}
	}
	return c
}

func TestLogBeyondItsBoundsNamesMoreTimeNeverLess(t *testing.T) {
	const last = 2000
	var l Log
	for number := uint64(1); number <= last; number += 2 {
		l = l.With(change(Flush, number), change(Delete, number+1))
	}
	stored := l.AppendTo(nil)
	require.Less(t, len(stored), maxRemovalBytes+maxWrites*16)
	r := wire.NewReader(stored)
	require.Equal(t, l, ReadLog(&r))
	require.NoError(t, r.Finish())

	for _, since := range []uint64{0, 700, 1800} {
		var removed timespan.Set
		for _, c := range l.Since(since) {
			if c.Kind.Removes() {
				removed = removed.Union(c.Times)
			}
		}
		written := l.Since(since).Written()
		for number := int64(since) + 1; number <= last; number += 2 {
			require.True(t, written.Holds(number*10), number)
			require.True(t, removed.Holds(number*10+10), number)
		}
	}
	require.Len(t, l.Since(1800).Written(), 100, "the latest are exact")
	require.True(t, l.Has(new(change(Delete, 1200))), "deletes outlast writes")

	times, known := l.TimesOf(Writes{{1999, 1999}})
	require.True(t, known)
	require.Equal(t, timespan.SetOf(timespan.At(19990)), times)
	_, known = l.TimesOf(Writes{{1, 1}, {1999, 1999}})
	require.False(t, known)
}

func TestTwoLinesJoinInOrder(t *testing.T) {
	shared := Log{}.With(change(Flush, 1))
	ours, theirs := shared.With(change(Delete, 9)), shared.With(change(Import, 5))
	require.Equal(t, Log{change(Flush, 1), change(Import, 5), change(Delete, 9)}, ours.With(theirs...))
}
