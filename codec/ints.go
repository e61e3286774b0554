package codec

import (
	"math"
	"slices"
)

// AppendInts appends the batch encoding of values to dst. Their number is not
// stored. It panics if a guide has another length than values.
func AppendInts(dst []byte, values []int64, guides Guides) []byte {
	mustFit(guides, len(values))
	if !slices.ContainsFunc(values, func(v int64) bool { return v != 0 }) {
		return dst
	}
	e := batchEncoder{newRangeEncoder(dst), getScratch()}
	defer e.release()
	e.writeInts(e.planInts(values, guideView{Guides: guides}, 1))
	return e.finish()
}

// DecodeInts fills dst, which must be as long as the encoded column, from src.
func DecodeInts(dst []int64, src []byte, guides Guides) error {
	if len(src) == 0 {
		clear(dst)
		return nil
	}
	if len(dst) == 0 || !guides.fit(len(dst)) {
		return ErrCorrupt
	}
	d := batchDecoder{newRangeDecoder(src), getScratch()}
	defer d.release()
	d.readInts(dst, guideView{Guides: guides}, 1)
	return d.finish()
}

func mustFit(guides Guides, n int) {
	if !guides.fit(n) {
		panic("codec: a guide is not as long as its column")
	}
}

// intPlan codes value i as first + factor × (prediction + residual).
type intPlan struct {
	first, factor int64
	predictor     predictor
	residuals     *residualPlan // nil for a single value
	cost          float64
}

func commonFactor(values []int64) int64 {
	var factor uint64
	for _, v := range values[1:] {
		for rest := magnitude(v - values[0]); rest != 0; {
			factor, rest = rest, factor%rest
		}
		if factor == 1 {
			break
		}
	}
	if factor == 0 || factor > math.MaxInt64 {
		return 1
	}
	return int64(factor)
}

// planInts plans one or more values. scale is how many of their units make one
// unit of the base guide.
func (s *scratch) planInts(values []int64, guides guideView, scale float64) *intPlan {
	p := &intPlan{first: values[0], cost: numberCost(zigzag(values[0]))}
	if len(values) == 1 {
		return p
	}
	p.factor = commonFactor(values)
	reduced := s.ints.take(len(values) - 1)
	for i := range reduced {
		reduced[i] = values[i+1] - p.first
		if p.factor != 1 {
			reduced[i] /= p.factor
		}
	}
	p.predictor = predictor{kind: predictPrevious}
	deltas := s.ints.take(len(reduced))
	p.predictor.run(deltas, reduced, nil, -1)
	p.residuals = s.planResiduals(deltas, 0)
	if p.residuals.cost > minCostToSearch {
		steps := guideSteps{s.steps(guides, guideTimes, len(deltas)), s.steps(guides, guideBase, len(deltas))}
		if rival, residuals := s.bestRival(reduced, deltas, steps, scale/float64(p.factor)); residuals != nil {
			if plan := s.planResiduals(residuals, 0); plan.cost+rival.cost() < p.residuals.cost+p.predictor.cost() {
				p.predictor, p.residuals = rival, plan
			}
		}
	}
	p.cost += numberCost(uint64(p.factor-1)) + p.predictor.cost() + p.residuals.cost
	return p
}

// minCostToSearch is the bits below which no other predictor can save a byte.
const minCostToSearch = 32

// bestRival returns the most promising predictor besides the previous value,
// with its residuals, or nil ones if none comes close.
func (s *scratch) bestRival(values, deltas []int64, steps guideSteps, unitRatio float64) (best predictor, residuals []int64) {
	_, bestQuick := bestCentre(deltas)
	bestCost := 1.1 * bestQuick
	if s.smallest {
		bestCost = math.Inf(1)
	}
	trial := s.ints.take(len(values))
	try := func(p predictor) bool {
		p.run(trial, values, steps[p.guide], -1)
		var cost float64
		if p.kind == predictNothing {
			_, cost = bestCentre(trial)
		} else {
			cost = quickCost(trial, typical(trial))
		}
		if s.smallest { // the quick cost misjudges close ones
			if cost > 1.08*bestQuick {
				return false
			}
			bestQuick, cost = min(bestQuick, cost), s.planResiduals(trial, 0).cost
		}
		cost += p.cost()
		if cost >= bestCost {
			return false
		}
		if residuals == nil {
			residuals = s.ints.take(len(values))
		}
		best, bestCost, residuals, trial = p, cost, trial, residuals
		return true
	}
	// tryShifts looks for a better weight only around one that looks good.
	tryShifts := func(p predictor) {
		p.shift = 2
		if try(p) {
			p.shift = 4
			if !try(p) {
				p.shift = 1
				try(p)
			}
		}
	}
	try(predictor{kind: predictNothing})
	try(predictor{kind: predictTrend})
	tryShifts(predictor{kind: predictTrend})
	tryShifts(predictor{kind: predictLevel})
	if step := typical(deltas); step != 0 {
		tryShifts(predictor{kind: predictLevel, step: step})
	}
	if steps[guideBase] != nil {
		try(predictor{kind: predictRatio, guide: guideBase, ratio: unitRatio, unitRatio: true})
	}
	for guide := range steps {
		if ratio := typicalRatio(deltas, steps[guide]); ratio != 0 {
			try(predictor{kind: predictRatio, guide: guide, ratio: ratio})
			tryShifts(predictor{kind: predictRate, guide: guide})
		}
	}
	return best, residuals
}

// typicalRatio returns the median of deltas over steps as a float32, or 0 if
// the steps are all alike and so tell nothing.
func typicalRatio(deltas []int64, steps []float64) float64 {
	if !slices.ContainsFunc(steps, func(step float64) bool { return step != steps[0] }) {
		return 0
	}
	var sample [32]float64
	ratios := sample[:0]
	for i := 0; i < len(steps); i += len(steps)/len(sample) + 1 {
		if steps[i] != 0 {
			ratios = append(ratios, float64(deltas[i])/steps[i])
		}
	}
	if len(ratios) == 0 {
		return 0
	}
	slices.Sort(ratios)
	return float64(float32(min(max(ratios[len(ratios)/2], -math.MaxFloat32), math.MaxFloat32)))
}

func (e *batchEncoder) writeInts(p *intPlan) {
	e.signed(p.first)
	if p.residuals != nil {
		e.number(uint64(p.factor - 1))
		e.writePredictor(&p.predictor)
		e.writeResiduals(p.residuals)
	}
}

func (d *batchDecoder) readInts(dst []int64, guides guideView, scale float64) {
	first, rest := d.signed(), dst[1:]
	dst[0] = first
	if len(rest) == 0 {
		return
	}
	factor := int64(d.number() + 1)
	p := d.readPredictor(scale / float64(factor))
	d.readResiduals(rest, 0)
	switch {
	case p.isGuided() && !guides.has(p.guide):
		d.corrupt = true
	case p.kind == predictPrevious:
		sumUp(rest, first, factor)
	case p.kind == predictRatio:
		// Its predictions do not depend on the values, so they are made first, all at once.
		if p.guide == guideBase {
			addRatios(rest, d.baseOf(guides), p.ratio)
		} else {
			for i, step := range d.steps(guides, p.guide, len(rest)) {
				rest[i] += toInt(float64(p.ratio * step))
			}
		}
		sumUp(rest, first, factor)
	default:
		var steps []float64
		if p.isGuided() {
			steps = d.steps(guides, p.guide, len(rest))
		}
		p.run(rest, rest, steps, +1)
		for i, v := range rest {
			rest[i] = first + v*factor
		}
	}
}
