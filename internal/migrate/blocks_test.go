package migrate

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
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
	downsampled := writeRawBlock(t, dir, `{"labels":{"cluster":"b"},"downsample":{"resolution":300000}}`, up(7, 11))
	marked, markedByMimir := writeRawBlock(t, dir, a0, up(7, 12)), writeRawBlock(t, dir, a0, up(7, 13))
	withoutMeta, withoutIndex := writeRawBlock(t, dir, a0, up(7, 14)), writeRawBlock(t, dir, a0, up(7, 15))
	put(t, filepath.Join(marked, "deletion-mark.json"), "{}")
	put(t, filepath.Join(dir, "markers", filepath.Base(markedByMimir)+"-deletion-mark.json"), "{}")
	require.NoError(t, os.Remove(filepath.Join(withoutMeta, "meta.json")))
	require.NoError(t, os.RemoveAll(filepath.Join(withoutMeta, "chunks")))
	require.NoError(t, os.Remove(filepath.Join(withoutIndex, "index")))

	for _, name := range folderAndBucket(t, dir) {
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
	_, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), downsampled)
	require.ErrorContains(t, err, "no block that can be imported")
}

func TestFoldersAreSearchedButNotMixed(t *testing.T) {
	dir, db := t.TempDir(), newStore(t)
	writeRawBlock(t, filepath.Join(dir, "metrics2"), "", up(1, 10))
	writeRawBlock(t, filepath.Join(dir, "metrics2", "snapshots", "old"), "", up(1, 5))
	put(t, filepath.Join(dir, "node-exporter", "apt.prom"), "")
	said := mustImport(t, db, dir).said
	require.Contains(t, said, "1 block in metrics2")
	require.Contains(t, said, "skipped the snapshot metrics2/snapshots/old")
	require.Equal(t, []string{`{__name__="up"} float 0 10 1`}, dumpAll(t, db))

	writeRawBlock(t, filepath.Join(dir, "other"), "", up(0, 10))
	db = newStore(t)
	_, err := importTo(t.Context(), LocalTarget(db, testPolicy), dir)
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
	o := importPartly(t, db, dir)
	require.Equal(t, []string{
		`{__name__="a", job="x"} float 0 5 2`, `{__name__="a", job="x"} float 0 10 1`, `{__name__="a", job="x"} float 0 20 2`,
		`{__name__="h"} histogram 0 0 {count:0, sum:0}`,
	}, dumpAll(t, db))
	require.EqualValues(t, 4, o.Refused)
	require.Contains(t, o.Refusal, `a histogram of {__name__="h"} is invalid`)
}

func editFile(t *testing.T, path string, change func(string) string) {
	t.Helper()
	contents, err := os.ReadFile(path)
	require.NoError(t, err)
	put(t, path, change(string(contents)))
}

func folderAndBucket(t *testing.T, dir string) []string {
	bucket := filepath.Join(t.TempDir(), "bucket.yml")
	put(t, bucket, fmt.Sprintf("type: FILESYSTEM\nconfig:\n  directory: %s\n", dir))
	return []string{dir, bucket}
}

func TestWhatBlocksLackIsReportedAndTheRestIsStored(t *testing.T) {
	replace := func(file, old, with string) func(string) {
		return func(block string) {
			editFile(t, filepath.Join(block, file), func(s string) string { return strings.Replace(s, old, with, 1) })
		}
	}
	remove := func(file string) func(string) {
		return func(block string) { require.NoError(t, os.RemoveAll(filepath.Join(block, file))) }
	}
	for said, c := range map[string]struct {
		harm    func(block string)
		samples int
	}{
		`series {__name__="up", z="1"}: checksum mismatch`: {func(block string) {
			editFile(t, filepath.Join(block, "chunks", "000001"), func(s string) string { return s[:len(s)-1] + string([]byte{^s[len(s)-1]}) })
		}, 2},
		"invalid checksum": {replace("index", "__name__", "__nome__"), 1},
		"its meta.json counts 9 samples, and only 2 were found":                           {replace("meta.json", `"stats":{`, `"stats":{"numSamples":9`), 3},
		"its meta.json is damaged":                                                        {replace("meta.json", "{", "["), 1},
		"it has no meta.json":                                                             {remove("meta.json"), 1},
		"it lacks its index or its chunks, and no other block has the time":               {remove("index"), 1},
		"it is downsampled, and no other block has the time from 1970-01-01T00:00:00Z to": {replace("meta.json", `"labels"`, `"downsample":{"resolution":1},"labels"`), 1},
	} {
		dir := t.TempDir()
		writeRawBlock(t, dir, "", up(1, 10))
		block := writeRawBlock(t, dir, `{"labels":{"c":"b"}}`, up(1, 10), rawSeries{[]string{"__name__", "up", "z", "1"}, floatsAt(1, 10)})
		c.harm(block)
		for _, name := range folderAndBucket(t, dir) {
			o := importPartly(t, newStore(t), name)
			require.Contains(t, o.Omission, filepath.Base(block))
			require.Contains(t, strings.Replace(o.Omission, `c="b", `, "", 1), said)
			require.EqualValues(t, c.samples, o.checked.Equal, said)
		}
	}
}

func TestNoFolderIsPassedOverInSilence(t *testing.T) {
	dir := t.TempDir()
	writeRawBlock(t, dir, `{"labels":{"c":"top"}}`, up(1, 10))
	writeRawBlock(t, filepath.Join(dir, "a", "b", "c", "d", "e"), `{"labels":{"c":"deep"}}`, up(1, 10))
	require.NoError(t, os.Rename(writeRawBlock(t, dir, `{"labels":{"c":"renamed"}}`, up(1, 10)), filepath.Join(dir, "january")))
	for _, name := range folderAndBucket(t, dir) {
		require.EqualValues(t, 3, mustImport(t, newStore(t), name).Samples)
	}
	writeRawBlock(t, filepath.Join(dir, "same"), `{"labels":{"c":"top"}}`, up(0, 10))
	writeRawBlock(t, filepath.Join(dir, "snapshots", "old"), `{"labels":{"c":"expired"}}`, up(1, 10))
	writeRawBlock(t, filepath.Join(dir, strings.Repeat("x/", 13)), "", up(1, 10))
	for _, name := range folderAndBucket(t, dir) {
		o := importPartly(t, newStore(t), name)
		require.EqualValues(t, 3, o.Samples)
		require.EqualValues(t, 3, o.Omitted)
		for _, said := range []string{"skipped the folder same", "skipped the snapshot snapshots/old, which alone has", "lies too deep"} {
			require.Contains(t, o.said, said)
		}
	}
}

func TestLinkBackIsFollowedOnce(t *testing.T) {
	dir := t.TempDir()
	writeRawBlock(t, dir, "", up(1, 10))
	require.NoError(t, os.Symlink(dir, filepath.Join(dir, "current")))
	require.EqualValues(t, 1, mustImport(t, newStore(t), dir).Samples)
}
