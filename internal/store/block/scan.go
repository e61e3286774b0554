package block

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/index"
)

// Totals returns the number of series, and the size of all their records.
func (r *Reader) Totals() (series int, recordBytes int64) { return r.index.Totals() }

// Scan is the index's Scan.
func (r *Reader) Scan(ctx context.Context, s index.Scanner, matchers []*labels.Matcher) error {
	return r.block.explain(r.index.Scan(ctx, s, matchers...))
}
