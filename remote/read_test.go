package remote_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/prometheus/prometheus/util/teststorage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

func wholeQuery(matchers ...*prompb.LabelMatcher) *prompb.Query {
	return &prompb.Query{StartTimestampMs: math.MinInt64, EndTimestampMs: math.MaxInt64, Matchers: append(matchers, &prompb.LabelMatcher{Type: prompb.LabelMatcher_RE, Name: name, Value: ".+"})}
}

func readRequest(mode prompb.ReadRequest_ResponseType, queries ...*prompb.Query) *prompb.ReadRequest {
	return &prompb.ReadRequest{Queries: queries, AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{mode}}
}

func frames(t *testing.T, body io.Reader) (all []prompb.ChunkedReadResponse) {
	t.Helper()
	for r := promremote.NewChunkedReader(body, config.DefaultChunkedReadLimit, nil); ; {
		var frame prompb.ChunkedReadResponse
		err := r.NextProto(&frame)
		if errors.Is(err, io.EOF) {
			return all
		}
		require.NoError(t, err)
		require.Len(t, frame.ChunkedSeries, 1, "Prometheus reads only the first series of a frame")
		all = append(all, frame)
	}
}

// results returns the samples of each query, unclipped by the client.
func results(t *testing.T, h http.Handler, request *prompb.ReadRequest) [][]string {
	t.Helper()
	answer, lines := post(h, pack(t, request)), make([][]string, len(request.Queries))
	requireStatus(t, answer, 200)
	if answer.Header().Get("Content-Encoding") == "snappy" {
		message, err := snappy.Decode(nil, answer.Body.Bytes())
		var response prompb.ReadResponse
		require.NoError(t, errors.Join(err, response.Unmarshal(message)))
		require.Len(t, response.Results, len(lines))
		for i, result := range response.Results {
			lines[i] = dump(t, promremote.FromQueryResult(false, result))
		}
		return lines
	}
	for _, frame := range frames(t, answer.Body) {
		series, end := frame.ChunkedSeries[0], int64(math.MinInt64)
		for _, c := range series.Chunks {
			require.Contains(t, []prompb.Chunk_Encoding{prompb.Chunk_XOR, prompb.Chunk_HISTOGRAM, prompb.Chunk_FLOAT_HISTOGRAM}, c.Type)
			require.Greater(t, c.MinTimeMs, end, "chunks are in order and do not overlap")
			decoded, err := chunkenc.FromData(chunkenc.Encoding(c.Type), c.Data)
			require.NoError(t, err)
			samples := dump(t, &oneSeries{Series: &storage.SeriesEntry{Lset: series.ToLabels(new(labels.ScratchBuilder), nil), SampleIteratorFn: decoded.Iterator}})
			require.Contains(t, samples[0], fmt.Sprint("} ", c.MinTimeMs, " "))
			require.Contains(t, samples[len(samples)-1], fmt.Sprint("} ", c.MaxTimeMs, " "))
			lines[frame.QueryIndex], end = append(lines[frame.QueryIndex], samples...), c.MaxTimeMs
		}
	}
	return lines
}

type oneSeries struct {
	storage.SeriesSet
	storage.Series
	done bool
}

func (s *oneSeries) Next() bool         { s.done = !s.done; return s.done }
func (s *oneSeries) At() storage.Series { return s.Series }
func (*oneSeries) Err() error           { return nil }

func fillMixed(t *testing.T, s storage.AppendableV2, start int64) {
	t.Helper()
	appender := s.AppenderV2(t.Context())
	for i := start; i < 700; i++ {
		var err error
		for _, ls := range []labels.Labels{labels.FromStrings(name, "b", "job", "x"), labels.FromStrings(name, "a")} {
			switch {
			case ls.Has("job") || i < 300:
				_, err = appender.Append(0, ls, 0, i, []float64{float64(i) / 8, math.Copysign(0, -1), math.Float64frombits(value.StaleNaN)}[i%3], nil, nil, storage.AOptions{})
			case i < 600: // with counter resets
				_, err = appender.Append(0, ls, 0, i, 0, tsdbutil.GenerateTestHistogram(i%170), nil, storage.AOptions{})
			default:
				_, err = appender.Append(0, ls, 0, i, 0, nil, tsdbutil.GenerateTestCustomBucketsFloatHistogram(i), storage.AOptions{})
			}
			require.NoError(t, err)
		}
	}
	require.NoError(t, appender.Commit())
}

