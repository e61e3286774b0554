package block

import (
	"slices"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

const (
	slabValues = 1 << 15
	// usualSlabs cover the chunks of a series' neighbours, which are its likely bases.
	usualSlabs = 8
	// mostSlabs do so for series of months. To forget their bases would mean
	// decoding a whole chain for each chunk.
	mostSlabs = 32
	// maxForgotten bounds the chunks that are known only by name.
	maxForgotten = 4096
)

// decodedChunks remembers the float chunks decoded last, by block and offset.
// It forgets the oldest slab at a time, and takes more slabs once a chunk has
// had to be decoded again.
type decodedChunks struct {
	slabs, spare []*slab // oldest first
	limit        int
	byPayload    map[lru.Key][]float64
	forgotten    map[lru.Key]bool
}

type slab struct {
	values   []float64
	payloads []lru.Key
}

func newDecodedChunks() *decodedChunks {
	return &decodedChunks{limit: usualSlabs, byPayload: map[lru.Key][]float64{}, forgotten: map[lru.Key]bool{}}
}

var decodedPool = sync.Pool{New: func() any { return newDecodedChunks() }}

func getDecodedChunks() *decodedChunks { return decodedPool.Get().(*decodedChunks) }

func (d *decodedChunks) release() {
	d.spare = append(d.spare, d.slabs...)
	d.slabs, d.limit = d.slabs[:0], usualSlabs
	clear(d.byPayload)
	clear(d.forgotten)
	decodedPool.Put(d)
}

// get returns values that are valid until the next put, or nil.
func (d *decodedChunks) get(payload lru.Key) []float64 { return d.byPayload[payload] }

func (d *decodedChunks) put(payload lru.Key, values []float64) {
	if d.forgotten[payload] {
		d.limit = mostSlabs
	}
	s := d.slabFor(len(values))
	s.values, s.payloads = append(s.values, values...), append(s.payloads, payload)
	d.byPayload[payload] = s.values[len(s.values)-len(values):]
}

// slabFor returns the newest slab if it has room for n values, and otherwise an empty one.
func (d *decodedChunks) slabFor(n int) (s *slab) {
	if last := len(d.slabs) - 1; last >= 0 && len(d.slabs[last].values)+n <= slabValues {
		return d.slabs[last]
	}
	switch last := len(d.spare) - 1; {
	case len(d.slabs) == d.limit:
		s = d.forgetOldest()
	case last >= 0:
		s, d.spare = d.spare[last], d.spare[:last]
	default:
		s = &slab{values: make([]float64, 0, slabValues)}
	}
	s.values, s.payloads = s.values[:0], s.payloads[:0]
	d.slabs = append(d.slabs, s)
	return s
}

func (d *decodedChunks) forgetOldest() *slab {
	s := d.slabs[0]
	d.slabs = slices.Delete(d.slabs, 0, 1)
	for _, payload := range s.payloads {
		if len(d.forgotten) == maxForgotten {
			clear(d.forgotten)
		}
		delete(d.byPayload, payload)
		d.forgotten[payload] = true
	}
	return s
}
