// Package overlay lays heads and blocks over each other in write order, and
// shows them as one sorted set of series, to queries and to compaction alike.
package overlay

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/tombstones"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// Part is what one head or block has of a series.
type Part struct {
	block *block.Reader
	entry index.Entry
	head  *head.Head
	id    uint32

	mint, maxt int64
	hidden     tombstones.Intervals
}

// Samples returns the part's samples, less the hidden ones.
func (p *Part) Samples() chunk.Source {
	var src chunk.Source
	if p.block != nil {
		src = p.block.Samples(p.entry, p.mint, p.maxt)
	} else {
		src = p.head.Samples(p.id, p.mint, p.maxt)
	}
	if len(p.hidden) > 0 {
		return &masked{all: src, hidden: p.hidden}
	}
	return src
}

// Samples joins parts that are in write order.
func Samples(parts []Part) chunk.Source {
	if len(parts) == 1 {
		return parts[0].Samples()
	}
	spans := make([]chunk.Span, len(parts))
	for i := range parts {
		spans[i] = chunk.Span{Source: parts[i].Samples(), MinTime: parts[i].mint, MaxTime: parts[i].maxt}
	}
	return chunk.Merge(spans...)
}

// Input walks the visible series of one head or block, in label order.
type Input struct {
	mask       *Mask
	mint, maxt int64

	cursor  *block.Cursor
	ids     []uint32
	builder labels.ScratchBuilder

	labels labels.Labels
	part   Part
}

// FromBlock returns the series of a block that meet the matchers within [mint, maxt].
func FromBlock(ctx context.Context, r *block.Reader, mask *Mask, mint, maxt int64, matchers []*labels.Matcher) *Input {
	return &Input{mask: mask, mint: mint, maxt: maxt, cursor: r.Select(ctx, mint, maxt, matchers), part: Part{block: r}}
}

// FromHead returns the given series of a head, within [mint, maxt].
func FromHead(h *head.Head, ids []uint32, mask *Mask, mint, maxt int64) *Input {
	return &Input{mask: mask, mint: mint, maxt: maxt, ids: ids, part: Part{head: h}}
}

func (in *Input) next() bool {
	for {
		var first, last int64
		switch {
		case in.cursor != nil && in.cursor.Next():
			in.labels, in.part.entry = in.cursor.Labels, in.cursor.Entry
			first, last = in.part.entry.MinTime, in.part.entry.MaxTime
		case len(in.ids) > 0:
			in.part.id, in.ids = in.ids[0], in.ids[1:]
			if first, last, _ = in.part.head.Lifetime(in.part.id); first > in.maxt || last < in.mint {
				continue
			}
			in.labels = serieskey.Labels(in.part.head.Index.Key(in.part.id), &in.builder)
		default:
			return false
		}
		in.part.mint, in.part.maxt = max(first, in.mint), min(last, in.maxt)
		if in.mask.apply(in.labels, &in.part) {
			return true
		}
	}
}

// Set walks the series of several inputs together.
type Set struct {
	inputs []*Input // those with series left, in write order
	due    []*Input // those that the current series came from
	err    error

	// Labels and Parts are the current series. Parts is reused.
	Labels labels.Labels
	Parts  []Part
}

// NewSet joins inputs that are in write order.
func NewSet(inputs ...*Input) *Set { return &Set{inputs: inputs, due: slices.Clone(inputs)} }

// Next moves to the next series and reports whether there is one.
func (s *Set) Next() bool {
	for _, in := range s.due {
		if in.next() {
			continue
		}
		if in.cursor != nil && in.cursor.Err() != nil {
			s.err, s.inputs = in.cursor.Err(), nil
		}
		s.inputs = slices.DeleteFunc(s.inputs, func(other *Input) bool { return other == in })
	}
	s.due, s.Parts = s.due[:0], s.Parts[:0]
	for _, in := range s.inputs {
		order := -1
		if len(s.due) > 0 {
			order = labels.Compare(in.labels, s.Labels)
		}
		if order < 0 {
			s.Labels, s.due = in.labels, s.due[:0]
		}
		if order <= 0 {
			s.due = append(s.due, in)
		}
	}
	for _, in := range s.due {
		s.Parts = append(s.Parts, in.part)
	}
	return len(s.due) > 0
}

// Err returns what ended the walk early.
func (s *Set) Err() error { return s.err }
