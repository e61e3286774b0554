package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// ReadPath gives an import the series of an adapter just as they are stored.
// Remote read adds external labels, and has no place for start timestamps or for
// what has been aged. It takes match[], and mint and maxt in milliseconds:
//
//	answer: header loss... (series ([aged] samples...)...)... (end | failure)
//
// A series is exact until a frame "aged" gives a history, and again after an empty one.
const ReadPath = "/api/v1/import/read"

// ReadContentType is that of the answer.
const ReadContentType = "application/x-dexor-series"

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
	runs, read := runReader{signed: signature.IsShown(ctx)}, readcount.Of(ctx)
	for set.Next() {
		key = serieskey.Append(key[:0], set.At().Labels())
		if err := w.Series(key); err != nil {
			return err
		}
		aged := ""
		err := runs.each(set.At(), func(run *StoredRun) error {
			if run.Aged != aged {
				if err := w.frame(kindAged, []byte(run.Aged)); err != nil {
					return err
				}
				aged = run.Aged
			}
			read.AddDecoded(int64(run.Samples.Len()))
			return w.Samples(&run.Samples)
		})
		if err != nil {
			return err
		}
	}
	return set.Err()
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
