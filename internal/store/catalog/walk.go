package catalog

import (
	"context"
	"math"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// EachSeries decodes every chunk of a block, and tells of each series how many samples it has.
func EachSeries(ctx context.Context, r *block.Reader, visit func(entry index.Entry, samples int64)) error {
	var buf chunk.Samples
	series := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		src := r.Samples(series.Entry, math.MinInt64, math.MaxInt64)
		var samples int64
		for {
			batch, err := src.Next(&buf)
			if err != nil {
				return err
			} else if batch == nil {
				break
			}
			samples += int64(batch.Len())
		}
		visit(series.Entry, samples)
	}
	return series.Err()
}
