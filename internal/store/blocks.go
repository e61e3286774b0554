package store

import (
	"context"
	"runtime"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// AddSeries takes one series. Series must come in label order.
type AddSeries func(labels.Labels, chunk.Source) error

func copySeries(set *overlay.Set) func(AddSeries) error {
	return func(add AddSeries) error {
		for set.Next() {
			if err := add(set.Labels, overlay.Samples(set.Parts)); err != nil {
				return err
			}
		}
		return set.Err()
	}
}

// retentionMask hides what has expired by now.
func (s *Store) retentionMask() *overlay.Mask {
	return &overlay.Mask{Policy: &s.settings.Load().Retention, Now: s.clock.Now(s.now())}
}

// yieldEvery is how many series are written between turns for waiting requests.
const yieldEvery = 32

// writeBlock writes the series that fill adds, which mask has been applied to.
// It returns one block, or none if there were no samples. An indexLimit of zero is none.
func (s *Store) writeBlock(ctx context.Context, mask *overlay.Mask, indexLimit int64, fill func(AddSeries) error) ([]manifest.Block, error) {
	b := manifest.Block{ID: s.newFileID(), Written: s.now(), Trimmed: mask.Policy.Fingerprint(), TrimmedAt: mask.Now}
	w, err := block.Create(s.fs, s.path(b.Name()))
	if err != nil {
		return nil, err
	}
	defer w.Close()
	added := 0
	err = fill(func(ls labels.Labels, src chunk.Source) error {
		if added++; added%yieldEvery == 0 {
			runtime.Gosched()
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if indexLimit > 0 && w.IndexMemory() > indexLimit {
			return errTooManySeries
		}
		return w.Add(ls, src)
	})
	if err != nil || w.Empty() {
		return nil, err
	}
	if b.Meta, err = w.Finish(); err != nil {
		return nil, err
	}
	return []manifest.Block{b}, nil
}

// Import adds samples from minTime to maxTime as blocks, past the log and the
// head. They count as the latest write. read is called for each part of that
// time, and adds the series with their samples in it.
func (s *Store) Import(ctx context.Context, minTime, maxTime int64, read func(mint, maxt int64, add AddSeries) error) error {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	if err := s.flushLocked(ctx); err != nil {
		return err
	}
	for partition := compact.PartitionOf(minTime); partition <= compact.PartitionOf(maxTime); partition++ {
		mint, maxt := compact.PartitionRange(partition)
		blocks, err := s.writeBlock(ctx, &overlay.Mask{Policy: &noRetention}, 0, func(add AddSeries) error {
			return read(max(mint, minTime), min(maxt, maxTime), add)
		})
		if len(blocks) == 1 {
			err = s.commit([]string{blocks[0].Name()}, nil, func(m *manifest.Manifest) {
				blocks[0].Cleaned = m.LastTombstone
				m.Blocks = append(m.Blocks, blocks[0])
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
