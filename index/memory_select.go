package index

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// checkEvery is how many items a loop handles between looks at its context.
const checkEvery = 256

// Select returns the numbers of the series that meet all matchers, in rising order.
func (m *Memory) Select(ctx context.Context, matchers ...*labels.Matcher) ([]uint32, error) {
	var lists [][]uint32
	var unlisted, toCheck []*labels.Matcher
	for _, matcher := range matchers {
		if values := requiredValues(matcher); values != nil {
			lists = append(lists, m.postings(matcher.Name, values))
		} else {
			unlisted = append(unlisted, matcher)
		}
	}
	byLength := func(a, b []uint32) int { return cmp.Compare(len(a), len(b)) }
	for _, matcher := range unlisted {
		// Test whichever is fewer: the label's values or the series that are left.
		values := m.values(matcher.Name)
		if matcher.Matches("") || len(lists) > 0 && len(slices.MinFunc(lists, byLength)) < len(values) {
			toCheck = append(toCheck, matcher)
			continue
		}
		var matching []string
		for i, value := range values {
			if i%checkEvery == 0 && ctx.Err() != nil {
				return nil, ctx.Err()
			}
			if matcher.Matches(value) {
				matching = append(matching, value)
			}
		}
		lists = append(lists, m.postings(matcher.Name, matching))
	}
	slices.SortFunc(lists, byLength)
	var ids []uint32
	switch len(lists) {
	case 0:
		ids = make([]uint32, m.Len())
		for i := range ids {
			ids[i] = uint32(i)
		}
	case 1:
		ids = slices.Clone(lists[0])
	default:
		ids = lists[0]
		for _, list := range lists[1:] {
			ids = intersect(ids, list)
		}
	}
	if len(toCheck) == 0 {
		return ids, nil
	}
	kept := ids[:0]
	for i, id := range ids {
		if i%checkEvery == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if serieskey.Matches(m.Key(id), toCheck) {
			kept = append(kept, id)
		}
	}
	return kept, nil
}

func (m *Memory) values(name string) []string {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if l := m.labels[name]; l != nil {
		return l.values
	}
	return nil
}

func (m *Memory) postings(name string, values []string) []uint32 {
	var lists [][]uint32
	m.mu.RLock()
	if l := m.labels[name]; l != nil {
		for _, value := range values {
			if number, ok := l.numbers[value]; ok {
				lists = append(lists, l.postings[number])
			}
		}
	}
	m.mu.RUnlock()
	return union(lists)
}

// EachValue calls visit with every value of a label and the series that have
// it, until visit returns false. visit must not change the list.
func (m *Memory) EachValue(name string, visit func(value string, ids []uint32) bool) {
	values := m.values(name)
	for from := 0; from < len(values); from += checkEvery {
		var postings [checkEvery][]uint32
		m.mu.RLock()
		n := copy(postings[:], m.labels[name].postings[from:len(values)])
		m.mu.RUnlock()
		for i, ids := range postings[:n] {
			if !visit(values[from+i], ids) {
				return
			}
		}
	}
}

// Labels describes every label name, in sorted order.
func (m *Memory) Labels() []LabelStat {
	m.mu.RLock()
	defer m.mu.RUnlock()
	stats := make([]LabelStat, 0, len(m.labels))
	for _, name := range slices.Sorted(maps.Keys(m.labels)) {
		stats = append(stats, LabelStat{name, len(m.labels[name].values), m.labels[name].bytes})
	}
	return stats
}
