package chunk

import (
	"cmp"
	"container/heap"
	"slices"
	"sync"
)

type mergeInput struct {
	Span
	age   int      // higher was written later
	buf   *Samples // nil until it is opened, and once it is spent
	batch *Samples
	at    int
	time  int64 // of the sample at that place
}

// mergeBuffers spares each series of a query a chunk's worth of new memory.
var mergeBuffers = sync.Pool{New: func() any { return new(Samples) }}

func (in *mergeInput) release() {
	const maxPooledSamples = 1 << 14
	if buf := in.buf; max(cap(buf.Times), cap(buf.Floats)) <= maxPooledSamples {
		*buf = Samples{Times: buf.Times[:0], Starts: buf.Starts[:0], Floats: buf.Floats[:0]}
		mergeBuffers.Put(buf)
	}
	in.buf, in.batch = nil, nil
}

// inputHeap has on top the input whose sample comes next, and among equals the one written last.
type inputHeap []*mergeInput

func (h inputHeap) Len() int      { return len(h) }
func (h inputHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *inputHeap) Push(in any)  { *h = append(*h, in.(*mergeInput)) }

func (h inputHeap) Less(i, j int) bool {
	return h[i].time < h[j].time || h[i].time == h[j].time && h[i].age > h[j].age
}

func (h *inputHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// merger joins sources that overlap. A batch costs the logarithm of their number.
type merger struct {
	waiting []*mergeInput // not yet opened, by MinTime
	active  inputHeap
	// taken are those that the last batch came from or overwrote. They move on
	// only at the next call, as the batch must stay valid until then.
	taken []*mergeInput
	out   Samples
}

func newMerger(spans []Span) *merger {
	m := &merger{waiting: make([]*mergeInput, len(spans))}
	for i, span := range spans {
		m.waiting[i] = &mergeInput{Span: span, age: i}
	}
	slices.SortFunc(m.waiting, func(a, b *mergeInput) int { return cmp.Compare(a.MinTime, b.MinTime) })
	return m
}

// activate puts an input on the heap, unless it is spent.
func (m *merger) activate(in *mergeInput) error {
	if in.batch == nil || in.at == in.batch.Len() {
		if in.buf == nil {
			in.buf = mergeBuffers.Get().(*Samples)
		}
		batch, err := in.Source.Next(in.buf)
		if batch == nil || err != nil {
			in.release()
			return err
		}
		in.batch, in.at = batch, 0
	}
	in.time = in.batch.Times[in.at]
	heap.Push(&m.active, in)
	return nil
}

// refill puts on the heap every input that may have the next sample.
func (m *merger) refill() error {
	for _, in := range m.taken {
		if err := m.activate(in); err != nil {
			return err
		}
	}
	m.taken = m.taken[:0]
	for len(m.waiting) > 0 && (len(m.active) == 0 || m.waiting[0].MinTime <= m.active[0].time) {
		if err := m.activate(m.waiting[0]); err != nil {
			return err
		}
		m.waiting = m.waiting[1:]
	}
	return nil
}

func (m *merger) Next(*Samples) (*Samples, error) {
	if err := m.refill(); err != nil {
		return nil, err
	}
	if len(m.active) == 0 {
		return nil, nil
	}
	first := m.active[0]
	for len(m.active) > 0 && m.active[0].time == first.time {
		m.taken = append(m.taken, heap.Pop(&m.active).(*mergeInput))
	}
	// Take from first as far as no other input can have a say.
	times := first.batch.Times[first.at:]
	if len(m.waiting) > 0 {
		times = before(times, m.waiting[0].MinTime)
	}
	if len(m.active) > 0 {
		times = before(times, m.active[0].time)
	}
	for _, overwritten := range m.taken[1:] {
		times = commonPrefix(times, overwritten.batch.Times[overwritten.at:])
	}
	m.out = first.batch.Slice(first.at, first.at+len(times))
	for _, in := range m.taken {
		in.at += len(times)
	}
	return &m.out, nil
}

func before(times []int64, t int64) []int64 {
	if len(times) > 1 && times[1] >= t { // as where inputs take turns
		return times[:1]
	}
	n, _ := slices.BinarySearch(times, t)
	return times[:n]
}

func commonPrefix(a, b []int64) []int64 {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return a[:n]
}
