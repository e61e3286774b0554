package source

import (
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestHalvesOfARangeMatchEachValueOnce(t *testing.T) {
	word := rapid.StringOfN(rapid.SampledFrom([]rune("\x00\nab.|é\U0010ffff")), 0, 4, -1)
	rapid.Check(t, func(t *rapid.T) {
		shares := []share{{ranges: map[string]valueRange{}}}
		for _, at := range rapid.SliceOfN(word, 1, 6).Draw(t, "cuts") {
			for i, s := range shares {
				if r := s.ranges["l"]; r.has(at) && at != r.from {
					halves := s.cut("l", shortestAbove(r.from, at))
					shares = append(shares, halves[1])
					shares[i] = halves[0]
					break
				}
			}
		}
		value, matches := word.Draw(t, "value"), 0
		for _, s := range shares {
			matched := labels.MustNewMatcher(labels.MatchRegexp, "l", s.ranges["l"].pattern()).Matches(value)
			require.Equal(t, s.ranges["l"].has(value), matched)
			if labels.MustNewMatcher(labels.MatchRegexp, "l", s.ranges["l"].pattern()).Matches(value + "\xff") {
				matches++
			}
		}
		require.Equal(t, 1, matches, "a value that is not UTF-8 has its share too")
	})
}
