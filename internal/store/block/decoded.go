package block

import "sync"

// decodedValues is how many values a Reader remembers. It covers the chunks
// of a series' neighbours, which are its likely bases.
const decodedValues = 1 << 18

// decodedChunks remembers the float chunks decoded last, by payload offset.
// It fills two halves in turn and forgets a whole half at a time.
type decodedChunks struct {
	current, previous decodedHalf
}

type decodedHalf struct {
	values   []float64
	byOffset map[int64][]float64
}

var decodedPool = sync.Pool{New: func() any {
	return &decodedChunks{decodedHalf{byOffset: map[int64][]float64{}}, decodedHalf{byOffset: map[int64][]float64{}}}
}}

func getDecodedChunks() *decodedChunks { return decodedPool.Get().(*decodedChunks) }

func (h *decodedHalf) reset() {
	h.values = h.values[:0]
	clear(h.byOffset)
}

func (d *decodedChunks) release() {
	d.current.reset()
	d.previous.reset()
	decodedPool.Put(d)
}

// get returns values that are valid until the next put, or nil.
func (d *decodedChunks) get(offset int64) []float64 {
	if values := d.current.byOffset[offset]; values != nil {
		return values
	}
	return d.previous.byOffset[offset]
}

func (d *decodedChunks) put(offset int64, values []float64) {
	if len(d.current.values)+len(values) > decodedValues/2 {
		d.current, d.previous = d.previous, d.current
		d.current.reset()
	}
	h := &d.current
	h.values = append(h.values, values...)
	h.byOffset[offset] = h.values[len(h.values)-len(values):]
}
