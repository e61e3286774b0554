package cost

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// Lifetime returns the first and the last timestamp of the series that meet the
// matchers. The first is above the last if there are none.
func Lifetime(ctx context.Context, st *catalog.State, matchers []*labels.Matcher) (first, last int64, _ error) {
	first, last = math.MaxInt64, math.MinInt64
	for _, h := range st.Heads {
		ids, err := h.Select(ctx, math.MinInt64, math.MaxInt64, matchers)
		if err != nil {
			return 0, 0, err
		}
		for _, id := range ids {
			from, to, _ := h.Lifetime(id)
			first, last = min(first, from), max(last, to)
		}
	}
	// Working inwards from both ends spares the blocks between.
	blocks := st.Manifest.Blocks
	order := make([]int, len(blocks))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(blocks[a].MinTime, blocks[b].MinTime) })
	for ; len(order) > 0; order = order[1:] {
		slices.Reverse(order)
		b := &blocks[order[0]]
		if first <= b.MinTime && b.MaxTime <= last {
			continue
		}
		r, err := st.Handles[order[0]].Reader(ctx)
		if err != nil {
			return 0, 0, err
		}
		series := r.Select(ctx, math.MinInt64, math.MaxInt64, matchers)
		for (first > b.MinTime || last < b.MaxTime) && series.Next() {
			first, last = min(first, series.Entry.MinTime), max(last, series.Entry.MaxTime)
		}
		r.Close()
		if series.Err() != nil {
			return 0, 0, series.Err()
		}
	}
	return first, last, nil
}
