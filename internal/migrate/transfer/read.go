package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// ReadPath gives an import the series of an adapter just as they are stored.
// Remote read adds external labels, and has no place for start timestamps or for
// what has been aged. It takes match[], and mint and maxt in milliseconds:
//
//	answer: header loss... (series [aged] samples...)... (end | failure)
const ReadPath = "/api/v1/import/read"

// ReadContentType is that of the answer.
const ReadContentType = "application/x-dexor-series"

// layeredSeries is a series of the store.
type layeredSeries interface{ Parts() []overlay.Part }

// WriteStored writes an answer of ReadPath. It reports a failure of the store in
// the answer too, as the status has been sent by then. The results of rules keep
// their signatures only if the context shows those.
func WriteStored(ctx context.Context, out io.Writer, from storage.Queryable, mint, maxt int64, matchers []*labels.Matcher) error {
	w := NewWriter(out, Header{MinTime: mint, MaxTime: maxt})
	err := writeSelected(ctx, w, from, mint, maxt, matchers)
	if err != nil {
		_ = w.frame(kindFailure, []byte(err.Error())) // Close repeats a failure to write
	}
	return errors.Join(err, w.Close())
}

func writeSelected(ctx context.Context, w *Writer, from storage.Queryable, mint, maxt int64, matchers []*labels.Matcher) error {
	q, err := from.Querier(mint, maxt)
	if err != nil {
		return err
	}
	defer q.Close()
	set := q.Select(ctx, true, nil, matchers...)
	for loss := range set.Warnings() { // before the first series, they are only of lost files
		if err := w.frame(kindLoss, []byte(loss)); err != nil {
			return err
		}
	}
	var key []byte
	var buf chunk.Samples
	for set.Next() {
		ls, parts := set.At().Labels(), set.At().(layeredSeries).Parts()
		key = serieskey.Append(key[:0], ls)
		if err := w.Series(key); err != nil {
			return err
		}
		if history := historyOf(ls, parts); history != nil {
			if err := w.frame(kindAged, history.Encode()); err != nil {
				return err
			}
		}
		samples := overlay.Samples(parts)
		if !signature.IsShown(ctx) {
			samples = overlay.Unsigned(samples)
		}
		if err := writeAll(w, samples, &buf, readcount.Of(ctx)); err != nil {
			return err
		}
	}
	return set.Err()
}

// historyOf returns nil if all of the parts are exact.
func historyOf(ls labels.Labels, parts []overlay.Part) (history ageing.History) {
	for i := range parts {
		if parts[i].Level() != (ageing.Level{}) {
			history = history.With(overlay.AgeingSeries(ls, parts[i:i+1]).Parts[0].History)
		}
	}
	return history
}

func writeAll(w *Writer, from chunk.Source, buf *chunk.Samples, read *readcount.Counter) error {
	for {
		samples, err := from.Next(buf)
		if samples == nil || err != nil {
			return err
		}
		read.AddDecoded(int64(samples.Len()))
		if err := w.Samples(samples); err != nil {
			return err
		}
	}
}

// StoredRun is some samples of a series in an answer of ReadPath.
type StoredRun struct {
	Labels  labels.Labels
	Samples chunk.Samples
	// Aged is the encoded ageing.History of the series, or "" if it is exact.
	Aged string
}

// ReadStored reads an answer of ReadPath. lost is told what the adapter knows it has lost of that time.
func ReadStored(in io.Reader, lost func(message string), add func(*StoredRun) error) error {
	stream, _, err := newReader(in)
	var run StoredRun
	var aged []byte
	var agedText string
	for err == nil {
		switch stream.kind {
		case kindSeries:
			run.Labels, err = stream.nextSeries()
			run.Aged = ""
			continue
		case kindAged:
			if !bytes.Equal(aged, stream.payload) {
				aged, agedText = append(aged[:0], stream.payload...), string(stream.payload)
			}
			run.Aged = agedText
		case kindSamples:
			if err := ReadSamples(&run.Samples, stream.payload); err != nil {
				return err
			}
			if err := add(&run); err != nil {
				return err
			}
		case kindLoss:
			lost(string(stream.payload))
		case kindFailure:
			return fmt.Errorf("it cannot read its store: %.600s", stream.payload)
		default:
			return stream.expectEnd()
		}
		err = stream.advance()
	}
	return err
}
