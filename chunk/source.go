package chunk

import (
	"cmp"
	"slices"
)

// Source yields a series in strictly rising time order, a batch at a time.
type Source interface {
	// Next returns one or more samples, or nil at the end. They are valid
	// until the next call. The source may use buf's memory for them, so a
	// caller passes the same buf each time and does not touch it otherwise.
	Next(buf *Samples) (*Samples, error)
}

// List returns a Source of the given batches.
func List(batches ...Samples) Source { return &listSource{batches} }

type listSource struct{ batches []Samples }

func (l *listSource) Next(*Samples) (*Samples, error) {
	for len(l.batches) > 0 {
		batch := &l.batches[0]
		if l.batches = l.batches[1:]; batch.Len() > 0 {
			return batch, nil
		}
	}
	return nil, nil
}

// Span is a Source and bounds on its timestamps.
type Span struct {
	Source           Source
	MinTime, MaxTime int64
}

// Merge joins sources that are given oldest write first. Where several have a
// timestamp, the last one's sample is kept.
func Merge(spans ...Span) Source {
	if len(spans) == 1 {
		return spans[0].Source
	}
	for i := 1; i < len(spans); i++ {
		if spans[i].MinTime <= spans[i-1].MaxTime {
			return newMerger(spans)
		}
	}
	return &chain{spans}
}

// chain joins sources that do not overlap.
type chain struct{ spans []Span }

func (c *chain) Next(buf *Samples) (*Samples, error) {
	for ; len(c.spans) > 0; c.spans = c.spans[1:] {
		if batch, err := c.spans[0].Source.Next(buf); batch != nil || err != nil {
			return batch, err
		}
	}
	return nil, nil
}

type mergeInput struct {
	Span
	age   int // higher was written later
	buf   Samples
	batch *Samples
	at    int
}

type merger struct {
	waiting []*mergeInput // not yet opened, by MinTime
	active  []*mergeInput
	out     Samples
}

func newMerger(spans []Span) *merger {
	m := &merger{waiting: make([]*mergeInput, len(spans))}
	for i, span := range spans {
		m.waiting[i] = &mergeInput{Span: span, age: i}
	}
	slices.SortFunc(m.waiting, func(a, b *mergeInput) int { return cmp.Compare(a.MinTime, b.MinTime) })
	return m
}

func (in *mergeInput) time() int64 { return in.batch.Times[in.at] }

// refill gives every active input a sample, drops spent ones, and returns the
// one whose sample comes next.
func (m *merger) refill() (first *mergeInput, err error) {
	kept := m.active[:0]
	for _, in := range m.active {
		if in.batch == nil || in.at == in.batch.Len() {
			if in.batch, err = in.Source.Next(&in.buf); err != nil {
				return nil, err
			}
			if in.at = 0; in.batch == nil {
				continue
			}
		}
		kept = append(kept, in)
		if first == nil || in.time() < first.time() || in.time() == first.time() && in.age > first.age {
			first = in
		}
	}
	m.active = kept
	return first, nil
}

func (m *merger) Next(*Samples) (*Samples, error) {
	first, err := m.refill()
	for err == nil && len(m.waiting) > 0 && (first == nil || m.waiting[0].MinTime <= first.time()) {
		m.active, m.waiting = append(m.active, m.waiting[0]), m.waiting[1:]
		first, err = m.refill()
	}
	if first == nil {
		return nil, err
	}
	// Take from first as far as no other input can have a say.
	times := first.batch.Times[first.at:]
	stopAt := func(t int64) {
		n, _ := slices.BinarySearch(times, t)
		times = times[:n]
	}
	if len(m.waiting) > 0 {
		stopAt(m.waiting[0].MinTime)
	}
	for _, in := range m.active {
		switch {
		case in == first:
		case in.age > first.age || in.time() != times[0]:
			stopAt(in.time())
		default:
			times = times[:commonPrefix(times, in.batch.Times[in.at:])]
		}
	}
	for _, in := range m.active {
		if in != first && in.time() == times[0] {
			in.at += len(times) // overwritten
		}
	}
	m.out = first.batch.Slice(first.at, first.at+len(times))
	first.at += len(times)
	return &m.out, nil
}

func commonPrefix(a, b []int64) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
