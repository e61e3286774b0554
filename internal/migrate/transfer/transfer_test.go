package transfer

import (
	"bytes"
	"io"
	"math"
	"testing"

	"github.com/go-kit/log"
	"github.com/klauspost/compress/s2"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestSamplesKeepEveryBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := chunk.Samples{Type: chunkenc.ValFloat, Times: rapid.SliceOfN(rapid.Int64(), 1, -1).Draw(t, "times")}
		s.Starts = rapid.SliceOfN(rapid.Int64(), s.Len(), s.Len()).Draw(t, "starts")
		for range s.Times {
			s.Floats = append(s.Floats, math.Float64frombits(rapid.Uint64().Draw(t, "bits")<<rapid.IntRange(0, 64).Draw(t, "shift")))
		}
		var got chunk.Samples
		require.NoError(t, ReadSamples(&got, AppendSamples(nil, &s)))
		require.Equal(t, [][]int64{s.Times, s.Starts}, [][]int64{got.Times, got.Starts})
		for i, v := range s.Floats {
			require.Equal(t, math.Float64bits(v), math.Float64bits(got.Floats[i]))
		}
	})
}

func newReceiver(t *testing.T) *Receiver {
	db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true})
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return &Receiver{Store: db, Gate: admission.New(log.NewNopLogger(), nil).Gate(db, admission.Policy{Limits: validate.Rules{MaxLabels: 2, MaxLabelBytes: 100}})}
}

func key(pairs ...string) (key []byte) {
	for i := 0; i < len(pairs); i += 2 {
		key = serieskey.AppendLabel(key, pairs[i], pairs[i+1])
	}
	return key
}

func zeros(times ...int64) *chunk.Samples {
	return &chunk.Samples{Type: chunkenc.ValFloat, Times: times, Floats: make([]float64, len(times))}
}

// streamOf has a good series, and then the given one.
func streamOf(second []byte, samples *chunk.Samples) []byte {
	var out bytes.Buffer
	w := NewWriter(&out, Header{MinTime: 1, MaxTime: 1_000_000})
	_, _, _, _ = w.Series(key("__name__", "b")), w.Samples(zeros(1, 2)), w.Series(second), w.Samples(samples)
	_ = w.Close()
	return out.Bytes()
}

func TestBadStreamsStoreNothing(t *testing.T) {
	r, c := newReceiver(t), key("__name__", "c")
	for phrase, stream := range map[string][]byte{
		"series are out of order":  streamOf(key("__name__", "a"), zeros(1)),
		"labels or series":         streamOf(key("job", "x", "__name__", "c"), zeros(1)),
		"limits.max_labels":        streamOf(key("__name__", "c", "x", "1", "y", "1"), zeros(1)),
		"samples are out of order": streamOf(c, zeros(2, 2)),
		"outside the header's":     streamOf(c, zeros(1_000_001)),
		"a histogram of":           streamOf(c, &chunk.Samples{Type: chunkenc.ValHistogram, Times: []int64{1}, Histograms: []*histogram.Histogram{{Count: 1}}}),
		"not a stream":             []byte(`{"metric":{}}`),
	} {
		_, err := r.Receive(t.Context(), bytes.NewReader(stream))
		require.ErrorContains(t, err, phrase)
	}
	plain, err := io.ReadAll(s2.NewReader(bytes.NewReader(streamOf(c, zeros(1)))))
	require.NoError(t, err)
	for length := range len(plain) {
		_, err := r.Receive(t.Context(), framed(plain[:length]))
		require.ErrorContains(t, err, "cut short")
	}
	require.Empty(t, r.Store.Stats().Blocks)
}

func framed(plain []byte) io.Reader {
	var out bytes.Buffer
	w := s2.NewWriter(&out, s2.WriterConcurrency(1), s2.WriterBlockSize(blockSize))
	_, _ = w.Write(plain)
	_ = w.Close()
	return &out
}

func TestSeriesOfManyFrames(t *testing.T) {
	var times []int64
	for at := range int64(3*floatsPerFrame + 1) {
		times = append(times, at+1)
	}
	stored, err := newReceiver(t).Receive(t.Context(), bytes.NewReader(streamOf(key("__name__", "c"), zeros(times...))))
	require.NoError(t, err)
	require.EqualValues(t, 2+len(times), stored.Samples)
}

func FuzzReceive(f *testing.F) {
	for _, samples := range []*chunk.Samples{zeros(1, 5), {Type: chunkenc.ValHistogram, Times: []int64{1}, Histograms: []*histogram.Histogram{{}}}} {
		plain, err := io.ReadAll(s2.NewReader(bytes.NewReader(streamOf(key("__name__", "c"), samples))))
		require.NoError(f, err)
		f.Add(plain)
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		r := newReceiver(t)
		_, _ = r.Receive(t.Context(), framed(plain))
		_, _ = r.Check(t.Context(), framed(plain))
		require.Empty(t, r.Store.Verify(t.Context(), func(int64, int64) {}))
	})
}
