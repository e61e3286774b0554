package compact

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

const (
	// profiledSamples bounds what is decoded to find a cut, and profileSteps the
	// points that each chunk gives.
	profiledSamples = 20_000_000
	profileSteps    = 16
)

// cut deletes the oldest time. Dropping a block alone could uncover samples that
// it overwrote, so it is a removal like any other.
func (c *Compactor) cut(ctx context.Context, st *catalog.State, j *plan.Job) error {
	last, err := findCut(ctx, st, j.Inputs, j.Excess)
	if err != nil {
		return err
	}
	last = min(last, j.Latest)
	err = c.commit(j, catalog.Update{Edit: func(m *manifest.Manifest) {
		m.Remove(order.Cut, manifest.Tombstone{Times: timespan.Of(math.MinInt64, last)}, last)
	}})
	if err == nil {
		_ = level.Info(c.logger).Log("msg", "Deleting the oldest samples to stay within retention.size",
			"bytes", manifest.Bytes(j.Inputs...), "limit", j.Cutoff.Size(), "until", catalog.FormatTime(last))
	}
	return err
}

// findCut returns the time up to which the blocks take about so many bytes.
func findCut(ctx context.Context, st *catalog.State, blocks []manifest.Block, bytes int64) (cut int64, _ error) {
	for _, partition := range manifest.ByPartition(blocks) {
		if whole := manifest.Bytes(partition...); whole <= bytes {
			bytes -= whole
			_, cut = manifest.PartitionRange(manifest.PartitionOf(partition[0].MinTime))
			continue
		}
		var points []costPoint
		stride := 1 + manifest.Samples(partition...)/profiledSamples
		for _, b := range partition {
			more, err := profile(ctx, st.Handles[st.Manifest.Index(b.ID)], &b, stride)
			if err != nil {
				return 0, err
			}
			points = append(points, more...)
		}
		slices.SortFunc(points, func(a, b costPoint) int { return cmp.Compare(a.time, b.time) })
		left := float64(bytes)
		for _, p := range points {
			left -= p.bytes
			if left <= 0 {
				return p.time, nil
			}
		}
		return points[len(points)-1].time, nil
	}
	return cut, nil
}

// costPoint is bytes that go once all up to a time is deleted.
type costPoint struct {
	time  int64
	bytes float64
}

// profile spreads a block's bytes over its time, by what every stride-th series
// takes in each part of it. A damaged block cannot be rewritten, and goes whole.
func profile(ctx context.Context, h *catalog.Handle, b *manifest.Block, stride int64) ([]costPoint, error) {
	points, err := costPoints(ctx, h, stride)
	if isUnreadable(err) {
		return []costPoint{{b.MaxTime, float64(manifest.Bytes(*b))}}, nil
	}
	var total float64
	for _, p := range points {
		total += p.bytes
	}
	for i := range points {
		points[i].bytes *= float64(manifest.Bytes(*b)) / total
	}
	return points, err
}

func costPoints(ctx context.Context, h *catalog.Handle, stride int64) (points []costPoint, _ error) {
	r, err := h.Reader(ctx)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	var buf chunk.Samples
	var encoded []byte
	series := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for n := int64(0); series.Next(); n++ {
		if n%stride != 0 {
			continue
		}
		samples := r.Samples(series.Entry, math.MinInt64, math.MaxInt64)
		for {
			batch, err := samples.Next(&buf)
			if err != nil {
				return nil, err
			} else if batch == nil {
				break
			}
			encoded, err = chunk.AppendValues(encoded[:0], batch, nil)
			if err != nil {
				return nil, err
			}
			perSample := float64(len(encoded)+seriesLoad) / float64(batch.Len())
			for times := range slices.Chunk(batch.Times, max(batch.Len()/profileSteps, 8)) {
				points = append(points, costPoint{times[len(times)-1], perSample * float64(len(times))})
			}
		}
	}
	return points, series.Err()
}
