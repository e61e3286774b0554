package querycost

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func unlimited() *Budget { return &Budget{Charge: func(int) error { return nil }} }

func TestBudget(t *testing.T) {
	manyPods := strings.Repeat("service-7d9f8b6c5d-x2x4z|", 5000)
	for query, fits := range map[string]bool{
		`up{pod=~"` + manyPods + `"}`:                                                 true,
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

func FuzzQuery(f *testing.F) {
	f.Add(`sum(rate(a{b=~"c{2,5}|\\pL"}[5m]))`)
	f.Fuzz(func(_ *testing.T, query string) { _ = unlimited().Query(query) })
}
