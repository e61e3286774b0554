package watch

import (
	"encoding/binary"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// Selector is the series that meet all its matchers. Without any, it is all series.
type Selector []*labels.Matcher

// Name returns the one metric that it selects, or "".
func (s Selector) Name() string { return s.fixed(model.MetricNameLabel) }

func (s Selector) fixed(label string) string {
	for _, m := range s {
		if m.Name == label && m.Type == labels.MatchEqual {
			return m.Value
		}
	}
	return ""
}

// Matches reports whether it selects a series.
func (s Selector) Matches(ls labels.Labels) bool { return serieskey.LabelsMatch(ls, s) }

// MayOverlap is false only if it is plain that no series is in both.
func (s Selector) MayOverlap(other Selector) bool { return !s.excludes(other) && !other.excludes(s) }

func (s Selector) excludes(other Selector) bool {
	return slices.ContainsFunc(s, func(m *labels.Matcher) bool {
		value := other.fixed(m.Name)
		return value != "" && !m.Matches(value)
	})
}

// Includes is true only if it is plain that it has every series of other.
func (s Selector) Includes(other Selector) bool {
	return !slices.ContainsFunc(s, func(m *labels.Matcher) bool {
		value := other.fixed(m.Name)
		return value == "" || !m.Matches(value)
	})
}

// class is the series that are in the same selectors, so that a sample is noted once however many there are.
type class struct {
	selectors []int
	written   times
}

// classes sorts series by a list of selectors.
type classes struct {
	selectors []Selector
	byName    map[string][]int // with "" for those of no one metric
	all       []*class
	numbers   map[string]uint32
	found     []int
	key       []byte
}

func newClasses(selectors []Selector) *classes {
	c := &classes{selectors: selectors, byName: map[string][]int{}, numbers: map[string]uint32{}}
	for i, s := range selectors {
		c.byName[s.Name()] = append(c.byName[s.Name()], i)
	}
	return c
}

// of returns the place in all of a series' class.
func (c *classes) of(ls labels.Labels) uint32 {
	c.found, c.key = c.found[:0], c.key[:0]
	for _, candidates := range [...][]int{c.byName[""], c.byName[ls.Get(model.MetricNameLabel)]} {
		for _, i := range candidates {
			if c.selectors[i].Matches(ls) {
				c.found, c.key = append(c.found, i), binary.AppendUvarint(c.key, uint64(i))
			}
		}
	}
	number, known := c.numbers[string(c.key)]
	if !known {
		number = uint32(len(c.all))
		c.numbers[string(c.key)] = number
		c.all = append(c.all, &class{selectors: slices.Clone(c.found)})
	}
	return number
}
