package migrate

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	promindex "github.com/prometheus/prometheus/tsdb/index"
	"github.com/stretchr/testify/require"
)

// rawSeries has its labels in the order given, and a chunk for each list of times.
type rawSeries struct {
	pairs  []string
	chunks []chunkenc.Chunk
}

func floatsAt(v float64, times ...int64) []chunkenc.Chunk {
	c := chunkenc.NewXORChunk()
	appender, _ := c.Appender()
	for _, t := range times {
		appender.Append(0, t, v)
	}
	return []chunkenc.Chunk{c}
}

func up(v float64, times ...int64) rawSeries {
	return rawSeries{[]string{"__name__", "up"}, floatsAt(v, times...)}
}

// writeRawBlock writes as a backfill tool does, past Prometheus's checks. thanos is that section of meta.json.
func writeRawBlock(t *testing.T, parent, thanos string, all ...rawSeries) string {
	t.Helper()
	meta := tsdb.BlockMeta{ULID: ulid.Make(), MaxTime: 1_000_000, Version: 1}
	dir := filepath.Join(parent, meta.ULID.String())
	chunkWriter, err := chunks.NewWriter(filepath.Join(dir, "chunks"))
	require.NoError(t, err)
	index, err := promindex.NewWriter(t.Context(), filepath.Join(dir, "index"))
	require.NoError(t, err)
	var symbols []string
	for _, s := range all {
		symbols = append(symbols, s.pairs...)
	}
	slices.Sort(symbols)
	for _, symbol := range slices.Compact(symbols) {
		require.NoError(t, index.AddSymbol(symbol))
	}
	for i, s := range all {
		var builder labels.ScratchBuilder
		for pair := range slices.Chunk(s.pairs, 2) {
			builder.Add(pair[0], pair[1])
		}
		var metas []chunks.Meta
		for _, c := range s.chunks {
			it := c.Iterator(nil)
			it.Next()
			m := chunks.Meta{Chunk: c, MinTime: it.AtT(), MaxTime: it.AtT()}
			for it.Next() != chunkenc.ValNone {
				m.MaxTime = it.AtT()
			}
			metas = append(metas, m)
		}
		require.NoError(t, chunkWriter.WriteChunks(metas...))
		require.NoError(t, index.AddSeries(storage.SeriesRef(i), builder.Labels(), metas...))
	}
	require.NoError(t, chunkWriter.Close())
	require.NoError(t, index.Close())
	text, err := json.Marshal(meta)
	require.NoError(t, err)
	if thanos != "" {
		text = fmt.Appendf(text[:len(text)-1], `,"thanos":%s}`, thanos)
	}
	put(t, filepath.Join(dir, "meta.json"), string(text))
	return dir
}

