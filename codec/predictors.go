package codec

import "math"

// Each predictor turns x[1:] into residuals, given x[0] = 0, and back.
const (
	predictNothing  = iota
	predictPrevious // the previous value
	predictLevel    // a running mean of the values, moved on by a fixed step
	predictTrend    // the previous value plus a running mean of the deltas
	predictRatio    // the previous value plus a fixed multiple of a guide's delta
	predictRate     // the same, with the multiple taken from running sums
)

// A guide is another column that the decoder already has.
const (
	guideTimes = iota
	guideBase
)

// guideSteps holds each guide's change from one value of a column to the
// next, or nil for a guide that is not there.
type guideSteps [2][]float64

type predictor struct {
	kind  int
	shift int // running means give the newest a weight of 2^-shift
	guide int
	step  int64
	ratio float64 // a float32, or the ratio that makes both columns' units equal
	// unitRatio says that ratio is the latter, which is not stored.
	unitRatio bool
}

func (p *predictor) isGuided() bool { return p.kind == predictRatio || p.kind == predictRate }

// toInt rounds x. What int64 cannot hold gives 0, as CPUs disagree on it.
func toInt(x float64) int64 {
	if math.Abs(x) < 1<<62 {
		return int64(math.RoundToEven(x))
	}
	return 0
}

// meanFraction is the binary places of the integer running means.
const meanFraction = 4

// run writes in[i] + sign × prediction to out[i], which may be the same slice.
// With sign -1 it turns values into residuals; with +1, residuals into values.
func (p *predictor) run(out, in []int64, steps []float64, sign int64) {
	out = out[:len(in)]
	// The value is the input when encoding and the output when decoding.
	decoding := -int64(bit(sign > 0))
	var previous int64
	apply := func(i int, prediction int64) (value int64) {
		value = in[i] + prediction&decoding
		out[i] = in[i] + sign*prediction
		return value
	}
	switch p.kind {
	case predictNothing:
		copy(out, in)
	case predictPrevious:
		for i := range in {
			previous = apply(i, previous)
		}
	case predictLevel:
		var lag int64 // the mean less the previous value
		for i := range in {
			value := apply(i, previous+p.step+lag>>meanFraction)
			lag -= (value - previous - p.step) << meanFraction
			lag -= lag >> p.shift
			if p.step != 0 && magnitude(lag>>meanFraction) > magnitude(p.step)/4 {
				lag = 0 // a missed or shifted beat starts a new grid
			}
			previous = value
		}
	case predictTrend:
		var mean int64
		for i := range in {
			value := apply(i, previous+(mean+1<<(meanFraction-1))>>meanFraction)
			mean += ((value-previous)<<meanFraction - mean) >> min(p.shift, i)
			previous = value
		}
	case predictRatio:
		for i := range in {
			previous = apply(i, previous+toInt(float64(p.ratio*steps[i])))
		}
	case predictRate:
		keep := 1 - 1/float64(int(1)<<p.shift)
		var moved, guided float64
		for i := range in {
			value := apply(i, previous+toInt(float64(moved*steps[i])/guided))
			moved = float64(moved*keep) + float64(value-previous)
			guided = float64(guided*keep) + steps[i]
			previous = value
		}
	}
}

func (p *predictor) cost() float64 {
	switch {
	case p.kind == predictLevel:
		return 6 + numberCost(zigzag(p.step))
	case p.kind == predictRatio && !p.unitRatio:
		return 37
	}
	return 5
}

func (e *batchEncoder) writePredictor(p *predictor) {
	e.raw(uint64(p.kind), 3)
	if p.isGuided() {
		e.raw(uint64(p.guide), 1)
	}
	switch p.kind {
	case predictLevel:
		e.raw(uint64(p.shift), 3)
		e.signed(p.step)
	case predictTrend, predictRate:
		e.raw(uint64(p.shift), 3)
	case predictRatio:
		e.flag(p.unitRatio)
		if !p.unitRatio {
			e.raw(uint64(math.Float32bits(float32(p.ratio))), 32)
		}
	}
}

func (d *batchDecoder) readPredictor(unitRatio float64) predictor {
	p := predictor{kind: int(d.raw(3))}
	if p.isGuided() {
		p.guide = int(d.raw(1))
	}
	switch p.kind {
	case predictNothing, predictPrevious:
	case predictLevel:
		p.shift, p.step = int(d.raw(3)), d.signed()
	case predictTrend, predictRate:
		p.shift = int(d.raw(3))
	case predictRatio:
		p.ratio = unitRatio
		if !d.flag() {
			p.ratio = float64(math.Float32frombits(uint32(d.raw(32))))
		}
	default:
		d.corrupt = true
	}
	return p
}
