package index

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

const (
	// checkEvery is how many items a loop handles between looks at its context.
	checkEvery = 256
	// postingsPerRow is about how many postings are read in the time that testing a row takes.
	postingsPerRow = 12
)

// listedMatcher is a matcher with the series that meet it.
type listedMatcher struct {
	matcher *labels.Matcher
	series  postingSet
	count   int
}

// Select returns the numbers of the series that meet all matchers, in rising order.
func (m *Memory) Select(ctx context.Context, matchers ...*labels.Matcher) ([]uint32, error) {
	listed, toTest, err := m.list(ctx, matchers)
	if err != nil {
		return nil, err
	}
	var ids []uint32
	if len(listed) == 0 {
		ids = make([]uint32, m.Len())
		for i := range ids {
			ids[i] = uint32(i)
		}
	}
	slices.SortFunc(listed, func(a, b listedMatcher) int { return cmp.Compare(a.count, b.count) })
	for i, l := range listed {
		switch {
		case i == 0:
			ids = l.series.ids()
		case l.count < postingsPerRow*len(ids):
			ids = intersect(ids, l.series.ids())
		default:
			toTest = append(toTest, l.matcher)
		}
	}
	for _, matcher := range toTest {
		ids, err = m.filter(ctx, ids, matcher)
		if err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// list finds the series of those matchers for which that is cheaper than testing rows.
func (m *Memory) list(ctx context.Context, matchers []*labels.Matcher) (listed []listedMatcher, toTest []*labels.Matcher, _ error) {
	fewest := m.Len()
	add := func(matcher *labels.Matcher, symbols []uint32) {
		series := m.postingsOf(symbols)
		listed = append(listed, listedMatcher{matcher, series, series.len()})
		fewest = min(fewest, series.len())
	}
	var unlisted []*labels.Matcher
	for _, matcher := range matchers {
		if values := requiredValues(matcher); values != nil {
			add(matcher, m.symbolsOf(matcher.Name, values))
		} else {
			unlisted = append(unlisted, matcher)
		}
	}
	for _, matcher := range unlisted {
		// Test whichever is fewer: the label's values or the series that are left.
		_, symbols := m.label(matcher.Name)
		if matcher.Matches("") || fewest < len(symbols) {
			toTest = append(toTest, matcher)
			continue
		}
		var matching []uint32
		for i, symbol := range symbols {
			if i%checkEvery == 0 && ctx.Err() != nil {
				return nil, nil, ctx.Err()
			}
			if matcher.Matches(m.symbols.at(symbol).value()) {
				matching = append(matching, symbol)
			}
		}
		add(matcher, matching)
	}
	return listed, toTest, nil
}

// filter keeps, in place, the series that meet a matcher.
func (m *Memory) filter(ctx context.Context, ids []uint32, matcher *labels.Matcher) ([]uint32, error) {
	label, _ := m.label(matcher.Name)
	var tested *memorySymbol // nil stands for a series without the label
	kept, matches := ids[:0], matcher.Matches("")
	for i, id := range ids {
		if i%checkEvery == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if symbol := m.symbolIn(id, label); symbol != tested {
			tested = symbol
			matches = matcher.Matches(valueOrEmpty(symbol))
		}
		if matches {
			kept = append(kept, id)
		}
	}
	return kept, nil
}

func valueOrEmpty(s *memorySymbol) string {
	if s == nil {
		return ""
	}
	return s.value()
}

// symbolIn returns what a series has for a label, or nil.
func (m *Memory) symbolIn(id uint32, label *memoryLabel) *memorySymbol {
	for r := m.rows.at(id); len(r) > 0; {
		symbol := m.symbols.at(r.next())
		if symbol.label == label {
			return symbol
		}
	}
	return nil
}

// label returns a label and its symbols, or nil twice.
func (m *Memory) label(name string) (*memoryLabel, []uint32) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if l := m.labels[name]; l != nil {
		return l, l.symbols
	}
	return nil, nil
}

// symbolsOf returns the symbols of those values that the index has.
func (m *Memory) symbolsOf(name string, values []string) (symbols []uint32) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var buf [128]byte
	for _, value := range values {
		if symbol, known := m.numbers[string(serieskey.AppendLabel(buf[:0], name, value))]; known {
			symbols = append(symbols, symbol)
		}
	}
	return symbols
}

func (m *Memory) postingsOf(symbols []uint32) postingSet {
	set := make(postingSet, len(symbols))
	m.mu.RLock()
	defer m.mu.RUnlock()
	for i, symbol := range symbols {
		set[i] = m.postings[symbol]
	}
	return set
}

// Values yields every value of a label, with the series that have it.
func (m *Memory) Values(name string) iter.Seq2[string, Postings] {
	return func(yield func(string, Postings) bool) {
		_, symbols := m.label(name)
		for part := range slices.Chunk(symbols, checkEvery) {
			for i, series := range m.postingsOf(part) {
				if !yield(m.symbols.at(part[i]).value(), series) {
					return
				}
			}
		}
	}
}

// EachValue calls visit with every value of a label and the series that have
// it, until visit returns false. [Memory.Values] does so without listing them.
func (m *Memory) EachValue(name string, visit func(value string, ids []uint32) bool) {
	for value, series := range m.Values(name) {
		if !visit(value, series.appendTo(nil)) {
			return
		}
	}
}

// Labels describes every label name, in sorted order.
func (m *Memory) Labels() []LabelStat {
	m.mu.RLock()
	defer m.mu.RUnlock()
	stats := make([]LabelStat, 0, len(m.labels))
	for _, name := range slices.Sorted(maps.Keys(m.labels)) {
		stats = append(stats, LabelStat{name, len(m.labels[name].symbols), m.labels[name].bytes})
	}
	return stats
}
