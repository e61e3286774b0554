package web

import (
	"bufio"
	"bytes"
	"context"
	"iter"
	"net/http"
	"sync"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

const (
	// pieceBytes is about how much of an answer is printed at a time.
	pieceBytes = 256 << 10
	// sendingBytes is about the buffers and the compressor of an answer that has shortAnswer bytes or more.
	sendingBytes = 1 << 20
	shortAnswer  = 4 << 10
)

// list is an answer that is a long list, to be printed in pieces.
type list struct {
	// envelope is the answer with nothing in its list.
	envelope v1.Response
	// pieces are answers that each have the next part of the list.
	pieces iter.Seq[*v1.Response]
	// largest is about the bytes of the largest.
	largest int
}

// streamingCodec prints long lists as they are sent. Prometheus's API takes
// bytes from a codec and writes them, so for a list it gets one byte that
// stands for it, and which the writer of streamed knows by its address.
type streamingCodec struct{ matrixCodec }

var unsentLists sync.Map

func (c streamingCodec) Encode(response *v1.Response) ([]byte, error) {
	long := asList(response)
	if long == nil {
		return c.matrixCodec.Encode(response)
	}
	token := make([]byte, 1)
	unsentLists.Store(&token[0], long)
	return token, nil
}

// asList returns nil unless a response is more than a piece.
func asList(response *v1.Response) *list {
	switch data := response.Data.(type) {
	case []string:
		return listOf(response, data, func(s string) int { return len(s) + 3 }, func(r *v1.Response, part []string) { r.Data = part })
	case []exemplar.QueryResult:
		size := func(e exemplar.QueryResult) int { return int(e.SeriesLabels.ByteSize()) + 256*len(e.Exemplars) }
		return listOf(response, data, size, func(r *v1.Response, part []exemplar.QueryResult) { r.Data = part })
	case *v1.QueryData:
		switch result := data.Result.(type) {
		case promql.Vector:
			return listOf(response, result, printedSample, func(r *v1.Response, part []promql.Sample) { setResult(r, promql.Vector(part)) })
		case promql.Matrix:
			return listOf(response, result, printedSeries, func(r *v1.Response, part []promql.Series) { setResult(r, promql.Matrix(part)) })
		}
	}
	return nil
}

func setResult(response *v1.Response, result parser.Value) {
	data := v1.QueryData{ResultType: result.Type()}
	if whole, ok := response.Data.(*v1.QueryData); ok {
		data = *whole
	}
	data.Result, response.Data = result, &data
}

const printedPoint = 32

func printedHistogram(h *histogram.FloatHistogram) int {
	if h == nil {
		return 0
	}
	return 128 + 64*(len(h.PositiveBuckets)+len(h.NegativeBuckets))
}

func printedSample(s promql.Sample) int {
	return 2*int(s.Metric.ByteSize()) + printedPoint + printedHistogram(s.H)
}

func printedSeries(s promql.Series) int {
	size := 2*int(s.Metric.ByteSize()) + printedPoint*len(s.Floats)
	for _, p := range s.Histograms {
		size += printedHistogram(p.H)
	}
	return size
}

func listOf[Item any](response *v1.Response, items []Item, size func(Item) int, set func(*v1.Response, []Item)) *list {
	var ends []int
	long, filled := &list{envelope: *response}, 0
	for i, item := range items {
		filled += size(item)
		if filled >= pieceBytes || i == len(items)-1 {
			ends, long.largest, filled = append(ends, i+1), max(long.largest, filled), 0
		}
	}
	if long.largest < pieceBytes {
		return nil
	}
	set(&long.envelope, items[:0])
	long.pieces = func(yield func(*v1.Response) bool) {
		from := 0
		for _, end := range ends {
			piece := &v1.Response{Status: response.Status}
			set(piece, items[from:end])
			if !yield(piece) {
				return
			}
			from = end
		}
	}
	return long
}

// streamed sends the answers of an API that has a streamingCodec.
func streamed(api http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		api.ServeHTTP(&streamedAnswer{ResponseWriter: w, ctx: r.Context()}, r)
	})
}

// streamedAnswer holds a 200 back, as the memory to send its body may yet be refused.
type streamedAnswer struct {
	http.ResponseWriter
	ctx context.Context
}

func (a *streamedAnswer) WriteHeader(status int) {
	if status != http.StatusOK {
		a.ResponseWriter.WriteHeader(status)
	}
}

func (a *streamedAnswer) Write(b []byte) (int, error) {
	var long *list
	if len(b) == 1 {
		found, _ := unsentLists.LoadAndDelete(&b[0])
		long, _ = found.(*list)
	}
	var err error
	switch {
	case long != nil:
		err = intake.Charge(a.ctx, sendingBytes+2*long.largest)
	case len(b) >= shortAnswer:
		err = intake.Charge(a.ctx, sendingBytes+cap(b))
	}
	switch {
	case err != nil:
		replyError(a.ResponseWriter, http.StatusServiceUnavailable, "unavailable", err)
		return len(b), nil
	case long != nil:
		return len(b), long.writeTo(a.ResponseWriter)
	}
	return a.ResponseWriter.Write(b)
}

func (l *list) writeTo(w http.ResponseWriter) error {
	envelope, err := matrixCodec{}.Encode(&l.envelope)
	if err != nil {
		return err
	}
	// In every answer the list is the first thing in brackets.
	inside := bytes.IndexByte(envelope, '[') + 1
	out, before := bufio.NewWriterSize(w, 64<<10), envelope[:inside]
	for piece := range l.pieces {
		printed, err := matrixCodec{}.Encode(piece)
		if err == nil {
			_, _ = out.Write(before) // a bufio.Writer repeats its error
			_, err = out.Write(printed[bytes.IndexByte(printed, '[')+1 : bytes.LastIndexByte(printed, ']')])
		}
		if err != nil {
			return err
		}
		before = []byte(",")
	}
	_, _ = out.Write(envelope[inside:])
	return out.Flush()
}
