package transfer

import (
	"net/http"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// maxMetadata bounds the descriptions of one stream.
const maxMetadata = 100_000

// streamed is a stream of samples as a seriesSource, and the chunk.Source of its latest series.
type streamed struct {
	frames *reader
	header Header
	annex  *annex.Annex
	// metadata has the descriptions that are new to annex, once the series have ended.
	metadata []annex.Metadata

	started bool
	last    int64
}

func (s *streamed) nextSeries() (labels.Labels, chunk.Source, error) {
	if s.frames.kind != kindSeries {
		return labels.EmptyLabels(), nil, s.readEnd()
	}
	s.started = false
	ls, err := s.frames.nextSeries()
	return ls, s, err
}

func (s *streamed) readEnd() error {
	for s.frames.kind == kindMetadata {
		fields := wire.NewReader(s.frames.payload)
		updates := annex.ReadUpdates(&fields)
		if fields.Finish() != nil {
			return malformed("its metadata cannot be read")
		}
		for _, m := range updates.Metadata {
			if len(s.metadata) < maxMetadata && s.annex.Wants(m) {
				s.metadata = append(s.metadata, m)
			}
		}
		if err := s.frames.advance(); err != nil {
			return err
		}
	}
	return s.frames.expectEnd()
}

func (s *streamed) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for s.frames.kind == kindSamples {
		if err := s.read(buf); err != nil {
			return nil, err
		}
		if buf.Len() > 0 {
			return buf, nil
		}
	}
	return nil, nil
}

func (s *streamed) read(buf *chunk.Samples) error {
	if err := ReadSamples(buf, s.frames.payload); err != nil {
		return malformed("its samples cannot be read")
	}
	for i, t := range buf.Times {
		if t < s.header.MinTime || t > s.header.MaxTime || s.started && t <= s.last {
			return malformed("samples are out of order, or outside the header's time")
		}
		s.started, s.last = true, t
		if buf.Type == chunkenc.ValFloat {
			continue
		}
		if err := CheckHistogram(buf, i); err != nil {
			return intake.Errorf(http.StatusBadRequest, "a histogram of %s is invalid: %v", validate.Shorten(s.frames.series), err)
		}
	}
	return s.frames.advance()
}
