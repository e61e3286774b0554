package codec

import "slices"

// The ways to code a list of integers that has no trend left.
const (
	residualsConstant = iota // all equal the centre
	residualsPlain           // the ANS or adaptive code on each value less the centre
	residualsSparse          // where and what the values other than the centre are
	residualsTable           // the distinct values, then an index for each
)

// maxNesting bounds the recursion of sparse and table forms.
const maxNesting = 3

type residualPlan struct {
	form    int
	cost    float64 // estimated bits
	centre  int64
	values  []int64
	entropy entropyParams
	// Sparse: the gaps between the other values, and those values.
	// Table: the steps between the sorted entries, and the indexes.
	first, second *residualPlan
}

// typical returns the median of a spread of values, which is also their most
// frequent value when one has a clear majority.
func typical(values []int64) int64 {
	var sample [15]int64
	n := min(len(values), len(sample))
	for i := range n {
		sample[i] = values[(2*i+1)*len(values)/(2*n)]
	}
	slices.Sort(sample[:n])
	return sample[n/2]
}

// bestCentre returns what to subtract before the entropy stage, and the quick
// cost with it. Zero suits one-sided lists, such as gaps and bursts.
func bestCentre(values []int64) (int64, float64) {
	centre, cost := typical(values), quickCost(values, 0)
	if centre != 0 {
		if centred := quickCost(values, centre) + numberCost(zigzag(centre)); centred < cost {
			return centre, centred
		}
	}
	return 0, cost
}

func (s *scratch) planResiduals(values []int64, depth int) *residualPlan {
	p := &residualPlan{values: values}
	if len(values) == 0 {
		return p
	}
	p.centre = typical(values)
	others := 0
	for _, v := range values {
		others += int(bit(v != p.centre))
	}
	switch {
	case others == 0:
	case depth < maxNesting && len(values) >= 16 && 4*others <= len(values):
		s.planSparse(p, others, depth)
	default:
		p = s.planPlain(values)
	}
	if p.form != residualsPlain {
		p.cost += 2 + numberCost(zigzag(p.centre))
	}
	// A table can only help where the entropy stage leaves low bits unmodelled.
	if p.form == residualsPlain && depth < maxNesting-1 && p.cost > 3*float64(len(values)) {
		if table := s.planTable(values); table != nil && table.cost < p.cost*(1-s.worthwhile()) {
			return table
		}
	}
	return p
}

func (s *scratch) planPlain(values []int64) *residualPlan {
	p := &residualPlan{form: residualsPlain, values: values}
	p.centre, _ = bestCentre(values)
	p.entropy, p.cost = s.planEntropy(values, p.centre)
	p.cost += 2 + numberCost(zigzag(p.centre))
	return p
}

func (s *scratch) planSparse(p *residualPlan, others, depth int) {
	gaps, rest := s.ints.take(others)[:0], s.ints.take(others)[:0]
	last := -1
	for i, v := range p.values {
		if v != p.centre {
			gaps, rest = append(gaps, int64(i-last-1)), append(rest, v-p.centre)
			last = i
		}
	}
	p.form = residualsSparse
	p.first, p.second = s.planResiduals(gaps, depth+1), s.planResiduals(rest, depth+1)
	p.cost = numberCost(uint64(others)) + p.first.cost + p.second.cost
}

func (s *scratch) planTable(values []int64) *residualPlan {
	entries, indexes := s.tabulate(values, len(values)/2)
	if entries == nil || uint64(entries[len(entries)-1]-entries[0]) < 2*uint64(len(entries)) {
		return nil
	}
	steps := s.ints.take(len(entries) - 1)
	for i := range steps {
		steps[i] = entries[i+1] - entries[i]
	}
	p := &residualPlan{form: residualsTable, values: values, centre: entries[0]}
	p.first, p.second = s.planResiduals(steps, maxNesting), s.planResiduals(indexes, maxNesting-1)
	p.cost = 2 + numberCost(zigzag(p.centre)) + numberCost(uint64(len(steps))) + p.first.cost + p.second.cost
	return p
}

