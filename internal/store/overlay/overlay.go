// Package overlay lays heads and blocks over each other in write order, and
// shows them as one sorted set of series, to queries and to compaction alike.
package overlay

import (
	"cmp"
	"container/heap"
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// Part is what one head or block has of a series.
type Part struct {
	block *block.Reader
	entry index.Entry
	head  *openHead
	id    uint32
	input int

	mint, maxt int64
	hidden     timespan.Set
	windows    *summary.Windows // set by a Scan
	aged       *agedPart        // nil unless its block has been aged
}

// openHead is a head as one query or flush reads it.
type openHead struct {
	*head.Head
	ctx context.Context
}

// Samples returns the part's samples, less the hidden ones.
func (p *Part) Samples() chunk.Source {
	var src chunk.Source
	if p.block != nil {
		src = p.block.SamplesIn(p.entry, p.mint, p.maxt, p.windows)
	} else {
		src = p.head.Samples(p.head.ctx, p.id, p.mint, p.maxt)
	}
	if len(p.hidden) > 0 {
		return &masked{all: src, hidden: p.hidden}
	}
	return src
}

// Input returns the place of the part's input among those of its Set.
func (p *Part) Input() int { return p.input }

// Times returns the range that the part's samples lie in.
func (p *Part) Times() timespan.Span { return timespan.Of(p.mint, p.maxt) }

func (p *Part) span() chunk.Span {
	return chunk.Span{Source: p.Samples(), MinTime: p.mint, MaxTime: p.maxt}
}

// Samples joins parts that are in write order.
func Samples(parts []Part) chunk.Source {
	if len(parts) == 1 {
		return parts[0].Samples()
	}
	fetchAhead(parts, (*Part).fetchChunks)
	if aged := agedAmongOthers(parts); aged != nil {
		return ageing.Join(AgeingSeries(aged.labels, parts))
	}
	spans := make([]chunk.Span, len(parts))
	for i := range parts {
		spans[i] = parts[i].span()
	}
	return chunk.Merge(spans...)
}

// Input walks the visible series of one head or block, in label order.
type Input struct {
	mask       *Mask
	mint, maxt int64
	age        int // its place in write order

	cursor  *block.Cursor
	history ageing.History
	ids     []uint32
	builder labels.ScratchBuilder

	// opened says that Open has found the next series already, if it hasFirst.
	opened, hasFirst bool

	labels labels.Labels
	part   Part
}

// FromBlock returns the series of a block that meet the matchers within [mint, maxt].
func FromBlock(ctx context.Context, r *block.Reader, mask *Mask, mint, maxt int64, matchers []*labels.Matcher) *Input {
	return &Input{mask: mask, mint: mint, maxt: maxt, cursor: r.Select(ctx, mint, maxt, matchers), part: Part{block: r}}
}

// FromHead returns the given series of a head, within [mint, maxt].
func FromHead(ctx context.Context, h *head.Head, ids []uint32, mask *Mask, mint, maxt int64) *Input {
	return &Input{mask: mask, mint: mint, maxt: maxt, ids: ids, part: Part{head: &openHead{h, ctx}}}
}

func (in *Input) next() bool {
	if in.opened {
		in.opened = false
		return in.hasFirst
	}
	for {
		var first, last int64
		switch {
		case in.cursor != nil && in.cursor.Next():
			in.labels, in.part.entry = in.cursor.Labels, in.cursor.Entry
			first, last = in.part.entry.MinTime, in.part.entry.MaxTime
		case len(in.ids) > 0:
			in.part.id, in.ids = in.ids[0], in.ids[1:]
			first, last, _ = in.part.head.Lifetime(in.part.id)
			if first > in.maxt || last < in.mint {
				continue
			}
			in.labels = in.part.head.Labels(in.part.id, &in.builder)
		default:
			return false
		}
		in.part.mint, in.part.maxt = max(first, in.mint), min(last, in.maxt)
		if len(in.history) > 0 {
			in.part.aged = &agedPart{in.labels, in.history}
		}
		if in.mask.apply(in.labels, &in.part) {
			return true
		}
	}
}

// Set walks the series of several inputs together.
type Set struct {
	waiting inputHeap // those that stand at a later series
	due     []*Input  // those that the current series came from, in write order
	err     error

	// Labels and Parts are the current series. Parts is reused.
	Labels labels.Labels
	Parts  []Part
}

// NewSet joins inputs that are in write order.
func NewSet(inputs ...*Input) *Set {
	for i, in := range inputs {
		in.age, in.part.input = i, i
	}
	return &Set{due: slices.Clone(inputs)}
}

// Next moves to the next series and reports whether there is one.
func (s *Set) Next() bool {
	s.advance()
	s.Parts = s.Parts[:0]
	if s.err != nil {
		return false
	}
	if !s.dueAreNext() {
		for _, in := range s.due {
			heap.Push(&s.waiting, in)
		}
		s.due = s.due[:0]
		for len(s.waiting) > 0 && (len(s.due) == 0 || labels.Equal(s.waiting[0].labels, s.due[0].labels)) {
			s.due = append(s.due, heap.Pop(&s.waiting).(*Input))
		}
	}
	for _, in := range s.due {
		s.Labels, s.Parts = in.labels, append(s.Parts, in.part)
	}
	return len(s.due) > 0
}

// advance moves the due inputs on, and drops those that end.
func (s *Set) advance() {
	left := s.due[:0]
	for _, in := range s.due {
		if in.next() {
			left = append(left, in)
		} else if in.cursor != nil && in.cursor.Err() != nil {
			s.err = in.cursor.Err()
		}
	}
	s.due = left
}

// dueAreNext reports whether the next series comes from the same inputs as the
// last. It often does, and that spares the heap.
func (s *Set) dueAreNext() bool {
	if len(s.due) == 0 {
		return false
	}
	next := s.due[0].labels
	for _, in := range s.due[1:] {
		if !labels.Equal(in.labels, next) {
			return false
		}
	}
	return len(s.waiting) == 0 || labels.Compare(next, s.waiting[0].labels) < 0
}

// Err returns what ended the walk early.
func (s *Set) Err() error { return s.err }

// inputHeap orders inputs by their current series, and then in write order.
type inputHeap []*Input

func (h inputHeap) Len() int      { return len(h) }
func (h inputHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *inputHeap) Push(in any)  { *h = append(*h, in.(*Input)) }

func (h inputHeap) Less(i, j int) bool {
	return cmp.Or(labels.Compare(h[i].labels, h[j].labels), h[i].age-h[j].age) < 0
}

func (h *inputHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