func put(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func TestThanosBlocksInAFolderAndInABucket(t *testing.T) {
	dir := t.TempDir()
	const a0 = `{"labels":{"cluster":"a","replica":"0","__org_id__":"x"}}`
	writeRawBlock(t, dir, a0, up(1, 10, 30))
	writeRawBlock(t, dir, `{"labels":{"cluster":"a","replica":"1"}}`, up(1, 20, 30))
	writeRawBlock(t, dir, `{"labels":{"cluster":"b"}}`, rawSeries{[]string{"__name__", "own", "cluster", "c"}, floatsAt(2, 10)}, up(0, 10))
	downsampled := writeRawBlock(t, dir, `{"downsample":{"resolution":300000}}`, up(7, 11))
	marked, markedByMimir := writeRawBlock(t, dir, a0, up(7, 12)), writeRawBlock(t, dir, a0, up(7, 13))
	withoutMeta, withoutIndex := writeRawBlock(t, dir, a0, up(7, 14)), writeRawBlock(t, dir, a0, up(7, 15))
	put(t, filepath.Join(marked, "deletion-mark.json"), "{}")
	put(t, filepath.Join(dir, "markers", filepath.Base(markedByMimir)+"-deletion-mark.json"), "{}")
	require.NoError(t, os.Remove(filepath.Join(withoutMeta, "meta.json")))
	require.NoError(t, os.Remove(filepath.Join(withoutIndex, "index")))
	bucket := filepath.Join(t.TempDir(), "bucket.yml")
	put(t, bucket, fmt.Sprintf("type: FILESYSTEM\nconfig:\n  directory: %s\n", dir))

	for _, name := range []string{dir, bucket} {
		db := newStore(t)
		o := mustImport(t, db, name, func(o *Options) { o.DropLabels = []string{"replica"} })
		require.Equal(t, []string{
			`{__name__="own", cluster="c"} float 0 10 2`,
			`{__name__="up", cluster="a"} float 0 10 1`, `{__name__="up", cluster="a"} float 0 20 1`, `{__name__="up", cluster="a"} float 0 30 1`,
			`{__name__="up", cluster="b"} float 0 10 0`,
		}, dumpAll(t, db))
		for block, why := range map[string]string{
			downsampled: "downsampled", marked: "marked for deletion", markedByMimir: "marked for deletion", withoutMeta: "unfinished", withoutIndex: "unfinished",
		} {
			require.Contains(t, o.said, filepath.Base(block)+": it is "+why)
		}
		require.Contains(t, o.said, "have a label cluster of their own")

		db = newStore(t)
		mustImport(t, db, name, matching(t, `{replica="1"}`), func(o *Options) { o.MaxTime = 29 })
		require.Equal(t, []string{`{__name__="up", cluster="a", replica="1"} float 0 20 1`}, dumpAll(t, db))
	}
	_, err := importTo(t.Context(), LocalTarget(newStore(t), testRules), downsampled)
	require.ErrorContains(t, err, "no block that can be imported")
}

func TestFoldersAreSearchedButNotMixed(t *testing.T) {
	dir, db := t.TempDir(), newStore(t)
	writeRawBlock(t, filepath.Join(dir, "metrics2"), "", up(1, 10))
	writeRawBlock(t, filepath.Join(dir, "metrics2", "snapshots", "old"), "", up(1, 5))
	put(t, filepath.Join(dir, "node-exporter", "apt.prom"), "")
	require.Contains(t, mustImport(t, db, dir).said, "1 block in metrics2")
	require.Equal(t, []string{`{__name__="up"} float 0 10 1`}, dumpAll(t, db))

	writeRawBlock(t, filepath.Join(dir, "other"), "", up(0, 10))
	db = newStore(t)
	_, err := importTo(t.Context(), LocalTarget(db, testRules), dir)
	require.ErrorContains(t, err, "--folder-label")
	mustImport(t, db, dir, func(o *Options) { o.FolderLabel = "tenant" })
	require.Equal(t, []string{`{__name__="up", tenant="metrics2"} float 0 10 1`, `{__name__="up", tenant="other"} float 0 10 0`}, dumpAll(t, db))
}

func TestBackfilledBlocksGetTheChecksOfRemoteWrite(t *testing.T) {
	histograms := chunkenc.NewHistogramChunk()
	appender, err := histograms.Appender()
	require.NoError(t, err)
	for at, count := range []uint64{0, 5} { // five in no bucket
		_, _, appender, err = appender.AppendHistogram(nil, 0, int64(at), &histogram.Histogram{Count: count}, true)
		require.NoError(t, err)
	}
	dir, db := t.TempDir(), newStore(t)
	writeRawBlock(t, dir, "",
		rawSeries{[]string{"__name__", "a", "empty", "", "job", "x"}, floatsAt(1, 10)},
		rawSeries{[]string{"__name__", "bad", "job", "\xff"}, floatsAt(1, 10, 11)},
		rawSeries{[]string{"__name__", "h"}, []chunkenc.Chunk{histograms}},
		rawSeries{[]string{"job", "nameless"}, floatsAt(1, 10)},
		rawSeries{[]string{"job", "x", "__name__", "a"}, floatsAt(2, 5, 20)},
	)
	o := mustImport(t, db, dir)
	require.Equal(t, []string{
		`{__name__="a", job="x"} float 0 5 2`, `{__name__="a", job="x"} float 0 10 1`, `{__name__="a", job="x"} float 0 20 2`,
		`{__name__="h"} histogram 0 0 {count:0, sum:0}`,
	}, dumpAll(t, db))
	require.EqualValues(t, 4, o.Refused)
	require.Contains(t, o.Refusal, `a histogram of {__name__="h"} is invalid`)
}

func TestDamagedBlockIsNamed(t *testing.T) {
	block := writeRawBlock(t, t.TempDir(), "", up(1, 10, 20))
	path := filepath.Join(block, "chunks", "000001")
	contents, err := os.ReadFile(path)
	require.NoError(t, err)
	contents[len(contents)-6]++
	put(t, path, string(contents))
	_, err = importTo(t.Context(), LocalTarget(newStore(t), testRules), block)
	require.ErrorContains(t, err, "block "+filepath.Base(block)+`: series {__name__="up"}: checksum mismatch`)
}
