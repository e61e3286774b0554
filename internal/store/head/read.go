package head

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Lifetime returns the first and last timestamp of a series, if it has samples here.
func (h *Head) Lifetime(id uint32) (minTime, maxTime int64, exists bool) {
	times, exists := h.lifetime(id)
	return times.Min, times.Max, exists
}

func (h *Head) lifetime(id uint32) (times timespan.Span, exists bool) {
	p := h.pageOf(id)
	if p == nil {
		return times, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.has(uint8(id)) {
		return times, false
	}
	return p.series[uint8(id)].times, true
}

func (h *Head) aliveIn(mint, maxt int64) func(id uint32) bool {
	return func(id uint32) bool {
		times, exists := h.lifetime(id)
		return exists && times.Overlaps(timespan.Of(mint, maxt))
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
func (h *Head) Sort(ids []uint32) { h.Index.Sort(ids) }

// Labels returns the labels of a series.
func (h *Head) Labels(id uint32, b *labels.ScratchBuilder) labels.Labels {
	b.Reset()
	h.Index.Range(id, b.Add)
	return b.Labels()
}

// LabelNames returns the label names of the series that Select would, in no order.
func (h *Head) LabelNames(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) (names []string, _ error) {
	if len(matchers) > 0 {
		return h.distinct(ctx, mint, maxt, matchers, func(name, _ string) string { return name })
	}
	alive := h.aliveIn(mint, maxt)
	for _, l := range h.Index.Labels() {
		for _, series := range h.Index.Values(l.Name) {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if series.ContainsFunc(alive) {
				names = append(names, l.Name)
				break
			}
		}
	}
	return names, ctx.Err()
}

// LabelValues is like LabelNames, for the values of one label.
func (h *Head) LabelValues(ctx context.Context, name string, mint, maxt int64, matchers []*labels.Matcher) (values []string, _ error) {
	if len(matchers) > 0 {
		return h.distinct(ctx, mint, maxt, matchers, func(found, value string) string {
			if found != name {
				return ""
			}
			return value
		})
	}
	alive := h.aliveIn(mint, maxt)
	for value, series := range h.Index.Values(name) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if series.ContainsFunc(alive) {
			values = append(values, value)
		}
	}
	return values, ctx.Err()
}

// distinct returns what pick makes of the labels of the selected series, but for "".
func (h *Head) distinct(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher, pick func(name, value string) string) (found []string, _ error) {
	ids, err := h.Select(ctx, mint, maxt, matchers)
	seen := map[string]bool{}
	for _, id := range ids {
		h.Index.Range(id, func(name, value string) {
			picked := pick(name, value)
			if picked != "" && !seen[picked] {
				seen[picked] = true
				found = append(found, picked)
			}
		})
	}
	return found, err
}
