// Package client speaks to a store as its users' programs do, for tests and benchmarks.
package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net/http"
	"time"

	"github.com/golang/snappy"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// HTTP keeps connections open, as Prometheus does.
var HTTP = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16, DisableCompression: true}, Timeout: 10 * time.Minute}

// StatusError is an answer other than 2xx.
type StatusError struct {
	Status int
	Body   string
}

func (e *StatusError) Error() string { return fmt.Sprintf("status %d: %.500s", e.Status, e.Body) }

// Open sends a request and returns the body of a 2xx answer, which the caller closes.
func Open(ctx context.Context, method, url string, header http.Header, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header.Clone()
	}
	response, err := HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return nil, &StatusError{response.StatusCode, string(text)}
}

// Do is Open, and reads the body.
func Do(ctx context.Context, method, url string, header http.Header, body []byte) ([]byte, error) {
	answer, err := Open(ctx, method, url, header, body)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	return io.ReadAll(answer)
}

// Get returns the body of a 2xx answer.
func Get(ctx context.Context, url string) ([]byte, error) {
	return Do(ctx, http.MethodGet, url, nil, nil)
}

// Admin calls an admin route, such as "compact", of the server at base.
func Admin(ctx context.Context, base, route string) ([]byte, error) {
	return Do(ctx, http.MethodPost, base+"/api/v1/admin/tsdb/"+route, nil, nil)
}

// Protobuf has the headers of remote write 1.0 and remote read.
var Protobuf = http.Header{"Content-Type": {"application/x-protobuf"}, "Content-Encoding": {"snappy"}, "X-Prometheus-Remote-Write-Version": {"0.1.0"}}

// Request builds a remote write 1.0 request. Unlike the generated code it keeps the sign of -0.
type Request struct {
	message, series []byte
	Samples         int
}

// Add adds a series, whose labels are given as a key.
func (r *Request) Add(key []byte, times []int64, values []float64) {
	r.series = append(r.series[:0], key...)
	for i, t := range times {
		var buf [20]byte
		sample := binary.LittleEndian.AppendUint64(append(buf[:0], 0x09), math.Float64bits(values[i]))
		r.series = wire.AppendBytes(append(r.series, 0x12), binary.AppendUvarint(append(sample, 0x10), uint64(t)))
	}
	r.message = wire.AppendBytes(append(r.message, 0x0a), r.series)
	r.Samples += len(times)
}

// Take returns the compressed body and empties r.
func (r *Request) Take() []byte {
	body := bytes.Clone(snappy.Encode(nil, r.message))
	r.message, r.Samples = r.message[:0], 0
	return body
}

// Send posts a body to the write route of the server at base.
func Send(ctx context.Context, base string, body []byte) error {
	_, err := Do(ctx, http.MethodPost, base+"/api/v1/write", Protobuf, body)
	return err
}

// Write sends series in rising windows of time, so that Prometheus takes them too.
func Write(ctx context.Context, base string, series []realdata.Series) error {
	const window, requestSamples = 20 * 60_000, 20_000
	sent := make([]int, len(series))
	var request Request
	for {
		start, more := int64(math.MaxInt64), false
		for i, s := range series {
			if sent[i] < len(s.Times) {
				start, more = min(start, s.Times[sent[i]]), true
			}
		}
		if !more {
			return nil
		}
		for i, s := range series {
			from := sent[i]
			for sent[i] < len(s.Times) && uint64(s.Times[sent[i]]-start) < window {
				sent[i]++
			}
			if sent[i] > from {
				request.Add(serieskey.Append(nil, s.Labels), s.Times[from:sent[i]], s.Values[from:sent[i]])
			}
			if request.Samples >= requestSamples || request.Samples > 0 && i == len(series)-1 {
				if err := Send(ctx, base, request.Take()); err != nil {
					return err
				}
			}
		}
	}
}
