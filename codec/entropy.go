package codec

import "math/bits"

// The adaptive code serves short lists, and those with much to gain from
// contexts. It codes a number as its size class (the bit length of its
// magnitude), its sign, a few modelled top bits, and the rest as they are.
// The class is found by walking up or down from a pivot, a decision a step.

const (
	classes  = 65
	contexts = 8
	// Steps further from the pivot than this share one model.
	maxWalk = 11
	// deepestTop is the most top bits that are modelled.
	deepestTop = 6
)

var topBitChoices = [4]int{0, 1, 3, deepestTop}

// What the models of the class are conditioned on.
const (
	contextNone     = iota
	contextScale    // the recent classes, relative to the pivot
	contextPrevious // the previous number, when it is small
	contextKinds
)

type classModels struct {
	up, down [maxWalk + 1]model // down[0] chooses the direction
}

type entropyModels struct {
	class [contexts]classModels
	sign  [3][2]model
	top   [classes][1 << deepestTop]model
	ready [classes]bool // top is cleared a class at a time, as few are used
}

func (m *entropyModels) reset() {
	clear(m.class[:])
	clear(m.sign[:])
	clear(m.ready[:])
}

func (m *entropyModels) topOf(class int) *[1 << deepestTop]model {
	if !m.ready[class] {
		m.ready[class] = true
		clear(m.top[class][:])
	}
	return &m.top[class]
}

type entropyParams struct {
	pivot, context, topChoice int
	hasSigns                  bool
}

// history is what the contexts are derived from.
type history struct {
	scale    int // running mean of the class, in sixteenths
	previous int64
}

func (h *history) add(v int64, class int) {
	h.scale = (h.scale + 16*class) >> 1
	h.previous = v
}

func (h *history) scaleContext(pivot int) int {
	return min(max((h.scale+12)>>4-pivot+3, 0), contexts-1)
}

func (h *history) previousContext() int { return int(min(magnitude(h.previous), contexts-1)) }

func (h *history) context(p *entropyParams) int {
	switch p.context {
	case contextScale:
		return h.scaleContext(p.pivot)
	case contextPrevious:
		return h.previousContext()
	}
	return 0
}

func (h *history) signModel(m *entropyModels, large bool) *model {
	return &m.sign[bit(h.previous > 0)+2*bit(h.previous < 0)][bit(large)]
}

// writeEntropy codes each value less centre.
func (e *batchEncoder) writeEntropy(values []int64, centre int64, p entropyParams) {
	e.writeCodeHeader(p.pivot, p.context<<3|p.topChoice<<1|int(bit(p.hasSigns)))
	e.models.reset()
	h := history{scale: 16 * p.pivot}
	for _, v := range values {
		v -= centre
		size := magnitude(v)
		class := bits.Len64(size)
		e.writeClass(&e.models.class[h.context(&p)], class, p.pivot)
		if class > 0 && p.hasSigns {
			e.decision(h.signModel(&e.models, class > p.pivot), bit(v < 0))
		}
		if class > 1 {
			top, rest := e.models.topOf(class), class-1
			for range min(rest, topBitChoices[p.topChoice]) {
				rest--
				e.decision(&top[size>>(rest+1)], size>>rest&1)
			}
			e.raw(size, rest)
		}
		h.add(v, class)
	}
}

func (e *batchEncoder) writeClass(m *classModels, class, pivot int) {
	if pivot > 0 {
		e.decision(&m.down[0], bit(class < pivot))
	}
	if class >= pivot {
		for at := pivot; at <= class && at < classes-1; at++ {
			e.decision(&m.up[min(at-pivot, maxWalk)], bit(at < class))
		}
		return
	}
	for at := pivot - 1; at >= class && at > 0; at-- {
		e.decision(&m.down[min(pivot-at, maxWalk)], bit(at > class))
	}
}

func (d *batchDecoder) readEntropy(dst []int64, centre int64, p entropyParams) {
	d.models.reset()
	h := history{scale: 16 * p.pivot}
	// Each decision is spelt out in steps that are inlined, so that the interval stays in registers.
	topBits, in := topBitChoices[p.topChoice], d.interval
	for i := range dst {
		m := &d.models.class[h.context(&p)&(contexts-1)]
		var down, negative, outcome uint64
		if p.pivot > 0 {
			in, down = in.decide(m.down[0].split(in.width))
			m.down[0].learn(down)
			in = d.refilled(in)
		}
		// Both directions share one loop, which spares a branch that cannot be predicted.
		walk, steps, room := &m.up, int(down), classes-1-p.pivot
		if down == 1 {
			walk, room = &m.down, p.pivot
		}
		for ; steps < room; steps++ {
			step := &walk[min(steps, maxWalk)]
			split := step.split(in.width)
			if in.point < split {
				step.learn(0)
				in = d.refilled(interval{in.point, split})
				break
			}
			step.learn(1)
			in = d.refilled(interval{in.point - split, in.width - split})
		}
		class := p.pivot + steps - 2*steps*int(down)
		if p.hasSigns && class > 0 {
			sign := h.signModel(&d.models, class > p.pivot)
			in, negative = in.decide(sign.split(in.width))
			sign.learn(negative)
			in = d.refilled(in)
		}
		size := bit(class > 0)
		if rest := class - 1; rest > 0 {
			if topBits > 0 {
				top := d.models.topOf(class)
				for range min(rest, topBits) {
					next := &top[size&(1<<deepestTop-1)]
					in, outcome = in.decide(next.split(in.width))
					next.learn(outcome)
					in = d.refilled(in)
					size, rest = size<<1|outcome, rest-1
				}
			}
			for rest > 0 {
				n := min(rest, maxRawBits)
				in, outcome = in.take(uint(n))
				in = d.refilled(in)
				size, rest = size<<(n&63)|outcome, rest-n
			}
		}
		v := int64((size ^ -negative) + negative)
		dst[i] = v + centre
		h.add(v, class)
	}
	d.interval = in
}
