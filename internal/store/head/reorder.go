package head

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Reorder rewrites in time order those of some series of a sealed Head that
// have several late chunks. Each of these may span years, and would be decoded
// anew for each part of them that is read.
func (h *Head) Reorder(ctx context.Context, ids []uint32) (err error) {
	var bytes []byte
	var chunks []closedChunk
	for _, id := range ids {
		if err := ctx.Err(); err != nil {
			return err
		}
		bytes, err = h.appendSeries(bytes[:0], id)
		if err != nil {
			return err
		}
		chunks, err = appendChunks(chunks[:0], bytes, timespan.All)
		if err != nil {
			return err
		}
		late := slices.DeleteFunc(chunks, func(c closedChunk) bool { return !c.kind.isLate() })
		if len(late) < 2 {
			continue
		}
		bytes, err = appendInOrder(ctx, bytes[:0], h.Samples(ctx, id, math.MinInt64, math.MaxInt64))
		if err != nil {
			return err
		}
		p, slot := h.pageOf(id), uint8(id)
		p.mu.Lock()
		p.put(slot, p.series[slot].times, bytes)
		p.mu.Unlock()
	}
	return nil
}

// appendInOrder appends the chunks of a series that has the samples of src, which is not empty.
func appendInOrder(ctx context.Context, dst []byte, src chunk.Source) ([]byte, error) {
	var w pageWriter
	var scratch page
	var buf chunk.Samples
	for {
		batch, err := src.Next(&buf)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if batch == nil {
			return scratch.appendSeries(dst, 0)
		}
		for i, t := range batch.Times {
			s := sample{typ: batch.Type, time: t}
			if len(batch.Starts) > 0 {
				s.start = batch.Starts[i]
			}
			var h eitherHistogram
			switch batch.Type {
			case chunkenc.ValHistogram:
				h.ints = batch.Histograms[i]
			case chunkenc.ValFloatHistogram:
				h.floats = batch.FloatHistograms[i]
			default:
				s.value = batch.Floats[i]
			}
			w.add(&scratch, &s, &h)
		}
	}
}
