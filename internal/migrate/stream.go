package migrate

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// stream writes one lane of a section, and its receipt.
type stream struct {
	header   transfer.Header
	series   []*batchSeries
	progress func(pieces int)

	receipt bytes.Buffer
	totals  Totals
	// read counts the samples that were sent or refused.
	read int64

	decoder    decoder
	sources    []pieceSource
	spans      []chunk.Span
	buf, valid chunk.Samples
}

// writeTo starts afresh each time.
func (s *stream) writeTo(out io.Writer) error {
	s.receipt.Reset()
	s.totals, s.read = Totals{}, 0
	samples, receipt := transfer.NewWriter(out, s.header), transfer.NewWriter(&s.receipt, s.header)
	pieces := 0
	for _, series := range s.series {
		digest, err := s.writeSeries(samples, series)
		if err != nil {
			return err
		}
		pieces += len(series.pieces)
		s.progress(pieces)
		if digest.Samples == 0 {
			continue
		}
		s.read += digest.Samples
		_ = receipt.Series(series.key) // a buffer does not fail
		_ = receipt.Digest(digest)
	}
	s.read += s.totals.Refused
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
			s.refuseDamaged(series)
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

func (s *stream) refuseDamaged(series *batchSeries) {
	for i := range s.sources {
		if fault := s.sources[i].fault; fault != nil {
			s.totals.refuse(series.pieces[i].count(), fmt.Errorf("series %s: %w", nameOf(series.key), fault))
		}
	}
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
