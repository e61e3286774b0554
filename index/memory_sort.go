package index

import (
	"cmp"
	"slices"
	"strings"
)

// Sort puts the numbers of some series into the order of their labels.
func (m *Memory) Sort(ids []uint32) {
	m.mu.RLock()
	symbols := len(m.postings)
	m.mu.RUnlock()
	if len(ids) < symbols/2 { // ranking all symbols would take longer
		slices.SortFunc(ids, m.compareSeries)
		return
	}
	s := rankSorter{rows: &m.rows, ranks: m.rankSymbols(symbols)}
	keys := make([]uint64, len(ids))
	for i, id := range ids {
		keys[i] = uint64(id)
	}
	s.sort(keys, 0)
	for i, key := range keys {
		ids[i] = uint32(key)
	}
}

func (m *Memory) compareSymbols(a, b uint32) int {
	nameA, valueA := m.symbols.at(a).pair()
	nameB, valueB := m.symbols.at(b).pair()
	if nameA != nameB {
		return strings.Compare(nameA, nameB)
	}
	return strings.Compare(valueA, valueB)
}

func (m *Memory) compareSeries(a, b uint32) int {
	rowA, rowB := m.rows.at(a), m.rows.at(b)
	for len(rowA) > 0 && len(rowB) > 0 {
		symbolA := rowA.next()
		symbolB := rowB.next()
		if symbolA != symbolB {
			return m.compareSymbols(symbolA, symbolB)
		}
	}
	return cmp.Compare(len(rowA), len(rowB))
}

// rankSymbols returns the place of each of the first n symbols in sorted order, from 1.
func (m *Memory) rankSymbols(n int) []uint32 {
	order, ranks := make([]uint32, n), make([]uint32, n)
	for i := range order {
		order[i] = uint32(i)
	}
	slices.SortFunc(order, m.compareSymbols)
	for place, symbol := range order {
		ranks[symbol] = uint32(place + 1)
	}
	return ranks
}

// rankSorter sorts series one label at a time, as plain numbers: the rank of
// that label's symbol over the series' own number.
type rankSorter struct {
	rows  *rowTable
	ranks []uint32
}

// sort orders series whose rows agree in their first bytes, up to offset.
func (s *rankSorter) sort(keys []uint64, offset int) {
	for i, key := range keys {
		var rank uint32
		if r := s.rows.at(uint32(key))[offset:]; len(r) > 0 {
			rank = s.ranks[r.next()]
		}
		keys[i] = uint64(rank)<<32 | uint64(uint32(key))
	}
	slices.Sort(keys)
	for len(keys) > 0 {
		rank, equal := keys[0]>>32, 1
		for equal < len(keys) && keys[equal]>>32 == rank {
			equal++
		}
		if equal > 1 && rank > 0 {
			whole := s.rows.at(uint32(keys[0]))
			rest := whole[offset:]
			rest.next()
			s.sort(keys[:equal], len(whole)-len(rest))
		}
		keys = keys[equal:]
	}
}
