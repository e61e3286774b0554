package config

import (
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// Text returns the selector as in PromQL, or words for one that is empty.
func (s Selector) Text() string {
	if len(s) == 0 {
		return "all series"
	}
	var parts []string
	for _, m := range s {
		parts = append(parts, m.String())
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// MayOverlap is false only if it is plain that no series meets both selectors.
func (s Selector) MayOverlap(other Selector) bool {
	// Every stored series has a name.
	all := slices.Concat(s, other, Selector{{Type: labels.MatchNotEqual, Name: model.MetricNameLabel}})
	for _, m := range all {
		ofLabel := slices.DeleteFunc(slices.Clone(all), func(o *labels.Matcher) bool { return o.Name != m.Name })
		meetsAll := func(value string) bool {
			return !slices.ContainsFunc(ofLabel, func(o *labels.Matcher) bool { return !o.Matches(value) })
		}
		if values := valuesOf(m); values != nil && !slices.ContainsFunc(values, meetsAll) {
			return false
		}
		if slices.ContainsFunc(ofLabel, func(o *labels.Matcher) bool { return excludes(m, o) }) {
			return false
		}
	}
	return true
}

// Covers is true only if it is plain that every series of other meets s.
func (s Selector) Covers(other Selector) bool {
	return !slices.ContainsFunc(s, func(m *labels.Matcher) bool {
		inverse, err := m.Inverse()
		return err != nil || other.MayOverlap(Selector{inverse})
	})
}

// valuesOf returns all values that meet a matcher, or nil if they cannot be listed.
func valuesOf(m *labels.Matcher) []string {
	switch {
	case m.Type == labels.MatchEqual:
		return []string{m.Value}
	case m.Type == labels.MatchRegexp && len(m.SetMatches()) > 0:
		return m.SetMatches()
	case m.Type == labels.MatchNotRegexp && m.Value == ".+":
		return []string{""}
	case m.Type == labels.MatchNotRegexp && m.Value == ".*":
		return []string{}
	}
	return nil
}

// excludes reports whether it is plain that no value meets two patterns.
func excludes(a, b *labels.Matcher) bool {
	switch {
	case a.Type != labels.MatchRegexp:
		return false
	case b.Type == labels.MatchNotRegexp:
		return a.Value == b.Value
	case b.Type != labels.MatchRegexp || strings.Contains(a.Value+b.Value, "(?"): // a flag may ignore case
		return false
	}
	return !strings.HasPrefix(a.Prefix(), b.Prefix()) && !strings.HasPrefix(b.Prefix(), a.Prefix())
}
