package source

import (
	"slices"
	"testing"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestSharesMatchEachValueOnce(t *testing.T) {
	word := rapid.StringOfN(rapid.SampledFrom([]rune("\x00\x02\x03\nab.|é\U0010ffff")), 0, 4, -1)
	rapid.Check(t, func(t *rapid.T) {
		shares := []share{{}}
		for _, at := range rapid.SliceOfN(word, 1, 6).Draw(t, "cuts") {
			for i, s := range shares {
				if r := s.ranges["l"]; r.has(at) && at != r.from && canCutAt(at) {
					at = shortestAbove(r.from, at)
					shares = slices.Replace(shares, i, i+1, s.cut("l", valueRange{from: r.from, to: at}, valueRange{from: at, to: r.to})...)
					break
				}
			}
		}
		// A value that is not UTF-8 has its share too.
		value, matches := word.Draw(t, "value")+rapid.SampledFrom([]string{"", "\xff"}).Draw(t, "end"), 0
		for _, s := range shares {
			r, isCut := s.ranges["l"]
			sent := r.matcher("l")
			if !isCut || labels.MustNewMatcher(sent.Type, sent.Name, sent.Value).Matches(value) {
				require.True(t, !isCut || !utf8.ValidString(value) || r.has(value))
				matches++
			}
		}
		require.Equal(t, 1, matches)
	})
}
