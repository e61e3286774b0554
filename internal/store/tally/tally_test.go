package tally

import (
	"strconv"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

const now = 1_700_000_000_000

var up = labels.FromStrings("__name__", "up", "job", "a")

func started(tb testing.TB) *Tally {
	t := New(func() int64 { return now })
	t.Start(nil)
	require.NoError(tb, t.Recount(timespan.All, func(*Counter) error { return nil }))
	return t
}

func send(t *Tally, h *head.Head, times ...int64) {
	var b head.Batch
	b.Reset(h.Index)
	id := b.AddSeries(serieskey.Append(nil, up))
	for _, at := range times {
		b.AddFloat(id, 0, at, 1)
	}
	b.Resolve(h.Index)
	t.Sent(h, &b)
}

func totals(t *Tally) map[int64]Sum {
	all := map[int64]Sum{}
	for _, h := range t.Changes(0).Hours {
		all[h.Number] = h.Total()
	}
	return all
}

func TestEveryWayInGivesTheSameSums(t *testing.T) {
	times := []int64{-7, 0}
	for i := range int64(2 * maxParted) {
		times = append(times, now-(2*maxParted-1-i)*hourLength)
	}
	sent, imported := started(t), started(t)
	send(sent, head.New(index.NewMemory()), times...)
	im := imported.Import(0)
	_, err := im.Series(up, chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: times, Floats: make([]float64, len(times))})).Next(nil)
	require.NoError(t, err)
	im.End(true)
	want := totals(imported)
	require.Len(t, want, 2*maxParted+1)
	require.Equal(t, want, totals(sent))
	require.LessOrEqual(t, sent.parted, maxParted+3)

	sent.Fold()
	require.Less(t, sent.parted, maxParted/2)
	require.Equal(t, want, totals(sent))
	present, _, _ := sent.Hour(HourOf(now), 0)
	require.Zero(t, present.Base, "the present has parts, whatever else is written")
}

func TestOnlyWhatIsInBlocksIsSaved(t *testing.T) {
	const flushedAt, unflushedAt = now - 50*hourLength, now - 40*hourLength
	before, flushed, unflushed := started(t), head.New(index.NewMemory()), head.New(index.NewMemory())
	send(before, flushed, flushedAt, now)
	send(before, unflushed, unflushedAt)
	for line := range uint64(maxMarks + 1) {
		before.SetMark(HourOf(flushedAt), Mark{Line: line, Total: Sum{1, 1}}, before.Doubts())
	}
	contents := before.Save(0, func(h *head.Head) bool { return h == unflushed }).Encode()
	saved, err := Decode(contents)
	require.NoError(t, err)
	after := New(before.now)
	after.Start(saved)
	require.Equal(t, map[int64]Sum{HourOf(flushedAt): totals(before)[HourOf(flushedAt)]}, totals(after))
	require.Equal(t, timespan.SetOf(wholeHours(timespan.At(unflushedAt)), wholeHours(timespan.At(now))), after.Uncounted())
	_, oldest, _ := after.Hour(HourOf(flushedAt), 0)
	_, latest, _ := after.Hour(HourOf(flushedAt), maxMarks)
	require.Equal(t, [2]Sum{{}, {1, 1}}, [2]Sum{oldest.Total, latest.Total})

	contents[len(contents)/2]++
	_, err = Decode(contents)
	require.Error(t, err)
}

// BenchmarkSent is all that a sample costs two nodes that are equal.
func BenchmarkSent(b *testing.B) {
	const series = 100_000
	t, h := started(b), head.New(index.NewMemory())
	var batch head.Batch
	batch.Reset(h.Index)
	for i := range series {
		batch.AddFloat(batch.AddSeries(serieskey.AppendLabel(nil, "i", strconv.Itoa(i))), 0, now+int64(i/500), 1)
	}
	batch.Resolve(h.Index)
	t.Sent(h, &batch)
	for b.Loop() {
		t.Sent(h, &batch)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*series), "ns/sample")
}
