package client

import (
	"context"
	"io"
	"math"
	"net/http"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage/remote"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// The two modes of remote read.
const (
	Sampled  = prompb.ReadRequest_SAMPLES
	Streamed = prompb.ReadRequest_STREAMED_XOR_CHUNKS
)

// Modes lists both.
var Modes = []prompb.ReadRequest_ResponseType{Sampled, Streamed}

// ReadBody returns a remote read request of one query.
func ReadBody(mode prompb.ReadRequest_ResponseType, mint, maxt int64, matchers ...*labels.Matcher) ([]byte, error) {
	query, err := remote.ToQuery(mint, maxt, matchers, nil)
	if err != nil {
		return nil, err
	}
	message, err := (&prompb.ReadRequest{Queries: []*prompb.Query{query}, AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{mode}}).Marshal()
	return snappy.Encode(nil, message), err
}

// ReadAll returns the floats of every series.
func ReadAll(ctx context.Context, base string, mode prompb.ReadRequest_ResponseType) ([]realdata.Series, error) {
	return Read(ctx, base, mode, math.MinInt64, math.MaxInt64, realdata.Everything)
}

// Read returns the floats of a query, decoded by Prometheus's own client code.
func Read(ctx context.Context, base string, mode prompb.ReadRequest_ResponseType, mint, maxt int64, matchers ...*labels.Matcher) ([]realdata.Series, error) {
	request, err := ReadBody(mode, mint, maxt, matchers...)
	if err != nil {
		return nil, err
	}
	body, err := Open(ctx, http.MethodPost, base+"/api/v1/read", Protobuf, request)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	if mode == Streamed {
		return realdata.Collect(remote.NewChunkedSeriesSet(remote.NewChunkedReader(body, config.DefaultChunkedReadLimit, nil), body, mint, maxt, func(error) {}))
	}
	message, err := io.ReadAll(body)
	if err == nil {
		message, err = snappy.Decode(nil, message)
	}
	var response prompb.ReadResponse
	if err != nil {
		return nil, err
	}
	if err := response.Unmarshal(message); err != nil {
		return nil, err
	}
	return realdata.Collect(remote.FromQueryResult(false, response.Results[0]))
}
