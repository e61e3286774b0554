package config

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

func TestRulesThatCanOverruleAProtectiveOneAreNamed(t *testing.T) {
	const (
		tenYears = `{match: '{job="billing"}', time: 10y}`
		exact    = `{match: '{job="billing"}', exact: true}`
	)
	retention := func(time string, rules ...string) string {
		return "retention: {time: " + time + ", rules: [" + strings.Join(rules, ",") + "]}"
	}
	ageing := func(rules ...string) string { return "ageing: [" + strings.Join(rules, ",") + "]" }
	for text, want := range map[string]string{
		retention("0", `{match: big, time: 30d}`, tenYears):                                                         `retention.rules[1]: ({job="billing"} for 10y) can be overruled by retention.rules[0] ({__name__="big"} for 30d)`,
		retention("1y", `{match: '{job=~"b.*"}', time: 30d}`, tenYears):                                             "is overruled by retention.rules[0]",
		retention("1y", `{match: 'big{job="billing"}', time: 30d}`, tenYears):                                       "can be overruled",
		retention("1y", `{match: big, time: 20y}`, `{match: '{job="billing"}', time: 0}`):                           "for ever) can be overruled",
		retention("1y", tenYears, `{match: 'big{job="billing"}', time: 30d}`):                                       "is overruled",
		retention("1y", tenYears, `{match: big, time: 30d}`):                                                        "",
		retention("1y", `{match: 'big{job!="billing"}', time: 30d}`, tenYears):                                      "",
		retention("1y", `{match: '{job=~"api|db"}', time: 30d}`, tenYears):                                          "",
		retention("1y", `{match: '{__name__=~"go_.*"}', time: 30d}`, `{match: '{__name__=~"slo:.*"}', time: 10y}`):  "",
		retention("1y", `{match: 'big{env="dev"}', time: 7d}`, `{match: '{env="dev"}', time: 30d}`):                 "",
		ageing(`{match: big, after: 30d, precision: 1%}`, exact):                                                    `ageing[1]: ({job="billing"} exact) can be overruled by ageing[0] ({__name__="big"} after 30d)`,
		ageing(`{match: big, after: 30d, resolution: 1h}`, `{match: '{job="billing"}', after: 1y, resolution: 1m}`): "can be overruled",
		ageing(`{match: big, after: 30d, precision: 5%}`, `{after: 30d, precision: 1%}`):                            "",
		ageing(exact, `{match: big, after: 30d, precision: 1%}`):                                                    "",
		ageing(`{match: '{job="api"}', after: 30d, precision: 1%}`, exact):                                          "",
		ageing(`{after: 1y, precision: 5%}`, `{after: 30d, precision: 1%}`):                                         "",
	} {
		c, err := parse("f", []byte(text), nil)
		require.NoError(t, err, text)
		if want == "" {
			require.Empty(t, c.Warnings(), text)
		} else {
			require.Len(t, c.Warnings(), 1, text)
			require.Contains(t, c.Warnings()[0], want)
		}
	}
}

// What is said to be plain must hold for every series.
func TestOverlapAndCoverAreNeverWrong(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	patterns, values := []string{"", "a", "ab", "a|b", "a.*", "ab.+", "b.*", ".+", ".*", "(?i)A.*", "a.*|b"}, []string{"", "a", "A", "ab", "abc", "b", "c"}
	draw := func() (s Selector) {
		for range 1 + random.IntN(2) {
			s = append(s, labels.MustNewMatcher(labels.MatchType(random.IntN(4)), fmt.Sprint("l", random.IntN(2)), patterns[random.IntN(len(patterns))]))
		}
		return s
	}
	for range 3000 {
		a, b := draw(), draw()
		mayOverlap, covers := a.MayOverlap(b), a.Covers(b)
		for i := range len(values) * len(values) {
			ls := labels.FromStrings("__name__", "m", "l0", values[i%len(values)], "l1", values[i/len(values)])
			inA, inB := serieskey.LabelsMatch(ls, a), serieskey.LabelsMatch(ls, b)
			if inA && inB && !mayOverlap || inB && !inA && covers {
				t.Fatalf("%s and %s are misjudged, as %s shows", a.Text(), b.Text(), ls)
			}
		}
	}
}
