package codec

import "math/bits"

// Bits charged for each symbol that a model has to learn.
const learningCost = 3.0

// worthwhile returns the share of the bits that a finer model must save, as it slows decoding.
func (s *scratch) worthwhile() float64 {
	if s.smallest {
		return 0
	}
	return 0.015
}

// quickCost estimates the bits of values less centre from their classes alone.
// It is for ranking predictors.
func quickCost(values []int64, centre int64) float64 {
	var counts [2 * classes]int32
	for _, v := range values {
		v -= centre
		counts[2*bits.Len64(magnitude(v))+int(uint64(v)>>63)]++
	}
	cost := entropy(counts[:], learningCost)
	for class := 2; class < classes; class++ {
		cost += float64((class - 1) * int(counts[2*class]+counts[2*class+1]))
	}
	return cost
}

// planEntropy picks the parameters for values less centre and estimates the bits.
func (s *scratch) planEntropy(values []int64, centre int64) (entropyParams, float64) {
	var byClass [classes]int32
	var signs [3][2]int32
	var previous int64
	for _, v := range values {
		v -= centre
		byClass[bits.Len64(magnitude(v))]++
		signs[bit(previous > 0)+2*bit(previous < 0)][bit(v < 0)] += int32(bit(v != 0))
		previous = v
	}
	p := entropyParams{hasSigns: signs[0][1]+signs[1][1]+signs[2][1] > 0}
	for below := int(byClass[0]); 2*below < len(values); below += int(byClass[p.pivot]) {
		p.pivot++
	}
	highest := classes - 1
	for highest > 0 && byClass[highest] == 0 {
		highest--
	}
	cost := 5 + numberCost(uint64(p.pivot))
	if p.hasSigns {
		for i := range signs {
			cost += entropy(signs[i][:], 1)
		}
	}
	cost += s.planContext(&p, values, centre, byClass[:highest+1])
	return p, cost + s.planTopBits(&p, values, centre, byClass[:highest+1], cost)
}

// minContextValues is the length below which contexts cannot repay their learning.
const minContextValues = 48

func (s *scratch) planContext(p *entropyParams, values []int64, centre int64, byClass []int32) float64 {
	best := entropy(byClass, learningCost)
	if len(values) < minContextValues {
		return best
	}
	width := len(byClass)
	counts := s.indexes.take(2 * contexts * width)
	clear(counts)
	h := history{scale: 16 * p.pivot}
	for _, v := range values {
		v -= centre
		class := bits.Len64(magnitude(v))
		counts[h.scaleContext(p.pivot)*width+class]++
		counts[(contexts+h.previousContext())*width+class]++
		h.add(v, class)
	}
	for _, kind := range [...]int{contextScale, contextPrevious} {
		var cost float64
		for range contexts {
			cost += entropy(counts[:width], learningCost)
			counts = counts[width:]
		}
		if cost < best {
			best, p.context = cost, kind
		}
	}
	return best
}

func (s *scratch) planTopBits(p *entropyParams, values []int64, centre int64, byClass []int32, otherCost float64) float64 {
	if len(byClass) <= 2 {
		return 0
	}
	counts := s.indexes.take(len(byClass) << deepestTop)
	clear(counts)
	for _, v := range values {
		size := magnitude(v - centre)
		class := bits.Len64(size)
		counts[class<<deepestTop|int(size<<(65-class)>>(64-deepestTop))]++
	}
	var costs [len(topBitChoices)]float64
	for class := 2; class < len(byClass); class++ {
		if byClass[class] == 0 {
			continue
		}
		// Fold the histogram from the deepest bit up, as a tree of decisions.
		level := counts[class<<deepestTop:][:1<<deepestTop]
		for depth := deepestTop; depth > 0; depth-- {
			var saved float64
			for i := range len(level) / 2 {
				zeros, ones := level[2*i], level[2*i+1]
				level[i] = zeros + ones
				if zeros+ones > 1 && depth < class {
					total := float64(zeros + ones)
					saved += total - entropy([]int32{zeros, ones}, 0) - roughLog2(total)/2 - 0.6 - total/200
				}
			}
			level = level[:len(level)/2]
			for choice, modelled := range topBitChoices {
				if depth <= modelled {
					costs[choice] -= saved
				}
			}
		}
		for choice := range costs {
			costs[choice] += float64((class - 1) * int(byClass[class]))
		}
	}
	for choice, cost := range costs {
		if cost < costs[p.topChoice]-s.worthwhile()*(cost+otherCost) {
			p.topChoice = choice
		}
	}
	return costs[p.topChoice]
}
