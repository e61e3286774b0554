package index

import (
	"encoding/binary"
	"slices"
)

// Postings is the series of a [Memory] that have one label. A copy is a snapshot.
type Postings struct {
	// gaps has each number less the one before, as uvarints. It only grows.
	gaps        []byte
	count, last uint32
}

// add appends a number that is not below the last, and returns the bytes that took.
func (p *Postings) add(id uint32) int {
	if p.count > 0 && id == p.last {
		return 0
	}
	before := cap(p.gaps)
	p.gaps = binary.AppendUvarint(p.gaps, uint64(id-p.last))
	p.last = id
	p.count++
	return cap(p.gaps) - before
}

// Len returns the number of series.
func (p Postings) Len() int { return int(p.count) }

// ContainsFunc reports whether test is true for any of the series.
func (p Postings) ContainsFunc(test func(id uint32) bool) bool {
	if p.count > 0 && test(p.last) { // the newest is the most likely to be in use
		return true
	}
	var id uint32
	for gaps := memoryRow(p.gaps); len(gaps) > 0; {
		id += gaps.next()
		if test(id) {
			return true
		}
	}
	return false
}

func (p Postings) appendTo(ids []uint32) []uint32 {
	ids = slices.Grow(ids, p.Len())
	var id uint32
	for gaps := memoryRow(p.gaps); len(gaps) > 0; {
		id += gaps.next()
		ids = append(ids, id)
	}
	return ids
}

// postingSet is the lists of some values of one label.
type postingSet []Postings

func (s postingSet) len() (n int) {
	for _, p := range s {
		n += p.Len()
	}
	return n
}

// ids returns the series in any of the lists, in rising order.
func (s postingSet) ids() []uint32 {
	ids := make([]uint32, 0, s.len())
	for _, p := range s {
		ids = p.appendTo(ids)
	}
	if len(s) < 2 {
		return ids
	}
	highest := slices.Max(ids)
	if int(highest/16) > len(ids) {
		slices.Sort(ids)
		return slices.Compact(ids)
	}
	// They are dense, so marking them is faster than sorting.
	marked := make([]bool, highest+1)
	for _, id := range ids {
		marked[id] = true
	}
	ids = ids[:0]
	for id, present := range marked {
		if present {
			ids = append(ids, uint32(id))
		}
	}
	return ids
}
