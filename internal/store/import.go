package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/importer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// AddSeries takes one series. Series must come in label order.
type AddSeries = catalog.AddSeries

// ErrNoRoomToImport ends an import while there is still room for live writes.
var ErrNoRoomToImport = errors.New("the disk is too full for an import")

// ImportOptions describes what ImportWith takes.
type ImportOptions struct {
	MinTime, MaxTime int64
	// KeepExisting leaves out the samples at whose timestamps the store has one when they are committed.
	KeepExisting bool
	// Aged is what the values have been through. They then replace no sample either.
	Aged ageing.History
	// ByRule says that they are a rule's results, which keep their signatures, and of which the Watch is not told.
	ByRule bool

	// signed keeps the signatures of another store's rules, and check may refuse each commit.
	signed bool
	check  func(*manifest.Manifest) error
}

// Import is ImportWith for exact samples that replace those in the store.
func (s *Store) Import(ctx context.Context, minTime, maxTime int64, read func(mint, maxt int64, add AddSeries) error) error {
	return s.ImportWith(ctx, ImportOptions{MinTime: minTime, MaxTime: maxTime}, read)
}

// ImportWith adds samples as blocks, past the log and the head. They count as
// later than every write acknowledged before the call. read is called for each
// partition of their time, and adds the series with their samples in it; each
// partition is committed whole or not at all. Writes, flushes, merges and other
// imports go on meanwhile.
func (s *Store) ImportWith(ctx context.Context, options ImportOptions, read func(mint, maxt int64, add AddSeries) error) error {
	if s.dir.ReadOnly {
		return catalog.ErrReadOnly
	}
	ctx, cancel := s.untilClosed(ctx)
	defer cancel()
	read, end := s.watchImport(options, read)
	defer end()
	times, keep := timespan.Of(options.MinTime, options.MaxTime), options.KeepExisting || len(options.Aged) > 0
	// What is in a head wins over any block.
	if head := s.Stats().Head; !keep && times.Overlaps(timespan.Of(head.MinTime, head.MaxTime)) {
		if err := s.Flush(ctx); err != nil {
			return err
		}
	}
	for partition := manifest.PartitionOf(times.Min); partition <= manifest.PartitionOf(times.Max); partition++ {
		within := timespan.Of(manifest.PartitionRange(partition)).Within(times)
		im := &importer.Import{
			Catalog: s.catalog, Keeper: s.keeper, Pause: s.flusher.pause, CheckRoom: s.checkRoomToImport,
			MaxMemory: s.settings.Load().MergeBytes / 2, Times: within, KeepExisting: keep, Aged: options.Aged, Check: options.check,
		}
		counted := s.writePath.tally.Import(s.Books().Manifest().Sequence)
		err := im.Run(ctx, func(add AddSeries) error {
			return read(within.Min, within.Max, func(ls labels.Labels, samples chunk.Source) error { return add(ls, counted.Series(ls, samples)) })
		})
		if counted.End(err == nil); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) checkRoomToImport() error {
	balance, err := s.room.Balance()
	if err != nil {
		return err
	}
	if err := balance.CheckImport(); err != nil {
		return fmt.Errorf("%w: %w", ErrNoRoomToImport, err)
	}
	return nil
}
