package compact

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	// alwaysKept is the latest time that the size limit never takes.
	alwaysKept = time.Hour
	// profiledSamples bounds what is decoded to find a cut, and profileSteps the
	// points that each chunk gives.
	profiledSamples = 20_000_000
	profileSteps    = 16
)

// sizeSlack is how far below the limit a cut aims. Each cut rewrites the oldest
// blocks, so a large store makes them seldom.
func sizeSlack(limit int64) int64 {
	if limit > 1<<30 {
		return limit / 20
	}
	return limit / 100
}

// countedBlocks returns those that count towards the size limit. A block that a
// delete will shrink does not, or the limit could take more than it must. Nor
// does one in the future, which would otherwise push out the present.
func countedBlocks(m *manifest.Manifest, now int64) (counted []manifest.Block) {
	for _, b := range m.Blocks {
		if b.MinTime <= now+alwaysKept.Milliseconds() && len(m.TombstonesOf(&b)) == 0 {
			counted = append(counted, b)
		}
	}
	return counted
}

// limitSize deletes the oldest time if the blocks are over the limit. Dropping a
// block alone could uncover samples that it overwrote, so it is a delete like
// any other. It errs towards too little, and runs again once that is cleaned.
func (c *Compactor) limitSize(ctx context.Context) error {
	cutoff := c.Keeper.Removable()
	limit := cutoff.Size()
	if limit == 0 || !c.cutting.TryLock() {
		return nil
	}
	defer c.cutting.Unlock()
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	now := c.Catalog.Now().UnixMilli()
	blocks := countedBlocks(st.Manifest, now)
	size := sum(blocks, bytesOf)
	if size <= limit {
		return nil
	}
	cut, err := c.findCut(ctx, st, blocks, size-limit+sizeSlack(limit))
	if err != nil {
		return fmt.Errorf("apply retention.size: %w", err)
	}
	oldest, newest := int64(math.MaxInt64), int64(math.MinInt64)
	for _, b := range blocks {
		oldest, newest = min(oldest, b.MinTime), max(newest, b.MaxTime)
	}
	kept := max(min(newest, now), math.MinInt64/2) - alwaysKept.Milliseconds()
	cut = min(cut, kept)
	if cut < oldest {
		return nil
	}
	_ = level.Info(c.logger).Log("msg", "Deleting the oldest samples to stay within retention.size", "bytes", size, "limit", limit, "until", catalog.FormatTime(cut))
	return c.Catalog.Edit(func(m *manifest.Manifest) {
		// The limit may have been raised while the cut was being found.
		if removable := m.Retention.Removable(0); removable.Size() == limit {
			m.AddTombstone(manifest.Tombstone{MinTime: math.MinInt64, MaxTime: cut})
		}
	})
}

// findCut returns the time up to which the blocks take about so many bytes.
func (c *Compactor) findCut(ctx context.Context, st *catalog.State, blocks []manifest.Block, bytes int64) (cut int64, _ error) {
	for _, partition := range byPartition(blocks) {
		if whole := sum(partition, bytesOf); whole <= bytes {
			bytes -= whole
			_, cut = PartitionRange(PartitionOf(partition[0].MinTime))
			continue
		}
		var points []costPoint
		stride := 1 + sum(partition, samplesOf)/profiledSamples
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
		return []costPoint{{b.MaxTime, float64(bytesOf(b))}}, nil
	}
	var total float64
	for _, p := range points {
		total += p.bytes
	}
	for i := range points {
		points[i].bytes *= float64(bytesOf(b)) / total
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
