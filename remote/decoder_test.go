package remote_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// recorder is a storage that notes its floats.
type recorder struct{ lines []string }

func (r *recorder) AppenderV2(context.Context) storage.AppenderV2 { return r }
func (*recorder) Commit() error                                   { return nil }
func (*recorder) Rollback() error                                 { return nil }

func (r *recorder) Append(_ storage.SeriesRef, ls labels.Labels, _, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, _ storage.AppendV2Options) (storage.SeriesRef, error) {
	if h == nil && fh == nil {
		r.lines = append(r.lines, describe(ls, 0, t, floatText(v)))
	}
	return 0, nil
}

// byGeneratedCode returns the floats of a message as the generated decoders see them.
func byGeneratedCode(message []byte, version2 bool) (lines []string, err error) {
	add := func(pairs []prompb.Label, t int64, v float64) {
		var b labels.ScratchBuilder
		for _, l := range pairs {
			if l.Value != "" {
				b.Add(l.Name, l.Value)
			}
		}
		b.Sort()
		lines = append(lines, describe(b.Labels(), 0, t, floatText(v)))
	}
	var v1 prompb.WriteRequest
	var v2 writev2.Request
	if err = v1.Unmarshal(message); version2 {
		v1, err = prompb.WriteRequest{}, v2.Unmarshal(message)
	}
	for _, s := range v1.Timeseries {
		for _, sample := range s.Samples {
			add(s.Labels, sample.Timestamp, sample.Value)
		}
	}
	for _, s := range v2.Timeseries {
		for _, sample := range s.Samples {
			var pairs []prompb.Label
			for refs := range slices.Chunk(s.LabelsRefs, 2) {
				pairs = append(pairs, prompb.Label{Name: v2.Symbols[refs[0]], Value: v2.Symbols[refs[1]]})
			}
			add(pairs, sample.Timestamp, sample.Value)
		}
	}
	return lines, err
}

// compareDecoders requires that a message which both accept means the same to both.
func compareDecoders(t *testing.T, message []byte, version2 bool) (accepted bool) {
	t.Helper()
	var got recorder
	contentType := map[bool]string{true: typeV2}[version2]
	answer := post(remote.NewWriteHandler(&got, remote.WriteOptions{MaxFuture: 200 * 365 * 24 * time.Hour}), snappy.Encode(nil, message), "Content-Type", contentType)
	require.Less(t, answer.Code, 500, "bad data never gets 5xx")
	require.True(t, utf8.Valid(answer.Body.Bytes()))
	if answer.Code != 204 {
		return false
	}
	want, err := byGeneratedCode(message, version2)
	if err == nil {
		require.Equal(t, want, got.lines)
	}
	return err == nil
}

func TestDecoderAgreesWithGeneratedCode(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		var v1 prompb.WriteRequest
		var v2 writev2.Request
		symbols := writev2.NewSymbolTable()
		for range rng.IntN(5) {
			s1, s2 := seriesV1(name, "m", "long", fmt.Sprintf("%0*d", rng.IntN(300), 1), "a", []string{"", "é"}[rng.IntN(2)]), writev2.TimeSeries{}
			rng.Shuffle(len(s1.Labels), func(i, j int) { s1.Labels[i], s1.Labels[j] = s1.Labels[j], s1.Labels[i] })
			for _, l := range s1.Labels {
				s2.LabelsRefs = append(s2.LabelsRefs, symbols.Symbolize(l.Name), symbols.Symbolize(l.Value))
			}
			for range rng.IntN(4) {
				at, v := rng.Int64N(1<<rng.IntN(42))-5, float64(rng.IntN(2))*rng.NormFloat64()
				s1.Samples, s2.Samples = append(s1.Samples, prompb.Sample{Timestamp: at, Value: v}), append(s2.Samples, writev2.Sample{Timestamp: at, Value: v})
			}
			v1.Timeseries, v2.Timeseries = append(v1.Timeseries, s1), append(v2.Timeseries, s2)
		}
		v2.Symbols = symbols.Symbols()
		require.True(t, compareDecoders(t, marshal(t, &v1), false))
		require.True(t, compareDecoders(t, marshal(t, &v2), true))
	}
	// Protobuf allows any order of fields, and fields that a reader does not know.
	label, sample := marshal(t, &prompb.TimeSeries{Labels: seriesV1(name, "a").Labels}), marshal(t, &prompb.TimeSeries{Samples: seriesV1().Samples})
	for _, series := range [][]byte{slices.Concat(sample, label), slices.Concat(label, sample, []byte{15 << 3, 1}, marshal(t, new(seriesV1("b", "c"))))} {
		require.True(t, compareDecoders(t, append([]byte{0x0a, byte(len(series))}, series...), false))
	}
}

func FuzzWrite(f *testing.F) {
	full := seriesV1(name, "a", "job", "b")
	full.Exemplars = []prompb.Exemplar{{Labels: []prompb.Label{{Name: "id", Value: "1"}}, Value: 1, Timestamp: 5}}
	full.Histograms = []prompb.Histogram{prompb.FromIntHistogram(7, tsdbutil.GenerateTestHistogram(1))}
	f.Add(marshal(f, &prompb.WriteRequest{Timeseries: []prompb.TimeSeries{full, full}, Metadata: []prompb.MetricMetadata{{MetricFamilyName: "a", Help: "b"}}}), false)
	f.Add(marshal(f, fullRequestV2()), true)
	f.Fuzz(func(t *testing.T, message []byte, version2 bool) {
		compareDecoders(t, message, version2)
		// Whatever the real store accepts, it must be able to flush and to serve.
		s := newStore(t)
		h := remote.NewWriteHandler(s, remote.WriteOptions{})
		for _, body := range [][]byte{snappy.Encode(nil, message), snappy.Encode(nil, message), message} {
			require.Less(t, post(h, body, "Content-Type", map[bool]string{true: typeV2}[version2]).Code, 500)
		}
		before := stored(t, s)
		require.NoError(t, s.Flush(t.Context()))
		require.Equal(t, before, stored(t, s))
		requireStatus(t, post(remote.NewReadHandler(s, remote.ReadOptions{}), pack(t, readRequest(client.Streamed, wholeQuery()))), 200)
	})
}

func FuzzRead(f *testing.F) {
	s := newStore(f)
	requireStatus(f, post(remote.NewWriteHandler(s, remote.WriteOptions{}), pack(f, fullRequestV2()), "Content-Type", typeV2), 204)
	h := remote.NewReadHandler(s, remote.ReadOptions{ExternalLabels: labels.FromStrings("site", "a")})
	for _, mode := range client.Modes {
		query := wholeQuery()
		query.Hints = &prompb.ReadHints{StartMs: 1, EndMs: 1500}
		f.Add(marshal(f, readRequest(mode, query, wholeQuery())))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		require.Less(t, post(h, snappy.Encode(nil, message)).Code, 500)
		require.Less(t, post(h, message, "Content-Encoding", "zstd").Code, 500)
	})
}
