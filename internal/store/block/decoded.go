package block

import (
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

// decodedValues is how many values a Scratch remembers. It covers the chunks
// of a series' neighbours, which are its likely bases.
const decodedValues = 1 << 18

// decodedChunks remembers the float chunks decoded last, by block and offset.
// It fills two halves in turn and forgets a whole half at a time.
type decodedChunks struct {
	current, previous decodedHalf
}

type decodedHalf struct {
	values    []float64
	byPayload map[lru.Key][]float64
}

var decodedPool = sync.Pool{New: func() any {
	return &decodedChunks{decodedHalf{byPayload: map[lru.Key][]float64{}}, decodedHalf{byPayload: map[lru.Key][]float64{}}}
}}

func getDecodedChunks() *decodedChunks { return decodedPool.Get().(*decodedChunks) }

func (h *decodedHalf) reset() {
	h.values = h.values[:0]
	clear(h.byPayload)
}

func (d *decodedChunks) release() {
	d.current.reset()
	d.previous.reset()
	decodedPool.Put(d)
}

// get returns values that are valid until the next put, or nil.
func (d *decodedChunks) get(payload lru.Key) []float64 {
	if values := d.current.byPayload[payload]; values != nil {
		return values
	}
	return d.previous.byPayload[payload]
}

func (d *decodedChunks) put(payload lru.Key, values []float64) {
	if len(d.current.values)+len(values) > decodedValues/2 {
		d.current, d.previous = d.previous, d.current
		d.current.reset()
	}
	h := &d.current
	h.values = append(h.values, values...)
	h.byPayload[payload] = h.values[len(h.values)-len(values):]
}
