package store

import (
	"context"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// AddSeries takes one series. Series must come in label order.
type AddSeries = catalog.AddSeries

// Import adds samples from minTime to maxTime as blocks, past the log and the
// head. They count as the latest write. read is called for each part of that
// time, and adds the series with their samples in it.
func (s *Store) Import(ctx context.Context, minTime, maxTime int64, read func(mint, maxt int64, add AddSeries) error) error {
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	defer s.flusher.pause()()
	if err := s.flusher.flush(ctx); err != nil {
		return err
	}
	for partition := compact.PartitionOf(minTime); partition <= compact.PartitionOf(maxTime); partition++ {
		mint, maxt := compact.PartitionRange(partition)
		blocks, err := s.catalog.WriteBlock(ctx, catalog.NewBlock{
			Mask: overlay.ShowAll(),
			Fill: func(add AddSeries) error { return read(max(mint, minTime), min(maxt, maxTime), add) },
		})
		if err != nil {
			return err
		}
		if len(blocks) == 0 {
			continue
		}
		err = s.catalog.Commit(catalog.Change{Created: manifest.Names(blocks), Edit: func(m *manifest.Manifest) { m.Append(blocks...) }})
		if err != nil {
			return err
		}
	}
	return nil
}
