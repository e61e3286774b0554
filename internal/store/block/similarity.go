package block

import (
	"math"
	"math/bits"
	"slices"
)

// probe estimates, from a sample of a chunk's changes, what a base would save it.
type probe struct {
	*profile
	steps []probedStep
	// unit stands in for the values' resolution.
	unit float64
}

type probedStep struct {
	from, to uint
	delta    float64
	surprise float64 // the delta's distance from the typical one
}

const probedSteps = 48

// newProbe keeps its steps in buf.
func newProbe(p *profile, buf []probedStep) probe {
	pr := probe{profile: p, steps: buf[:0], unit: math.MaxFloat64}
	stride := p.changed()/min(probedSteps, 8+p.changed()/8) + 1
	deltas := make([]float64, 0, probedSteps+1)
	from, seen := uint(0), 0
	for w, word := range p.changes {
		for ; word != 0; word, seen = word&(word-1), seen+1 {
			to := uint(64*w + bits.TrailingZeros64(word))
			if delta := p.runs[seen+1] - p.runs[seen]; seen%stride == 0 && math.Abs(delta) < math.MaxFloat64 {
				pr.steps, deltas = append(pr.steps, probedStep{from: from, to: to, delta: delta}), append(deltas, delta)
			}
			from = to
		}
	}
	slices.Sort(deltas)
	for i := range pr.steps {
		s := &pr.steps[i]
		s.surprise = math.Abs(s.delta - deltas[len(deltas)/2])
		for _, size := range [...]float64{s.surprise, math.Abs(s.delta)} {
			if size > 1e-9*math.Abs(s.delta) {
				pr.unit = min(pr.unit, size)
			}
		}
	}
	pr.unit /= 4
	return pr
}

// binaryEntropy returns the bits that name k of n rows.
func binaryEntropy(k, n int) float64 {
	if k == 0 || k == n {
		return 0
	}
	share := float64(k) / float64(n)
	return -float64(k)*math.Log2(share) - float64(n-k)*math.Log2(1-share)
}

// coarseLog2 is within 0.09 of log2(x), plus a constant.
func coarseLog2(x float64) float64 { return float64(int64(math.Float64bits(x))) / (1 << 52) }

// gain estimates the bits saved by knowing when base changes, and by how much.
func (p *probe) gain(base *profile) float64 {
	n, both := p.rows, 0
	for i, word := range p.changes {
		both += bits.OnesCount64(word & base.changes[i])
	}
	when := binaryEntropy(p.changed(), n) - binaryEntropy(both, base.changed()) - binaryEntropy(p.changed()-both, n-base.changed())
	if len(p.steps) == 0 {
		return when
	}
	var moves [probedSteps + 1]float64
	var ownSum, baseSum float64
	for i, s := range p.steps {
		moves[i] = base.at(s.to) - base.at(s.from)
		ownSum, baseSum = ownSum+math.Abs(s.delta), baseSum+math.Copysign(moves[i], moves[i]*s.delta)
	}
	var howMuch float64
	for _, ratio := range [...]float64{1, ownSum / baseSum} {
		var saved float64
		for i, s := range p.steps {
			saved += coarseLog2(s.surprise+p.unit) - coarseLog2(math.Abs(s.delta-ratio*moves[i])+p.unit)
		}
		howMuch = max(howMuch, saved)
	}
	return when + howMuch*float64(p.changed())/float64(len(p.steps))
}
