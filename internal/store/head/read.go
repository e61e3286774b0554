package head

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// Lifetime returns the first and last timestamp of a series, if it has samples here.
func (h *Head) Lifetime(id uint32) (minTime, maxTime int64, exists bool) {
	pages := *h.pages.Load()
	if int(id/seriesPerPage) >= len(pages) {
		return 0, 0, false
	}
	p := pages[id/seriesPerPage]
	p.mu.Lock()
	s := &p.series[id%seriesPerPage]
	minTime, maxTime = s.timeRange()
	exists = s.open.NumSamples() > 0
	p.mu.Unlock()
	return minTime, maxTime, exists
}

func (h *Head) aliveIn(mint, maxt int64) func(id uint32) bool {
	return func(id uint32) bool {
		minTime, maxTime, exists := h.Lifetime(id)
		return exists && minTime <= maxt && mint <= maxTime
	}
}

// Select returns, in no particular order, the series that meet the matchers
// and are alive at some time in [mint, maxt].
func (h *Head) Select(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) ([]uint32, error) {
	ids, err := h.Index.Select(ctx, matchers...)
	alive := h.aliveIn(mint, maxt)
	return slices.DeleteFunc(ids, func(id uint32) bool { return !alive(id) }), err
}

// Sort puts series into label order.
func (h *Head) Sort(ids []uint32) {
	slices.SortFunc(ids, func(a, b uint32) int { return serieskey.Compare(h.Index.Key(a), h.Index.Key(b)) })
}

// Samples returns what a series of Select has from mint to maxt inclusive.
func (h *Head) Samples(id uint32, mint, maxt int64) chunk.Source {
	p := (*h.pages.Load())[id/seriesPerPage]
	src := &clipped{mint: mint, maxt: maxt}
	var closed []chunk.Open
	p.mu.Lock()
	s := &p.series[id%seriesPerPage]
	if src.open = s.open; s.closed != nil {
		closed = s.closed.chunks
	}
	p.mu.Unlock()
	src.chunks = src.few[:0]
	inOrder, end := true, int64(0)
	add := func(c *chunk.Open) {
		if minTime, maxTime := c.TimeRange(); minTime <= maxt && mint <= maxTime {
			inOrder, end = inOrder && (len(src.chunks) == 0 || minTime > end), maxTime
			src.chunks = append(src.chunks, c)
		}
	}
	for i := range closed {
		add(&closed[i])
	}
	if add(&src.open); !inOrder {
		spans := make([]chunk.Span, len(src.chunks))
		for i, c := range src.chunks {
			spans[i] = c.Span()
		}
		src.merged = chunk.Merge(spans...)
	}
	return src
}

// clipped reads chunks one after the other or, if they overlap, merged.
type clipped struct {
	open       chunk.Open // a snapshot
	chunks     []*chunk.Open
	few        [4]*chunk.Open
	merged     chunk.Source
	mint, maxt int64
	out        chunk.Samples
}

func (c *clipped) Next(buf *chunk.Samples) (batch *chunk.Samples, err error) {
	for {
		switch {
		case c.merged != nil:
			batch, err = c.merged.Next(buf)
		case len(c.chunks) == 0:
			batch = nil
		default:
			batch, err, c.chunks = buf, c.chunks[0].Decode(buf), c.chunks[1:]
		}
		if batch == nil || err != nil || batch.Times[0] > c.maxt {
			return nil, err
		}
		if c.out = batch.Between(c.mint, c.maxt); c.out.Len() > 0 {
			return &c.out, nil
		}
	}
}

// LabelNames returns the label names of the series that Select would, in no order.
func (h *Head) LabelNames(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) (names []string, _ error) {
	if len(matchers) == 0 {
		alive := h.aliveIn(mint, maxt)
		for _, l := range h.Index.Labels() {
			h.Index.EachValue(l.Name, func(_ string, ids []uint32) bool {
				found := slices.ContainsFunc(ids, alive)
				if found {
					names = append(names, l.Name)
				}
				return !found && ctx.Err() == nil
			})
		}
		return names, ctx.Err()
	}
	return h.distinct(ctx, mint, maxt, matchers, func(key []byte, add func(string)) {
		for len(key) > 0 {
			var name string
			name, _, key = serieskey.Next(key)
			add(name)
		}
	})
}

// LabelValues is like LabelNames, for the values of one label.
func (h *Head) LabelValues(ctx context.Context, name string, mint, maxt int64, matchers []*labels.Matcher) (values []string, _ error) {
	if len(matchers) == 0 {
		alive := h.aliveIn(mint, maxt)
		h.Index.EachValue(name, func(value string, ids []uint32) bool {
			if slices.ContainsFunc(ids, alive) {
				values = append(values, value)
			}
			return ctx.Err() == nil
		})
		return values, ctx.Err()
	}
	return h.distinct(ctx, mint, maxt, matchers, func(key []byte, add func(string)) { add(serieskey.Value(key, name)) })
}

func (h *Head) distinct(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher, each func(key []byte, add func(string))) (found []string, _ error) {
	ids, err := h.Select(ctx, mint, maxt, matchers)
	seen := map[string]bool{"": true}
	add := func(s string) {
		if !seen[s] {
			seen[s], found = true, append(found, s)
		}
	}
	for _, id := range ids {
		each(h.Index.Key(id), add)
	}
	return found, err
}

// CopyLive adds to ix the series that have samples here. It skips those marked
// in copied and returns the new marks, so a second call catches up quickly.
func (h *Head) CopyLive(ix *index.Memory, copied []bool) []bool {
	copied = append(copied, make([]bool, h.Index.Len()-len(copied))...)
	for id := range uint32(len(copied)) {
		if !copied[id] {
			if _, _, copied[id] = h.Lifetime(id); copied[id] {
				ix.Add(h.Index.Key(id))
			}
		}
	}
	return copied
}
