package migrate

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// sender stores one batch.
type sender struct {
	*Importer
	batch *batch
	meter *meter
	// share is the batch's part of the meter's total.
	share  int64
	isFile bool
}

// store sends all, and then notes in the journal that the import has got to at.
func (s *sender) store(ctx context.Context, j *journal, at position) error {
	byPartition, pieces := s.streams()
	partitions := slices.Sorted(maps.Keys(byPartition))
	sends, sendCtx := errgroup.WithContext(ctx)
	sends.SetLimit(s.parallel)
	for _, partition := range partitions {
		sends.Go(func() error {
			// In turn, as each is judged by what the ones before have stored.
			for _, one := range byPartition[partition] {
				if err := s.send(sendCtx, one, float64(s.share)/float64(max(pieces, 1))); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := sends.Wait(); err != nil {
		return err
	}
	if err := s.sendRest(ctx); err != nil {
		return err
	}
	e := &entry{position: at}
	for _, partition := range partitions {
		for _, one := range byPartition[partition] {
			e.Totals.add(one.totals)
			e.Receipts = append(e.Receipts, one.receipt.Bytes())
		}
	}
	if s.isFile {
		s.batch.left.Repeated = s.batch.given - e.Totals.Samples - e.Totals.Duplicates - e.Totals.Refused
	}
	s.count(s.batch.left)
	e.Totals.add(s.batch.left)
	return j.add(e)
}

// streams returns those of each partition, exact samples first, and the number of all pieces.
func (s *sender) streams() (byPartition map[int64][]*stream, pieces int) {
	byPartition = map[int64][]*stream{}
	for _, id := range slices.SortedFunc(maps.Keys(s.batch.sections), func(a, b sectionID) int { return strings.Compare(a.aged, b.aged) }) {
		section := s.batch.sections[id]
		for lane, all := range section.lanes() {
			header := transfer.Header{MinTime: section.minTime, MaxTime: section.maxTime, KeepExisting: s.options.KeepExisting, Admitted: s.admitted, Aged: id.aged}
			if lane > 0 {
				header.Replica = strconv.Itoa(lane)
			}
			if len(all) > 0 {
				byPartition[id.partition] = append(byPartition[id.partition], &stream{header: header, series: all})
			}
			for _, series := range all {
				pieces += len(series.pieces)
			}
		}
	}
	return byPartition, pieces
}

func (s *sender) send(ctx context.Context, one *stream, sharePerPiece float64) error {
	if s.admitted == "" && (one.header.Replica != "" || one.header.Aged != "") {
		return fmt.Errorf("%s is of an older release, which can neither keep one copy of replicas (--drop-label) nor mark aged values: upgrade it first", s.target)
	}
	var shown int64
	one.progress = func(pieces int) {
		more := max(int64(float64(pieces)*sharePerPiece)-shown, 0) // a second try starts again
		shown += more
		s.meter.advance(0, more)
	}
	stored, err := s.target.Store(ctx, one.writeTo)
	if err != nil {
		return err
	}
	one.totals.addStored(one.header, stored)
	if stored.Receipt != nil {
		one.receipt = *bytes.NewBuffer(stored.Receipt)
	}
	s.count(one.totals)
	if answered := one.totals.Samples + one.totals.Duplicates + one.totals.Refused; answered != one.read {
		return fmt.Errorf("%s accounts for %d samples of %d", s.target, answered, one.read)
	}
	s.warnOf(one, stored)
	return nil
}

func (s *sender) warnOf(one *stream, stored transfer.Stored) {
	if stored.Expired > 0 {
		s.warnOfExpiry.Do(func() {
			s.warnf("samples from %s on are older than the retention, which will drop them", formatTime(one.header.MinTime))
		})
	}
	if due := stored.Due; due != nil {
		s.warnOfAgeing.Do(func() {
			s.warnf("some of the samples are old enough for an ageing rule, such as those of %s from %s on (%s). They will be aged after a grace period of %s, "+
				"and that cannot be undone. To keep them exact, change the rules under ageing before then", due.Series, formatTime(due.MinTime), due.Level, model.Duration(due.Grace))
		})
	}
	if at := slices.IndexFunc(one.series, (*batchSeries).isMixed); at >= 0 {
		s.warnOfMixing.Do(func() {
			s.warnf("relabelling has made one series of several that have samples in the same time, such as %s, and has mixed those. "+
				"If they are replicas, delete it and import with --drop-label, which keeps one copy", nameOf(one.series[at].key))
		})
	}
}

// sendRest sends what is of no partition.
func (s *sender) sendRest(ctx context.Context) error {
	if len(s.batch.metadata) == 0 && s.batch.droppedByTarget == 0 {
		return nil
	}
	_, err := s.target.Store(ctx, func(out io.Writer) error {
		w := transfer.NewWriter(out, transfer.Header{Admitted: s.admitted, Dropped: s.batch.droppedByTarget})
		if err := w.Metadata(slices.Collect(maps.Keys(s.batch.metadata))); err != nil {
			return err
		}
		return w.Close()
	})
	return err
}

func nameOf(key []byte) string {
	return validate.Shorten(serieskey.Labels(key, new(labels.ScratchBuilder)))
}