func TestReadSeveralQueriesOnAnyStorage(t *testing.T) {
	ours, peer := newStore(t), teststorage.New(t)
	fillMixed(t, peer, 0)
	fillMixed(t, ours, 0)
	require.NoError(t, ours.Flush(t.Context()))
	fillMixed(t, ours, 250) // in the head and in a block
	all := stored(t, peer)
	a, b := all[:700], all[700:]
	clipped, hinted, zeroHints, wideHints := wholeQuery(), wholeQuery(), wholeQuery(), wholeQuery()
	clipped.StartTimestampMs, clipped.EndTimestampMs = 290, 610
	hinted.Hints, zeroHints.Hints = &prompb.ReadHints{StartMs: 10, EndMs: 12}, &prompb.ReadHints{Func: "rate"}
	wideHints.StartTimestampMs, wideHints.EndTimestampMs, wideHints.Hints = 0, 0, &prompb.ReadHints{StartMs: -50, EndMs: 50}
	queries := []*prompb.Query{
		wholeQuery(), clipped, hinted, zeroHints, wideHints,
		wholeQuery(&prompb.LabelMatcher{Type: prompb.LabelMatcher_EQ, Name: "job", Value: "none"}),
		wholeQuery(&prompb.LabelMatcher{Type: prompb.LabelMatcher_EQ, Name: "job"}),
		wholeQuery(&prompb.LabelMatcher{Type: prompb.LabelMatcher_NEQ, Name: "job"}),
		wholeQuery(&prompb.LabelMatcher{Type: prompb.LabelMatcher_NRE, Name: "job", Value: "x|y"}),
	}
	want := [][]string{all, slices.Concat(a[290:611], b[290:611]), slices.Concat(a[10:13], b[10:13]), all, {a[0], b[0]}, nil, a, b, a}
	for _, s := range []storage.Queryable{ours, peer} {
		for _, mode := range client.Modes {
			require.Equal(t, want, results(t, remote.NewReadHandler(s, remote.ReadOptions{}), readRequest(mode, queries...)))
		}
	}
}

func TestReadRefusals(t *testing.T) {
	s := newStore(t)
	fillMixed(t, s, 0)
	h := remote.NewReadHandler(s, remote.ReadOptions{MaxSamples: 1000})
	requireStatus(t, post(h, pack(t, &prompb.ReadRequest{Queries: []*prompb.Query{wholeQuery()}})), 400, "limits.max_read_samples")
	requireStatus(t, post(h, pack(t, readRequest(client.Streamed, wholeQuery()))), 200)
	requireStatus(t, post(h, pack(t, readRequest(7, wholeQuery()))), 400, "response types")
	requireStatus(t, post(h, snappy.Encode(nil, []byte{0x0a, 5})), 400, "not a valid")
	for pattern, phrase := range map[string]string{"(": "missing closing", strings.Repeat("[ab]{1000}", 300): "too large"} {
		requireStatus(t, post(h, pack(t, readRequest(client.Streamed, wholeQuery(&prompb.LabelMatcher{Type: prompb.LabelMatcher_RE, Name: "a", Value: pattern})))), 400, phrase)
	}
}

func TestReadWithExternalLabels(t *testing.T) {
	s := newStore(t)
	requireStatus(t, post(remote.NewWriteHandler(s, remote.WriteOptions{}), pack(t, requestV1(
		seriesV1(name, "a"), seriesV1(name, "a", "job", "x"), seriesV1(name, "a", "site", "eu"), seriesV1(name, "a", "site", "us"),
	))), 204)
	h := remote.NewReadHandler(s, remote.ReadOptions{ExternalLabels: labels.FromStrings("site", "eu")})
	x, eu, us := `{__name__="a", job="x", site="eu"} 1000 1`, `{__name__="a", site="eu"} 1000 1`, `{__name__="a", site="us"} 1000 1`
	site := func(typ prompb.LabelMatcher_Type, value string) *prompb.Query {
		return wholeQuery(&prompb.LabelMatcher{Type: typ, Name: "site", Value: value})
	}
	for _, mode := range client.Modes {
		require.Equal(t, [][]string{{x, eu, us}, {x, eu}, {us}, {us}, nil}, results(t, h, readRequest(mode,
			wholeQuery(), site(prompb.LabelMatcher_EQ, "eu"), site(prompb.LabelMatcher_EQ, "us"), site(prompb.LabelMatcher_NEQ, "eu"), site(prompb.LabelMatcher_EQ, ""))))
	}
}

