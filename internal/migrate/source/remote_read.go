package source

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

// maxMessage bounds a frame of a streamed answer, and the whole of a sampled one.
const maxMessage = 1 << 30

// remoteRead takes chunks where the server streams them. Prometheus's own client
// would decode them, and does not join a series that is split over frames.
type remoteRead struct {
	client *httpapi.Client
	path   string
}

func (r *remoteRead) read(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, to delivery) error {
	query, err := promremote.ToQuery(window.Min, window.Max, matchers, nil)
	if err != nil {
		return err
	}
	message, err := (&prompb.ReadRequest{
		Queries:               []*prompb.Query{query},
		AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{prompb.ReadRequest_STREAMED_XOR_CHUNKS, prompb.ReadRequest_SAMPLES},
	}).Marshal()
	if err != nil {
		return err
	}
	response, err := r.client.Do(ctx, httpapi.Request{Path: r.path, Body: bytes.NewReader(snappy.Encode(nil, message)), Header: http.Header{
		"Content-Type": {"application/x-protobuf"}, "Content-Encoding": {"snappy"}, "Accept-Encoding": {"snappy"},
		"X-Prometheus-Remote-Read-Version": {"0.1.0"},
	}})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	for _, warning := range response.Header.Values("Warning") {
		to.warn(warning)
	}
	if strings.HasPrefix(response.Header.Get("Content-Type"), "application/x-streamed-protobuf") {
		return readStreamed(response.Body, to.add)
	}
	return r.readSampled(response.Body, to.add)
}

func labelsOfMessage(sent []prompb.Label, builder *labels.ScratchBuilder) labels.Labels {
	builder.Reset()
	for _, l := range sent {
		if l.Value != "" {
			builder.Add(l.Name, l.Value)
		}
	}
	builder.Sort()
	return builder.Labels()
}

func readStreamed(body io.Reader, add func(*Series) error) error {
	buffered := bufio.NewReaderSize(body, peekBytes)
	frames := promremote.NewChunkedReader(buffered, maxMessage, nil)
	var builder labels.ScratchBuilder
	var s Series
	for {
		// Only between frames may the answer end. The reader of frames shares the buffer.
		if _, err := buffered.Peek(1); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the answer broke off: %w", err)
		}
		var frame prompb.ChunkedReadResponse
		if err := frames.NextProto(&frame); err != nil {
			return fmt.Errorf("the answer broke off: %w", err)
		}
		for _, sent := range frame.ChunkedSeries {
			s.Labels, s.Chunks = labelsOfMessage(sent.Labels, &builder), s.Chunks[:0]
			for _, c := range sent.Chunks {
				s.Chunks = append(s.Chunks, Chunk{chunkenc.Encoding(c.Type), c.Data, c.MinTimeMs, c.MaxTimeMs})
			}
			if err := add(&s); err != nil {
				return err
			}
		}
	}
}

func (r *remoteRead) readSampled(body io.Reader, add func(*Series) error) error {
	packed, err := io.ReadAll(io.LimitReader(body, maxMessage))
	if err != nil {
		return fmt.Errorf("the answer broke off: %w", err)
	}
	var answer prompb.ReadResponse
	if err := unpackMessage(packed, &answer); err != nil {
		return fmt.Errorf("%s%s: %w: %w", r.client, r.path, errWrongAnswer, err)
	}
	var builder labels.ScratchBuilder
	for _, result := range answer.Results {
		for _, sent := range result.Timeseries {
			ls := labelsOfMessage(sent.Labels, &builder)
			for _, samples := range samplesOfMessage(sent) {
				if err := add(&Series{Labels: ls, Samples: samples}); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func unpackMessage(packed []byte, answer *prompb.ReadResponse) error {
	if size, err := snappy.DecodedLen(packed); err == nil && size > maxMessage {
		return errors.New("it is too large")
	}
	message, err := snappy.Decode(nil, packed)
	if err != nil {
		return err
	}
	return answer.Unmarshal(message)
}

// samplesOfMessage returns the samples of each type that a series has.
func samplesOfMessage(sent *prompb.TimeSeries) (all []chunk.Samples) {
	floats := chunk.Samples{Type: chunkenc.ValFloat}
	for _, s := range sent.Samples {
		floats.Times = append(floats.Times, s.Timestamp)
		floats.Floats = append(floats.Floats, s.Value)
	}
	ints, fractions := chunk.Samples{Type: chunkenc.ValHistogram}, chunk.Samples{Type: chunkenc.ValFloatHistogram}
	for _, h := range sent.Histograms {
		if h.IsFloatHistogram() {
			fractions.Append(&chunk.Samples{Type: fractions.Type, Times: []int64{h.Timestamp}, FloatHistograms: []*histogram.FloatHistogram{h.ToFloatHistogram()}})
		} else {
			ints.Append(&chunk.Samples{Type: ints.Type, Times: []int64{h.Timestamp}, Histograms: []*histogram.Histogram{h.ToIntHistogram()}})
		}
	}
	for _, samples := range []chunk.Samples{floats, ints, fractions} {
		if samples.Len() > 0 {
			all = append(all, samples)
		}
	}
	return all
}
