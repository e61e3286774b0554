package block

import (
	"math"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/gorilla"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func writeFloats(tb testing.TB, series []realdata.Series) (string, Meta) {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "block")
	w, err := Create(vfs.Disk{}, path)
	require.NoError(tb, err)
	defer w.Close()
	for _, s := range series {
		require.NoError(tb, w.Add(s.Labels, chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: s.Times, Floats: s.Values})))
	}
	meta, err := w.Finish()
	require.NoError(tb, err)
	return path, meta
}

func openBlock(tb testing.TB, path string, meta Meta) *Reader {
	tb.Helper()
	f, err := vfs.Disk{}.Open(path)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = f.Close() })
	r, err := New(path, meta.Size, NewCache(64<<20), nil).Reader(f)
	require.NoError(tb, err)
	return r
}

func readFloats(tb testing.TB, r *Reader) (all []realdata.Series) {
	tb.Helper()
	c := r.Select(tb.Context(), math.MinInt64, math.MaxInt64, nil)
	var it chunkenc.Iterator
	for c.Next() {
		s := realdata.Series{Labels: c.Labels}
		for it = chunk.NewIterator(r.Samples(c.Entry, math.MinInt64, math.MaxInt64), it); it.Next() != chunkenc.ValNone; {
			t, v := it.At()
			s.Times, s.Values = append(s.Times, t), append(s.Values, v)
		}
		require.NoError(tb, it.Err())
		all = append(all, s)
	}
	require.NoError(tb, c.Err())
	return all
}

func logSizes(t *testing.T, b Breakdown, meta Meta) {
	t.Helper()
	n := float64(meta.Samples)
	t.Logf("%.4f bytes a sample: timestamps %.4f, values %.4f, index %.4f (%.1f bytes a series)",
		float64(meta.Size)/n, float64(b.Timestamps)/n, float64(b.Values)/n, float64(b.Index)/n, float64(b.Index)/float64(meta.Series))
}

func TestRealSetsAreExactAndUnderTheirCeilings(t *testing.T) {
	for _, set := range realdata.Sets {
		t.Run(set.Name, func(t *testing.T) {
			series := realdata.MustLoad(t, set.Name)
			path, meta := writeFloats(t, series)
			r := openBlock(t, path, meta)
			require.NoError(t, realdata.Diff(series, readFloats(t, r)))
			logSizes(t, r.Breakdown(), meta)
			require.LessOrEqual(t, float64(meta.Size)/float64(meta.Samples), set.Ceiling)
		})
	}
}

func TestRealHistogramsAreExactAndUnderTheirCeiling(t *testing.T) {
	series := realdata.MustLoadMixed(t, realdata.NativeHistograms)
	path := filepath.Join(t.TempDir(), "block")
	w, err := Create(vfs.Disk{}, path)
	require.NoError(t, err)
	defer w.Close()
	for _, s := range series {
		require.NoError(t, w.Add(s.Labels, chunk.List(s.Batches...)))
	}
	meta, err := w.Finish()
	require.NoError(t, err)
	r := openBlock(t, path, meta)
	var read []realdata.Mixed
	for c := r.Select(t.Context(), math.MinInt64, math.MaxInt64, nil); c.Next(); {
		batches, err := realdata.Batches(chunk.NewIterator(r.Samples(c.Entry, math.MinInt64, math.MaxInt64), nil))
		require.NoError(t, err)
		read = append(read, realdata.Mixed{Labels: c.Labels, Batches: batches})
	}
	require.NoError(t, realdata.DiffMixed(series, read))
	logSizes(t, r.Breakdown(), meta)
	require.LessOrEqual(t, float64(meta.Size)/float64(meta.Samples), realdata.NativeHistograms.Ceiling)
}

func TestChurningContainersHaveASmallIndex(t *testing.T) {
	series := realdata.Containers(1, 400)
	path, meta := writeFloats(t, series)
	r := openBlock(t, path, meta)
	require.NoError(t, realdata.Diff(series, readFloats(t, r)))
	logSizes(t, r.Breakdown(), meta)
	require.Less(t, r.Breakdown().Index, 25*meta.Series)
}

func xorChunks(series []realdata.Series) (chunks []*chunkenc.XORChunk) {
	var app chunkenc.Appender
	for _, s := range series {
		for i, t := range s.Times {
			if i%gorilla.ChunkSamples == 0 {
				chunks = append(chunks, chunkenc.NewXORChunk())
				app, _ = chunks[len(chunks)-1].Appender()
			}
			app.Append(0, t, s.Values[i])
		}
	}
	return chunks
}

func TestGorillaBytesAreThoseOfPrometheus(t *testing.T) {
	series := realdata.Containers(2, 10)
	var want int64
	for _, c := range xorChunks(series) {
		want += int64(len(c.Bytes()))
	}
	_, meta := writeFloats(t, series)
	require.InEpsilon(t, want, meta.GorillaBytes, 0.002)
}

// race times ours and Prometheus's in turn, and reports both and their ratio.
func race(b *testing.B, samples int, ours, xor func()) {
	b.Helper()
	var spent [2]time.Duration
	for b.Loop() {
		for i, run := range []func(){ours, xor} {
			start := time.Now()
			run()
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(spent[0])/float64(b.N*samples), "ns/sample")
	b.ReportMetric(float64(spent[1])/float64(b.N*samples), "xor-ns/sample")
	b.ReportMetric(float64(spent[0])/float64(spent[1]), "time/xor")
}

func BenchmarkSeal(b *testing.B) {
	for _, set := range realdata.Sets {
		b.Run(set.Name, func(b *testing.B) {
			series := realdata.MustLoad(b, set.Name)
			race(b, realdata.Count(series), func() { writeFloats(b, series) }, func() { xorChunks(series) })
		})
	}
}

// BenchmarkIterate favours XOR: its chunks are in memory, while the block is
// read from its file, with checksums, index and timestamp columns, each time.
// Each side has its own loop, as calls that see two types are slower for both.
func BenchmarkIterate(b *testing.B) {
	for _, set := range realdata.Sets {
		b.Run(set.Name, func(b *testing.B) {
			series := realdata.MustLoad(b, set.Name)
			path, meta := writeFloats(b, series)
			chunks := xorChunks(series)
			var ours, xor chunkenc.Iterator
			race(b, realdata.Count(series), func() {
				r := openBlock(b, path, meta)
				defer r.Close()
				for c := r.Select(b.Context(), math.MinInt64, math.MaxInt64, nil); c.Next(); {
					ours = chunk.NewIterator(r.Samples(c.Entry, math.MinInt64, math.MaxInt64), ours)
					for ours.Next() != chunkenc.ValNone {
						ours.At()
					}
				}
			}, func() {
				for _, c := range chunks {
					xor = c.Iterator(xor)
					for xor.Next() != chunkenc.ValNone {
						xor.At()
					}
				}
			})
		})
	}
}