// noisy is a storage of one series of random floats, which may fail at its end.
type noisy struct {
	batches int
	failure error
	rng     *rand.Rand
	next    int64
}

const noisyBatch = 10_000

func (n noisy) Querier(int64, int64) (storage.Querier, error) {
	n.rng = rand.New(rand.NewPCG(1, 1))
	return &storage.MockQuerier{SelectMockFunction: func(bool, *storage.SelectHints, ...*labels.Matcher) storage.SeriesSet {
		return &oneSeries{SeriesSet: storage.EmptySeriesSet(), Series: &storage.SeriesEntry{
			Lset: labels.FromStrings(name, "noise"), SampleIteratorFn: func(it chunkenc.Iterator) chunkenc.Iterator { return chunk.NewIterator(&n, it) },
		}}
	}}, nil
}

func (n *noisy) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if n.batches--; n.batches < 0 {
		return nil, n.failure
	}
	buf.Reset()
	for buf.Type = chunkenc.ValFloat; buf.Len() < noisyBatch; n.next += 1 + n.rng.Int64N(1<<30) {
		buf.Times, buf.Floats = append(buf.Times, n.next), append(buf.Floats, math.Float64frombits(n.rng.Uint64()))
	}
	return buf, nil
}

func TestLongSeriesIsSplitOnlyNearTheFrameLimit(t *testing.T) {
	t.Parallel()
	answer := post(remote.NewReadHandler(noisy{batches: 330}, remote.ReadOptions{}), pack(t, readRequest(client.Streamed, wholeQuery())))
	all := frames(t, bytes.NewReader(answer.Body.Bytes()))
	require.Len(t, all, 2)
	require.Greater(t, all[0].Size(), 48_000_000)
}

func TestFailureCannotPassForACompleteAnswer(t *testing.T) {
	failure := errors.New("the disk is on fire")
	for _, mode := range client.Modes {
		requireStatus(t, post(remote.NewReadHandler(noisy{batches: 1, failure: failure}, remote.ReadOptions{}), pack(t, readRequest(mode, wholeQuery()))), 500, "on fire")
	}
	// The first query's frame is on its way when the second fails.
	calls, aborted := 0, make(chan error, 1)
	server := httptest.NewServer(remote.NewReadHandler(storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		calls++
		return noisy{batches: 2, failure: []error{failure, nil}[calls%2]}.Querier(mint, maxt)
	}), remote.ReadOptions{OnAbort: func(err error) { aborted <- err }}))
	defer server.Close()
	body, err := client.Do(t.Context(), http.MethodPost, server.URL, nil, pack(t, readRequest(client.Streamed, wholeQuery(), wholeQuery())))
	require.NotEmpty(t, body)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.ErrorIs(t, <-aborted, failure)
}

func TestConcurrentReadsAreLimited(t *testing.T) {
	var h http.Handler
	body := pack(t, readRequest(client.Sampled, wholeQuery()))
	h = remote.NewReadHandler(storage.QueryableFunc(func(int64, int64) (storage.Querier, error) {
		requireStatus(t, post(h, body), 503, "limits.max_concurrent_reads")
		return storage.NoopQuerier(), nil
	}), remote.ReadOptions{MaxConcurrent: 1})
	requireStatus(t, post(h, body), 200)
}

func TestPrometheusClientReadsLargeAnswers(t *testing.T) {
	s, series, mux := newStore(t), realdata.Containers(1, 30), http.NewServeMux()
	mux.Handle("/api/v1/write", remote.NewWriteHandler(s, remote.WriteOptions{}))
	mux.Handle("/api/v1/read", remote.NewReadHandler(s, remote.ReadOptions{}))
	server := httptest.NewServer(mux)
	defer server.Close()
	require.NoError(t, client.Write(context.Background(), server.URL, series))
	for _, mode := range client.Modes {
		got, err := client.ReadAll(t.Context(), server.URL, mode)
		require.NoError(t, errors.Join(err, realdata.Diff(series, got)))
	}
}
