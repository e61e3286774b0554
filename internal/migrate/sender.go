package migrate

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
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

// store sends each partition, and then notes in the journal that the import has got to at.
func (s *sender) store(ctx context.Context, j *journal, at position) error {
	var streams []*stream
	var pieces int64
	for _, number := range slices.Sorted(maps.Keys(s.batch.partitions)) {
		p := s.batch.partitions[number]
		streams = append(streams, &stream{header: transfer.Header{MinTime: p.minTime, MaxTime: p.maxTime, KeepExisting: s.options.KeepExisting}, partition: p})
		for _, series := range p.series {
			pieces += int64(len(series.pieces))
		}
	}
	sends, sendCtx := errgroup.WithContext(ctx)
	sends.SetLimit(s.parallel)
	for _, one := range streams {
		sends.Go(func() error { return s.send(sendCtx, one, float64(s.share)/float64(max(pieces, 1))) })
	}
	if err := sends.Wait(); err != nil {
		return err
	}
	if err := s.sendMetadata(ctx); err != nil {
		return err
	}
	s.count(s.batch.refused)
	e := &entry{position: at, Totals: s.batch.refused}
	for _, one := range streams {
		e.Totals.add(one.totals)
		e.Receipts = append(e.Receipts, one.receipt.Bytes())
	}
	return j.add(e)
}

func (s *sender) send(ctx context.Context, one *stream, sharePerPiece float64) error {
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
	one.totals.Stored = stored
	s.count(one.totals)
	if stored.Expired > 0 {
		s.warnOfExpiry.Do(func() {
			s.warnf("samples from %s on are older than the retention, which will drop them", formatTime(one.header.MinTime))
		})
	}
	if one.latest > s.options.Rules.Latest() && !s.isFile { // a file's reader names the line
		s.warnOfFuture.Do(func() {
			s.warnf("%s has a sample in the future, at %s. It is stored all the same, and so are any others", nameOf(one.latestKey), formatTime(one.latest))
		})
	}
	return nil
}

func (s *sender) sendMetadata(ctx context.Context) error {
	if len(s.batch.metadata) == 0 {
		return nil
	}
	_, err := s.target.Store(ctx, func(out io.Writer) error {
		w := transfer.NewWriter(out, transfer.Header{})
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

// stream writes one partition of a batch, and its receipt.
type stream struct {
	header    transfer.Header
	partition *partition
	progress  func(pieces int)

	receipt   bytes.Buffer
	totals    Totals
	latest    int64
	latestKey []byte

	decoder    decoder
	sources    []pieceSource
	spans      []chunk.Span
	buf, valid chunk.Samples
}

// writeTo starts afresh each time.
func (s *stream) writeTo(out io.Writer) error {
	s.receipt.Reset()
	s.totals = Totals{}
	samples, receipt := transfer.NewWriter(out, s.header), transfer.NewWriter(&s.receipt, s.header)
	pieces := 0
	for _, series := range s.partition.sorted() {
		digest, err := s.writeSeries(samples, series)
		if err != nil {
			return err
		}
		pieces += len(series.pieces)
		s.progress(pieces)
		if digest.Samples == 0 {
			continue
		}
		if digest.MaxTime > s.latest {
			s.latest, s.latestKey = digest.MaxTime, series.key
		}
		_ = receipt.Series(series.key) // a buffer does not fail
		_ = receipt.Digest(digest)
	}
	_ = receipt.Close()
	return samples.Close()
}

func (s *stream) writeSeries(w *transfer.Writer, series *batchSeries) (digest transfer.Digest, _ error) {
	if err := w.Series(series.key); err != nil {
		return digest, err
	}
	merged := s.merge(series.pieces)
	for {
		samples, err := merged.Next(&s.buf)
		if err != nil {
			return digest, fmt.Errorf("series %s: %w", nameOf(series.key), err)
		}
		if samples == nil {
			return digest, nil
		}
		if samples.Type != chunkenc.ValFloat {
			samples = s.validHistograms(samples, series.key)
		}
		digest.Add(samples)
		if err := w.Samples(samples); err != nil {
			return digest, err
		}
	}
}

func (s *stream) merge(pieces []piece) chunk.Source {
	s.sources, s.spans = slices.Grow(s.sources[:0], len(pieces))[:len(pieces)], s.spans[:0]
	for i := range pieces {
		s.sources[i] = pieceSource{piece: &pieces[i], decoder: &s.decoder}
		s.spans = append(s.spans, chunk.Span{Source: &s.sources[i], MinTime: pieces[i].minTime, MaxTime: pieces[i].maxTime})
	}
	return chunk.Merge(s.spans...)
}

func (s *stream) validHistograms(all *chunk.Samples, key []byte) *chunk.Samples {
	s.valid.Reset()
	for i := range all.Len() {
		if err := transfer.CheckHistogram(all, i); err != nil {
			s.totals.refuse(1, fmt.Errorf("a histogram of %s is invalid: %w", nameOf(key), err))
			continue
		}
		one := all.Slice(i, i+1)
		s.valid.Append(&one)
	}
	return &s.valid
}
