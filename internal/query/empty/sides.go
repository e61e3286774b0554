package empty

import (
	"fmt"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
)

// side is the labels by which one side of an operator is matched.
type side struct {
	series promql.Matrix
	// values has those of each label.
	values map[string]map[string]bool
}

func sideOf(all promql.Matrix) side {
	s := side{all, map[string]map[string]bool{}}
	for _, series := range all {
		series.Metric.Range(func(l labels.Label) {
			if s.values[l.Name] == nil {
				s.values[l.Name] = map[string]bool{}
			}
			s.values[l.Name][l.Value] = true
		})
	}
	return s
}

// keysOn returns the different ways in which its series have some labels, which must be sorted.
func (s side) keysOn(names []string) map[uint64]bool {
	keys := map[uint64]bool{}
	var buf []byte
	for _, series := range s.series {
		var key uint64
		key, buf = series.Metric.HashForLabels(buf, names...)
		keys[key] = true
	}
	return keys
}

func (s side) sharesSeriesWith(other side) bool {
	names := slices.Sorted(maps.Keys(s.values))
	names = slices.Sorted(slices.Values(append(names, other.namesBeyond(s)...)))
	return shared(s.keysOn(names), other.keysOn(names)) > 0
}

// withoutHindrances takes out the labels that tell no series apart, and only keep
// some from their partners. An image's name, spelt differently by each side, is one.
func withoutHindrances(names []string, left, right side) []string {
	const mostTried = 20
	for _, name := range slices.Clone(names[:min(len(names), mostTried)]) {
		others := slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name })
		leftWith, rightWith, leftWithout, rightWithout := left.keysOn(names), right.keysOn(names), left.keysOn(others), right.keysOn(others)
		if len(leftWithout) == len(leftWith) && len(rightWithout) == len(rightWith) && shared(leftWithout, rightWithout) > shared(leftWith, rightWith) {
			names = others
		}
	}
	return names
}

func shared[Key comparable](a, b map[Key]bool) (n int) {
	for key := range a {
		if b[key] {
			n++
		}
	}
	return n
}

// namesBeyond returns the labels that another side lacks.
func (s side) namesBeyond(other side) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.values)), func(name string) bool { return other.values[name] != nil })
}

func (s side) someValue(name string) string {
	return quote(slices.Min(slices.Collect(maps.Keys(s.values[name]))))
}

// compare returns sentences on how two sides differ, and the labels that have a value on both.
func compare(left, right side) (differences, agreed []string) {
	if names := left.namesBeyond(right); len(names) > 0 {
		differences = append(differences, fmt.Sprintf("Only the left has %s.", list(names, labelText)))
	}
	if names := right.namesBeyond(left); len(names) > 0 {
		differences = append(differences, fmt.Sprintf("Only the right has %s.", list(names, labelText)))
	}
	const mostSentences = 5
	for _, name := range slices.Sorted(maps.Keys(left.values)) {
		switch {
		case shared(left.values[name], right.values[name]) > 0:
			agreed = append(agreed, name)
		case right.values[name] != nil && len(differences) < mostSentences:
			differences = append(differences, fmt.Sprintf("The values of %s differ, as %s on the left and %s on the right.", labelText(name), left.someValue(name), right.someValue(name)))
		}
	}
	if len(differences) == 0 {
		differences = append(differences, fmt.Sprintf("The values of %s come in other combinations on each side.", list(agreed, labelText)))
	}
	return differences, agreed
}
