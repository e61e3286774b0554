package store

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// AddSeries takes one series. Series must come in label order.
type AddSeries = catalog.AddSeries

// ErrNoRoomToImport ends an import while there is still room for live writes.
var ErrNoRoomToImport = errors.New("the disk is too full for an import")

const (
	// importedSeriesCost is about what a series takes in a block's writer, besides its labels.
	importedSeriesCost = 128
	// roomCheckEvery is in samples. A series counts as seriesAsSamples of them.
	roomCheckEvery  = 1 << 18
	seriesAsSamples = 64
)

// Import adds samples from minTime to maxTime as blocks, past the log and the
// head. They count as later than every write acknowledged before the call. read
// is called for each partition of that time, and adds the series with their
// samples in it; each partition is committed whole or not at all. Writes,
// flushes, merges and other imports go on meanwhile.
func (s *Store) Import(ctx context.Context, minTime, maxTime int64, read func(mint, maxt int64, add AddSeries) error) error {
	if s.options.ReadOnly {
		return catalog.ErrReadOnly
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	// What is in a head wins over any block.
	if head := s.Stats().Head; head.MinTime <= maxTime && minTime <= head.MaxTime {
		if err := s.Flush(ctx); err != nil {
			return err
		}
	}
	for partition := compact.PartitionOf(minTime); partition <= compact.PartitionOf(maxTime); partition++ {
		mint, maxt := compact.PartitionRange(partition)
		im := &importer{parts: s.parts, journal: s.journal}
		err := im.run(ctx, func(add AddSeries) error { return read(max(mint, minTime), min(maxt, maxTime), add) })
		if err != nil {
			return err
		}
	}
	return nil
}

// importer writes the blocks of one partition.
type importer struct {
	*parts
	journal *journal
	// untilCheck counts down to the next look at the disk.
	untilCheck int
}

var errImportAbandoned = errors.New("the import was abandoned")

func (im *importer) run(ctx context.Context, fill func(AddSeries) error) error {
	var fillErr error
	next, stop := iter.Pull2(func(yield func(labels.Labels, chunk.Source) bool) {
		fillErr = fill(func(ls labels.Labels, src chunk.Source) error {
			if !yield(ls, src) {
				return errImportAbandoned
			}
			return nil
		})
	})
	defer stop()
	blocks, err := im.writeBlocks(ctx, next)
	created := manifest.Names(blocks)
	if err == nil {
		err = fillErr
	}
	if err != nil || len(blocks) == 0 {
		im.catalog.Discard(created...)
		return err
	}
	err = im.catalog.Commit(catalog.Change{Created: created, Edit: func(m *manifest.Manifest) { m.Append(blocks...) }})
	im.wake.merge.Raise()
	return err
}

// writeBlocks starts a new block whenever one has taken half of the memory of a
// merge. It returns the blocks that it finished, also with an error.
func (im *importer) writeBlocks(ctx context.Context, next func() (labels.Labels, chunk.Source, bool)) (blocks []manifest.Block, _ error) {
	limit := im.settings.Load().MergeBytes / 2
	ls, src, more := next()
	fill := func(add AddSeries) error {
		for memory := int64(0); more && (limit == 0 || memory < limit); ls, src, more = next() {
			memory += importedSeriesCost + int64(ls.ByteSize())
			if err := im.spend(seriesAsSamples); err != nil {
				return err
			}
			if err := add(ls, &meteredSource{src, im}); err != nil {
				return err
			}
		}
		return nil
	}
	for more {
		written, err := im.catalog.WriteBlock(ctx, catalog.NewBlock{Mask: overlay.ShowAll(), Fill: fill})
		if err != nil {
			return blocks, err
		}
		blocks = append(blocks, written...)
	}
	return blocks, nil
}

// spend looks at the disk now and then. An import stops a quarter above the
// reserve at which writes are refused, so that it is not what ends those.
func (im *importer) spend(samples int) error {
	im.untilCheck -= samples
	if im.untilCheck > 0 {
		return nil
	}
	im.untilCheck = roomCheckEvery
	st := im.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	room, err := im.diskRoom(st, im.journal.logBytes())
	if err != nil {
		return err
	}
	if kept := room.reserve + room.reserve/4; room.free <= kept {
		return fmt.Errorf("%w: %s is free under %s and %s is kept for writes and merges; free some space or set storage.min_free_space",
			ErrNoRoomToImport, units.Bytes(room.free), im.dir.Root, units.Bytes(kept))
	}
	return nil
}

type meteredSource struct {
	chunk.Source
	importer *importer
}

func (m *meteredSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := m.Source.Next(buf)
	if batch == nil || err != nil {
		return nil, err
	}
	return batch, m.importer.spend(batch.Len())
}
