package codec

// finitePlan codes finite values directly, or as a sorted dictionary of the
// distinct ones and an index for each. Sorting keeps a smooth series smooth.
type finitePlan struct {
	values  *scaledPlan
	entries int
	indexes *intPlan // nil without a dictionary
}

func (s *scratch) planFinite(values []float64, guides guideView) finitePlan {
	direct := finitePlan{values: s.planScaled(values, guides)}
	if direct.values.cost < 2*float64(len(values)) {
		return direct
	}
	patterns := s.ints.take(len(values))
	for i, v := range values {
		patterns[i] = orderedBits(v)
	}
	sorted, indexes := s.tabulate(patterns, len(values)*3/4)
	if sorted == nil {
		return direct
	}
	entries := s.floats.take(len(sorted))
	for i, pattern := range sorted {
		entries[i] = fromOrderedBits(pattern)
	}
	p := finitePlan{s.planScaled(entries, guideView{}), len(entries), s.planInts(indexes, guideView{}, 1)}
	if p.values.cost+numberCost(uint64(p.entries))+p.indexes.cost < direct.values.cost*(1-s.worthwhile()) {
		return p
	}
	return direct
}

func (e *batchEncoder) writeFinite(p finitePlan) {
	if p.indexes != nil {
		e.number(uint64(p.entries - 1))
		e.writeInts(p.indexes)
	}
	e.writeScaled(p.values)
}

func (d *batchDecoder) readFinite(dst []float64, guides guideView, hasDictionary bool) {
	if !hasDictionary {
		d.readScaled(dst, guides)
		return
	}
	entries, indexes := d.floats.take(1+d.count(len(dst))), d.ints.take(len(dst))
	d.readInts(indexes, guideView{}, 1)
	d.readScaled(entries, guideView{})
	d.corrupt = !lookUp(dst, entries, indexes) || d.corrupt
}