const (
	// minANSList is the length below which a table takes longer to set up than it saves.
	minANSList = 32
	// ansAllowance is the bits a value that the faster decoding is worth, and
	// ansAllowedShare the most that they may add to a list.
	ansAllowance, ansAllowedShare = 1.5, 0.5
)

// writePlain picks between the two stages only now, as most plans are never written.
func (e *batchEncoder) writePlain(p *residualPlan) {
	if len(p.values) >= minPrefixList {
		e.flag(false) // not the prefix code
	}
	if len(p.values) >= minANSList {
		allowance := min(ansAllowance*float64(len(p.values)), ansAllowedShare*p.cost+ansHeaderCost)
		if e.smallest {
			allowance = 0
		}
		if ans := e.planANS(p.values, p.centre); ans.cost <= p.cost+allowance {
			e.writeANS(p.values, p.centre, ans)
			return
		}
	}
	e.writeEntropy(p.values, p.centre, p.entropy)
}

// writeCodeHeader writes the two fields that open both stages: a number, and five
// bits. The top two of those are a kind of context, or contextKinds for the ANS stage.
func (e *batchEncoder) writeCodeHeader(number, packed int) {
	e.number(uint64(number))
	e.raw(uint64(packed), 5)
}

func (d *batchDecoder) readPlain(dst []int64, centre int64, depth int) {
	if len(dst) >= minPrefixList && depth <= maxNesting && d.flag() {
		d.readPrefix(dst, centre)
		return
	}
	number, packed := d.count(bands-1), int(d.raw(5))
	switch {
	case packed>>3 == contextKinds:
		d.readANS(dst, centre, number+1, minTableLog+packed&7)
	case number < classes:
		d.readEntropy(dst, centre, entropyParams{number, packed >> 3, packed >> 1 & 3, packed&1 == 1})
	default:
		d.corrupt = true
	}
}

func (e *batchEncoder) writeResiduals(p *residualPlan) {
	if len(p.values) == 0 {
		return
	}
	e.raw(uint64(p.form), 2)
	e.signed(p.centre)
	switch p.form {
	case residualsPlain:
		e.writePlain(p)
	case residualsSparse, residualsTable:
		e.number(uint64(len(p.first.values)))
		e.writeResiduals(p.first)
		e.writeResiduals(p.second)
	}
}

func (d *batchDecoder) readResiduals(dst []int64, depth int) {
	if len(dst) == 0 {
		return
	}
	form, centre := d.raw(2), d.signed()
	if form >= residualsSparse && depth >= maxNesting {
		d.corrupt = true
	}
	switch {
	case d.corrupt || form == residualsConstant:
		fill(dst, centre)
	case form == residualsPlain:
		d.readPlain(dst, centre, depth)
	case form == residualsSparse:
		positions := d.readPositions(len(dst), depth+1)
		rest := d.ints.take(len(positions))
		d.readResiduals(rest, depth+1)
		fill(dst, centre)
		for i, at := range positions {
			dst[at] += rest[i]
		}
	default:
		entries := d.ints.take(1 + d.count(len(dst)))
		entries[0] = centre
		d.readResiduals(entries[1:], depth+1)
		for i := 1; i < len(entries); i++ {
			entries[i] += entries[i-1]
		}
		d.readResiduals(dst, depth+1)
		d.corrupt = !lookUp(dst, entries, dst) || d.corrupt
	}
}

// planPositions plans rising positions as the gaps between them.
func (s *scratch) planPositions(positions []int64) *residualPlan {
	gaps := s.ints.take(len(positions))
	last := int64(-1)
	for i, at := range positions {
		gaps[i], last = at-last-1, at
	}
	return s.planResiduals(gaps, 0)
}

func (e *batchEncoder) writePositions(gaps *residualPlan) {
	e.number(uint64(len(gaps.values)))
	e.writeResiduals(gaps)
}

// readPositions returns rising positions below n.
func (d *batchDecoder) readPositions(n, depth int) []int64 {
	positions := d.ints.take(d.count(n))
	d.readResiduals(positions, depth)
	last := int64(-1)
	for i, gap := range positions {
		if uint64(gap) >= uint64(int64(n)-last-1) {
			d.corrupt = true
			return nil
		}
		last += gap + 1
		positions[i] = last
	}
	return positions
}
