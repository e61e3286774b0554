package querycost

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func unlimited() *Budget { return &Budget{Charge: func(int) error { return nil }} }

func podList(n int, prefix string) string {
	pods := make([]string, n)
	for i := range pods {
		pods[i] = fmt.Sprintf("%s%016x", prefix, uint64(i)*0x9e3779b97f4a7c15)
	}
	return strings.Join(pods, "|")
}

func TestBudget(t *testing.T) {
	manyPods := podList(40_000, "shop-web-")
	for query, fits := range map[string]bool{
		`up{pod=~"` + manyPods + `"}`:                                                 true,
		`up{pod=~"(` + podList(40_000, `shop\\.`) + `):[0-9]{4}"}`:                    true,
		`a{pod=~"(` + manyPods + `)"} / b{pod=~"(` + manyPods + `)"}`:                 true,
		`up{pod=~"` + strings.Repeat(manyPods, 5) + `"}`:                              false,
		`up{pod=~"(` + manyPods + `){3}"}`:                                            false,
		`up{pod=~"` + strings.Repeat("a*b|", 100_000) + `"}`:                          false,
		`up{a=~"[0-9a-f]{64}", b=~"\\pL+"}`:                                           true,
		strings.Repeat("a + ", 4000) + "a":                                            true,
		strings.Repeat("-", 20_000) + "a":                                             false,
		`up{a=~"(" unterminated`:                                                      true,
		`up{a=~"` + strings.Repeat("x{1000}", 300) + `"}`:                             false,
		`up{a=~"` + strings.Repeat(`x\x7b1000}`, 300) + `"}`:                          false,
		"up{a=~`" + strings.Repeat(`\pL`, 300) + "`}":                                 false,
		strings.Repeat(`up{a=~"x{1000}"} or `, 300) + "up":                            false,
		`label_replace(up, "a", "", "b", "(` + strings.Repeat("y", 300) + `){1000}")`: false,
	} {
		require.Equal(t, fits, unlimited().Query(query) == nil, "%.60s", query)
	}
}

func TestMemoryIsCharged(t *testing.T) {
	charged := 0
	b := Budget{Charge: func(bytes int) error { charged += bytes; return nil }}
	require.NoError(t, b.Query(`up{a=~"x{1000}"}`))
	require.InDelta(t, 6*tokenBytes+2000*instructionBytes, charged, 1000)
}

func TestListsAreChargedWhatTheirMatchersHold(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for _, list := range []string{podList(2000, `shop\.`) + "|", strings.Repeat("ab|c|de|", 5000)} {
		charged, pattern := 0, "("+list+"last)"
		b := Budget{Charge: func(bytes int) error { charged += bytes; return nil }}
		require.NoError(t, b.Pattern(pattern))
		before := heap()
		matcher := labels.MustNewMatcher(labels.MatchRegexp, "pod", pattern)
		require.InDelta(t, 2, float64(charged)/float64(heap()-before), 1)
		require.True(t, matcher.Matches("last"))
	}
}

func FuzzQuery(f *testing.F) {
	f.Add(`sum(rate(a{b=~"c{2,5}|\\pL"}[5m]))`)
	f.Fuzz(func(_ *testing.T, query string) { _ = unlimited().Query(query) })
}
