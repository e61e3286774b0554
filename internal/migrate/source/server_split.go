package source

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// share is the series that one request asks for: those of a selector whose labels lie in some ranges.
// Unlike lists of values, ranges leave nothing out that a look-up missed, or that comes on another day.
type share struct {
	selector int
	ranges   map[string]valueRange
}

// valueRange has the values from from on, and before to unless that is "". A missing label has the value "".
type valueRange struct{ from, to string }

func (r valueRange) has(value string) bool { return r.from <= value && (r.to == "" || value < r.to) }

func (v *server) matchersOf(s share) []*labels.Matcher {
	matchers := slices.Clone(v.selectors[s.selector])
	for _, name := range slices.Sorted(maps.Keys(s.ranges)) {
		// It is only sent, so it is not compiled.
		matchers = append(matchers, &labels.Matcher{Type: labels.MatchRegexp, Name: name, Value: "(?s:" + s.ranges[name].pattern() + ")"})
	}
	return matchers
}

// split halves a share at the middle value of a label, or returns nil.
func (v *server) split(ctx context.Context, s share, window span) (halves []share) {
	names := v.lookUp(ctx, "labels", s, window)
	for _, name := range slices.Compact(append([]string{model.MetricNameLabel}, names...)) {
		if !model.LegacyValidation.IsValidLabelName(name) {
			continue
		}
		whole := s.ranges[name]
		values := slices.DeleteFunc(v.lookUp(ctx, "label/"+name+"/values", s, window), func(value string) bool {
			return value == "" || !whole.has(value) || strings.ContainsRune(value, utf8.RuneError)
		})
		if middle := len(values) / 2; middle > 0 {
			return s.cut(name, shortestAbove(values[middle-1], values[middle]))
		}
		// As a last resort, the series that lack a label are parted from those that have it.
		if len(values) == 1 && whole.from == "" && name != model.MetricNameLabel && halves == nil {
			halves = s.cut(name, shortestAbove("", values[0]))
		}
	}
	return halves
}

// lookUp returns sorted names or values: those of a share or, if that is too many series for a look-up too, all.
func (v *server) lookUp(ctx context.Context, route string, s share, window span) []string {
	for _, query := range []url.Values{window.query(v.matchersOf(s)), window.query(nil)} {
		if found, err := ask[[]string](ctx, v, route, query); err == nil {
			slices.Sort(found)
			return slices.Compact(found)
		}
	}
	return nil
}

func (s share) cut(name, at string) []share {
	halves := []share{{s.selector, map[string]valueRange{}}, {s.selector, map[string]valueRange{}}}
	maps.Copy(halves[0].ranges, s.ranges)
	maps.Copy(halves[1].ranges, s.ranges)
	halves[0].ranges[name], halves[1].ranges[name] = valueRange{s.ranges[name].from, at}, valueRange{at, s.ranges[name].to}
	return halves
}

// shortestAbove returns the shortest start of high that sorts after low.
func shortestAbove(low, high string) string {
	for end := range high {
		if high[:end] > low {
			return high[:end]
		}
	}
	return high
}

// pattern returns a regular expression for a range that is not empty.
func (r valueRange) pattern() string {
	if r == (valueRange{}) {
		return ".*"
	}
	low, lowSize := utf8.DecodeRuneInString(r.from)
	high, highSize := utf8.DecodeRuneInString(r.to)
	if lowSize > 0 && highSize > 0 && low == high {
		return regexp.QuoteMeta(string(low)) + valueRange{r.from[lowSize:], r.to[highSize:]}.pattern()
	}
	var choices []string
	if lowSize == 0 {
		low, choices = -1, []string{""}
	} else {
		choices = []string{regexp.QuoteMeta(string(low)) + valueRange{from: r.from[lowSize:]}.pattern()}
	}
	if highSize == 0 {
		high = unicode.MaxRune + 1
	} else if len(r.to) > highSize {
		choices = append(choices, regexp.QuoteMeta(string(high))+valueRange{to: r.to[highSize:]}.pattern())
	}
	if low+1 < high {
		choices = append(choices, fmt.Sprintf(`[\x{%x}-\x{%x}].*`, low+1, high-1))
	}
	return "(?:" + strings.Join(choices, "|") + ")"
}
