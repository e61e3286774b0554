package index_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

type series struct {
	labels labels.Labels
	entry  index.Entry
}

// fleet returns sorted series with enough rows, groups and symbols for several pages of each.
func fleet(rng *rand.Rand, pods int) (all []series) {
	for pod := range pods {
		life := index.Entry{MinTime: int64(pod), MaxTime: int64(pod + rng.IntN(300)), Column: uint32(pod / 2)}
		for m := range 1 + rng.IntN(8) {
			b := labels.NewBuilder(labels.FromStrings("__name__", fmt.Sprint("m", m), "pod", fmt.Sprint("pod-", pod), "job", fmt.Sprint("job", pod%3)))
			b.Set("Zone", []string{"", "eu"}[rng.IntN(2)]).Set("path", strings.Repeat("/é", rng.IntN(2)*rng.IntN(150)))
			life.Size = rng.Int64N(100)
			all = append(all, series{b.Labels(), life})
		}
	}
	slices.SortFunc(all, func(a, b series) int { return labels.Compare(a.labels, b.labels) })
	for i := 1; i < len(all); i++ {
		all[i].entry.Offset = all[i-1].entry.Offset + all[i-1].entry.Size
	}
	return all
}

func encode(tb testing.TB, all []series) []byte {
	tb.Helper()
	var w index.Writer
	for _, s := range all {
		require.NoError(tb, w.Add(s.labels, s.entry))
	}
	var out bytes.Buffer
	_, err := w.WriteTo(&out)
	require.NoError(tb, err)
	return out.Bytes()
}

func collect(c *index.Cursor) (found []series, _ error) {
	for c.Next() {
		ls, entry, err := c.At()
		if err != nil {
			return nil, err
		}
		found = append(found, series{ls, entry})
	}
	return found, c.Err()
}

func randomMatchers(rng *rand.Rand, all []series) (matchers []*labels.Matcher) {
	like := all[rng.IntN(len(all))].labels
	for range rng.IntN(4) {
		name := []string{"__name__", "pod", "job", "Zone", "path", "absent"}[rng.IntN(6)]
		typ, value := labels.MatchType(rng.IntN(4)), []string{like.Get(name), like.Get(name), "", "pod-", "zzz"}[rng.IntN(5)]
		if typ >= labels.MatchRegexp {
			value = []string{value, value + ".*", value + "|pod-7|m1", value + "|", ".+"}[rng.IntN(5)]
		}
		matchers = append(matchers, labels.MustNewMatcher(typ, name, value))
	}
	return matchers
}

func TestBothIndexesAgreeWithAScan(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	all := fleet(rng, 1500)
	stored := encode(t, all)
	disk, err := index.Open(bytes.NewReader(stored), int64(len(stored)), index.NewCache(1<<20))
	require.NoError(t, err)
	memory := index.NewMemory()
	for i, s := range all {
		require.EqualValues(t, i, memory.Add(index.AppendKey(nil, s.labels)))
	}
	for range 400 {
		matchers, mint := randomMatchers(rng, all), rng.Int64N(2000)-500
		maxt := mint + rng.Int64N(2000)
		var wantIDs []uint32
		var want []series
		var wantPods []string
		for i, s := range all {
			if !serieskey.LabelsMatch(s.labels, matchers) {
				continue
			}
			if wantIDs = append(wantIDs, uint32(i)); s.entry.MinTime <= maxt && mint <= s.entry.MaxTime {
				want, wantPods = append(want, s), append(wantPods, s.labels.Get("pod"))
			}
		}
		ids, err := memory.Select(t.Context(), matchers...)
		require.NoError(t, err)
		require.True(t, slices.Equal(wantIDs, ids), matchers)
		got, err := collect(disk.Select(t.Context(), mint, maxt, matchers...))
		require.NoError(t, err)
		require.True(t, slices.EqualFunc(want, got, func(a, b series) bool { return a.entry == b.entry && labels.Equal(a.labels, b.labels) }), matchers)
		pods, err := disk.Select(t.Context(), mint, maxt, matchers...).LabelValues("pod")
		require.NoError(t, err)
		slices.Sort(wantPods)
		require.Equal(t, slices.Compact(wantPods), pods)
	}
	require.Equal(t, memory.Labels(), disk.Labels())
}

func TestFindComparesTheBytes(t *testing.T) {
	all, memory := fleet(rand.New(rand.NewPCG(2, 2)), 2000), index.NewMemory()
	for i, s := range all {
		key := index.AppendKey(nil, s.labels)
		_, found := memory.Find(key, 0)
		require.False(t, found)
		memory.Add(key)
		if i > 0 {
			require.Negative(t, serieskey.Compare(memory.Key(uint32(i-1)), key))
		}
	}
	for i, s := range all {
		id, found := memory.Find(index.AppendKey(nil, s.labels), uint32(i+i%2))
		require.True(t, found)
		require.EqualValues(t, i, id, "a wrong guess is not believed")
	}
}

type countingReader struct {
	*bytes.Reader
	bytes int
}

func (r *countingReader) ReadAt(dst []byte, offset int64) (int, error) {
	r.bytes += len(dst)
	return r.Reader.ReadAt(dst, offset)
}

func TestLookUpReadsLittleOfTheIndex(t *testing.T) {
	stored := encode(t, fleet(rand.New(rand.NewPCG(3, 3)), 30_000))
	src := &countingReader{Reader: bytes.NewReader(stored)}
	r, err := index.Open(src, src.Size(), index.NewCache(1<<20))
	require.NoError(t, err)
	got, err := collect(r.Select(t.Context(), math.MinInt64, math.MaxInt64,
		labels.MustNewMatcher(labels.MatchEqual, "pod", "pod-12345"), labels.MustNewMatcher(labels.MatchEqual, "__name__", "m0")))
	require.NoError(t, err)
	require.Len(t, got, 1)
	require.Less(t, src.bytes, len(stored)/10)

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = collect(r.Select(cancelled, math.MinInt64, math.MaxInt64))
	require.ErrorIs(t, err, context.Canceled)
}

func TestWriterRefusesDisorder(t *testing.T) {
	var w index.Writer
	require.NoError(t, w.Add(labels.FromStrings("a", "2"), index.Entry{}))
	require.ErrorContains(t, w.Add(labels.FromStrings("a", "1"), index.Entry{}), "out of order")
}

func FuzzReader(f *testing.F) {
	for _, pods := range []int{0, 1, 4, 150} {
		f.Add(encode(f, fleet(rand.New(rand.NewPCG(4, 4)), pods)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := index.Open(bytes.NewReader(data), int64(len(data)), index.NewCache(1<<20))
		if err != nil {
			return
		}
		_, _ = collect(r.Select(t.Context(), math.MinInt64, math.MaxInt64))
		_, _ = r.Select(t.Context(), 0, 9, labels.MustNewMatcher(labels.MatchEqual, "pod", "pod-0"), labels.MustNewMatcher(labels.MatchRegexp, "job", "j.*")).LabelNames()
		_, _ = r.LabelValues(t.Context(), "pod")
	})
}
