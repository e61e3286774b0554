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

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// share is the series that one request asks for: those of a selector whose labels lie in some ranges.
// Unlike lists of values, ranges leave nothing out that a look-up missed, or that comes on another day.
type share struct {
	selector int
	ranges   map[string]valueRange
}

// valueRange has the values from from on, and before to unless that is "". The
// series without the label have a range of their own: VictoriaMetrics cannot look
// them up in its index, and would count all others towards its limit.
type valueRange struct {
	from, to  string
	isMissing bool
}

func (r valueRange) has(value string) bool {
	return r.isMissing == (value == "") && r.from <= value && (r.to == "" || value < r.to)
}

// matcher is only sent, so it is not compiled.
func (r valueRange) matcher(name string) *labels.Matcher {
	if r.isMissing {
		return &labels.Matcher{Type: labels.MatchEqual, Name: name}
	}
	return &labels.Matcher{Type: labels.MatchRegexp, Name: name, Value: "(?s:" + pattern(r.from, r.to, false) + ")"}
}

func (v *server) matchersOf(s share) []*labels.Matcher {
	matchers := slices.Clone(v.selectors[s.selector])
	for _, name := range slices.Sorted(maps.Keys(s.ranges)) {
		matchers = append(matchers, s.ranges[name].matcher(name))
	}
	return matchers
}

// isEmpty reports whether a look-up finds no series of a share.
func (v *server) isEmpty(ctx context.Context, s share, window timespan.Span) bool {
	names, err := ask[[]string](ctx, v, "labels", lookUpQuery(window, v.matchersOf(s)))
	return err == nil && len(names) == 0
}

// split cuts a share at the middle value of a label, or returns nil.
func (v *server) split(ctx context.Context, s share, window timespan.Span) (smaller []share) {
	names := v.lookUp(ctx, "labels", s, window)
	for _, name := range slices.Compact(append([]string{model.MetricNameLabel}, names...)) {
		if !model.LegacyValidation.IsValidLabelName(name) {
			continue
		}
		whole, isCut := s.ranges[name]
		values := slices.DeleteFunc(v.lookUp(ctx, "label/"+name+"/values", s, window), func(value string) bool { return !canCutAt(value) || !whole.has(value) })
		if middle := len(values) / 2; middle > 0 {
			at := shortestAbove(values[middle-1], values[middle])
			return s.cut(name, valueRange{from: whole.from, to: at}, valueRange{from: at, to: whole.to})
		}
		// As a last resort, the series that lack a label are parted from those that have it.
		if len(values) == 1 && !isCut && name != model.MetricNameLabel && smaller == nil {
			smaller = s.cut(name, valueRange{})
		}
	}
	return smaller
}

// lookUp returns sorted names or values: those of a share or, if that is too many series for a look-up too, all.
func (v *server) lookUp(ctx context.Context, route string, s share, window timespan.Span) []string {
	for _, query := range []url.Values{lookUpQuery(window, v.matchersOf(s)), lookUpQuery(window, nil)} {
		if found, err := ask[[]string](ctx, v, route, query); err == nil {
			slices.Sort(found)
			return slices.Compact(found)
		}
	}
	return nil
}

// cut returns a share for each range of a label, and at its first cut one for the series without it.
func (s share) cut(name string, ranges ...valueRange) (smaller []share) {
	if _, isCut := s.ranges[name]; !isCut && name != model.MetricNameLabel {
		ranges = append(ranges, valueRange{isMissing: true})
	}
	for _, r := range ranges {
		one := share{s.selector, map[string]valueRange{}}
		maps.Copy(one.ranges, s.ranges)
		one.ranges[name] = r
		smaller = append(smaller, one)
	}
	return smaller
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

// lastEscaped is the last of the characters that VictoriaMetrics rewrites in a
// regular expression, which breaks a class that starts with one.
const lastEscaped = '\x02'

func canCutAt(value string) bool {
	return value != "" && !strings.ContainsFunc(value, func(c rune) bool { return c <= lastEscaped || c == utf8.RuneError })
}

// pattern returns a regular expression for the texts from from on, and before to
// unless that is "". There must be some, and both ends must meet canCutAt.
func pattern(from, to string, mayBeEmpty bool) string {
	low, lowSize := utf8.DecodeRuneInString(from)
	high, highSize := utf8.DecodeRuneInString(to)
	switch {
	case from == "" && to == "" && mayBeEmpty:
		return ".*"
	case from == "" && to == "":
		return ".+"
	case from != "" && to != "" && low == high:
		return regexp.QuoteMeta(string(low)) + pattern(from[lowSize:], to[highSize:], true)
	}
	var choices []string
	if from == "" {
		low, choices = lastEscaped, []string{`\x00.*`, `\x01.*`, `\x02.*`}
	} else {
		choices = []string{regexp.QuoteMeta(string(low)) + pattern(from[lowSize:], "", true)}
	}
	if from == "" && mayBeEmpty {
		choices = append(choices, "")
	}
	if to == "" {
		high = unicode.MaxRune + 1
	} else if len(to) > highSize {
		choices = append(choices, regexp.QuoteMeta(string(high))+pattern("", to[highSize:], true))
	}
	if low+1 < high {
		choices = append(choices, fmt.Sprintf(`[\x{%x}-\x{%x}].*`, low+1, high-1))
	}
	return "(?:" + strings.Join(choices, "|") + ")"
}
