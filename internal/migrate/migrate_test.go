package migrate

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const (
	minute = int64(60_000)
	// start is two hours before two of the store's partitions meet.
	start = 700*28*24*60*minute - 120*minute
)

var quiet = slog.New(slog.DiscardHandler)

func noProgress(int64, int64) {}

func newStore(tb testing.TB) *store.Store {
	tb.Helper()
	db, err := store.Open(context.Background(), "/data", store.Options{FS: simfs.New(), Manual: true, Annex: annex.Limits{Metadata: 10}})
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = db.Close() })
	return db
}

func openPrometheus(t *testing.T, dir string, encoding chunkenc.Encoding) *tsdb.DB {
	t.Helper()
	options := tsdb.DefaultOptions()
	options.RetentionDuration, options.OutOfOrderTimeWindow, options.FloatChunkEncoding = 0, 600*minute, encoding
	options.EnableSTStorage, options.EnableHistogramSTEncoding = encoding == chunkenc.EncXOR2, encoding == chunkenc.EncXOR2
	db, err := tsdb.Open(dir, nil, nil, options, nil)
	require.NoError(t, err)
	db.DisableCompactions()
	return db
}

func dump(t *testing.T, from storage.Queryable, mint, maxt int64, matchers ...*labels.Matcher) (lines []string) {
	t.Helper()
	q, err := from.Querier(mint, maxt)
	require.NoError(t, err)
	defer q.Close()
	set := q.Select(t.Context(), true, nil, append(matchers, realdata.Everything)...)
	for set.Next() {
		it := set.At().Iterator(nil)
		for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
			line := fmt.Sprint(set.At().Labels(), " ", typ, " ", it.AtST(), " ", it.AtT(), " ")
			if typ == chunkenc.ValFloat {
				_, v := it.At()
				lines = append(lines, line+fmt.Sprint(v))
			} else {
				_, h := it.AtFloatHistogram(nil)
				lines = append(lines, line+h.String())
			}
		}
		require.NoError(t, it.Err())
	}
	require.NoError(t, set.Err())
	return lines
}

func dumpAll(t *testing.T, from storage.Queryable) []string {
	return dump(t, from, math.MinInt64, math.MaxInt64)
}

func fingerprint(t *testing.T, dir string) (files []string) {
	t.Helper()
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		contents, _ := os.ReadFile(path)
		info, infoErr := entry.Info()
		files = append(files, fmt.Sprint(path, info.ModTime(), sha256.Sum256(contents)))
		return errors.Join(err, infoErr)
	}))
	return files
}

func named(name string) *labels.Matcher {
	return labels.MustNewMatcher(labels.MatchEqual, "__name__", name)
}

// prometheusDir has blocks, tombstones, cleaned deletes that its log still holds, and late samples.
func prometheusDir(t *testing.T, encoding chunkenc.Encoding) (dir string, want []string) {
	t.Helper()
	dir, ctx := t.TempDir(), t.Context()
	db := openPrometheus(t, dir, encoding)
	scrape := func(at, i int64) {
		appender := db.AppenderV2(ctx)
		_, floatErr := appender.Append(0, labels.FromStrings("__name__", "f"), start-5, at, float64(i)/7, nil, nil, storage.AOptions{})
		_, otherErr := appender.Append(0, labels.FromStrings("__name__", "g"), 0, at, float64(i), nil, nil, storage.AOptions{})
		_, intErr := appender.Append(0, labels.FromStrings("__name__", "h"), start-5, at, 0, tsdbutil.GenerateTestHistogram(i), nil, storage.AOptions{})
		_, customErr := appender.Append(0, labels.FromStrings("__name__", "i"), 0, at, 0, nil, tsdbutil.GenerateTestCustomBucketsFloatHistogram(i), storage.AOptions{})
		require.NoError(t, errors.Join(floatErr, otherErr, intErr, customErr, appender.Commit()))
	}
	for i := range int64(400) {
		scrape(start+i*minute, i)
	}
	require.NoError(t, errors.Join(db.Compact(ctx),
		db.Delete(ctx, start+130*minute, start+230*minute, named("g")), db.CleanTombstones(),
		db.Delete(ctx, start+10*minute, start+20*minute, named("f")), db.Delete(ctx, start+380*minute, start+390*minute, named("f"))))
	scrape(start+50*minute+1, 50)
	require.Len(t, db.Blocks(), 2)
	want = dumpAll(t, db)
	require.Len(t, want, 4*401-101-22)
	require.NoError(t, db.Close())
	return dir, want
}

func TestImportAndExport(t *testing.T) {
	for _, encoding := range []chunkenc.Encoding{chunkenc.EncXOR, chunkenc.EncXOR2} {
		dir, want := prometheusDir(t, encoding)
		before, db := fingerprint(t, dir), newStore(t)
		interrupted, cancel := context.WithCancel(t.Context())
		_, err := Import(interrupted, db, dir, quiet, func(done, _ int64) {
			if done > 900 {
				cancel()
			}
		})
		require.ErrorIs(t, err, context.Canceled)
		for range 2 {
			samples, err := Import(t.Context(), db, dir, quiet, noProgress)
			require.NoError(t, errors.Join(err, db.Compact(t.Context())))
			require.Len(t, want, int(samples))
			require.Equal(t, want, dumpAll(t, db))
			require.Len(t, db.Stats().Blocks, 2)
		}
		require.Equal(t, before, fingerprint(t, dir), "the source is untouched")

		for _, selection := range []Selection{
			{MinTime: math.MinInt64, MaxTime: math.MaxInt64},
			{[][]*labels.Matcher{{named("f")}, {named("h")}, {named("f")}}, start + 5*minute, start + 300*minute},
		} {
			out, matchers := t.TempDir(), []*labels.Matcher(nil)
			if selection.Selectors != nil {
				matchers = append(matchers, labels.MustNewMatcher(labels.MatchRegexp, "__name__", "f|h"))
			}
			_, samples, err := Export(t.Context(), db, selection, out, noProgress)
			require.NoError(t, err)
			peer := openPrometheus(t, out, chunkenc.EncXOR)
			got := dumpAll(t, peer)
			require.Equal(t, dump(t, db, selection.MinTime, selection.MaxTime, matchers...), got)
			require.Len(t, got, int(samples))
			require.NoError(t, peer.Close())
		}
	}
}

func TestSourceMustNotHoldTheStore(t *testing.T) {
	dir := t.TempDir()
	require.ErrorContains(t, CheckSource(dir, filepath.Join(dir, "a", "b")), "must stay untouched")
	require.NoError(t, CheckSource(dir, t.TempDir()))
	_, err := Import(t.Context(), newStore(t), dir, quiet, noProgress)
	require.ErrorContains(t, err, "neither a Prometheus block")
}

func importText(tb testing.TB, text string) (*store.Store, error) {
	tb.Helper()
	db, path := newStore(tb), filepath.Join(tb.TempDir(), "metrics.txt")
	require.NoError(tb, os.WriteFile(path, []byte(text), 0o600))
	_, err := Import(context.Background(), db, path, quiet, noProgress)
	return db, err
}

const openMetrics = `# HELP wait Time waited.
# TYPE wait histogram
wait_bucket{le="1",path="/a b"} 2 1700000000.001 # {id="x"} 0.5
wait_bucket{le="+Inf",path="/a b"} 3 1700000000.001
{"größe",a="\"}"} -0.5 1.005
# EOF
`

func TestImportOpenMetrics(t *testing.T) {
	for _, text := range []string{openMetrics, "\ufeff" + strings.ReplaceAll(openMetrics, "\n", "\r\n"), openMetrics + "\n" + openMetrics} {
		db, err := importText(t, text)
		require.NoError(t, err)
		require.Equal(t, []string{
			`{__name__="größe", a="\"}"} float 0 1005 -0.5`,
			`{__name__="wait_bucket", le="+Inf", path="/a b"} float 0 1700000000001 3`,
			`{__name__="wait_bucket", le="1.0", path="/a b"} float 0 1700000000001 2`,
		}, dumpAll(t, db))
		require.Equal(t, "[{wait {histogram  Time waited.}}]", fmt.Sprint(db.Annex().Metadata("")))
	}
	for text, phrase := range map[string]string{
		"a 1 1\n\nb 2\n# EOF":           "line 3: the sample has no timestamp",
		"a 1 1700000000000\n# EOF":      "line 1: the timestamp 1700000000000 is not in seconds",
		"a 1 1\nb{ 1 1\n# EOF":          "line 2",
		"a{b=\"1\",b=\"2\"} 1 1\n# EOF": "twice",
		"a 1 1\na 2":                    "cut short",
	} {
		_, err := importText(t, text)
		require.ErrorContains(t, err, phrase)
	}
}

func TestOpenMetricsLargerThanOnePiece(t *testing.T) {
	var text strings.Builder
	text.WriteString("# TYPE wait histogram\n")
	n := 0
	for ; text.Len() < 2*pieceBytes; n++ {
		fmt.Fprintf(&text, "wait_bucket{le=\"1\",padding=\"%0100d\"} %d %d\n", 0, n, n)
	}
	db, err := importText(t, text.String()+endLine)
	require.NoError(t, err)
	require.Equal(t, 1, db.Stats().ActiveSeries, "le is spelled the same in every piece")
	require.EqualValues(t, n, db.Stats().Head.Samples)
}

func FuzzOpenMetrics(f *testing.F) {
	f.Add(openMetrics)
	f.Fuzz(func(t *testing.T, text string) {
		db := newStore(t)
		_ = eachPiece(strings.NewReader(text), func(p *piece) error {
			appender := db.AppenderV2(t.Context())
			_, err := p.appendTo(appender)
			return errors.Join(err, appender.Commit())
		})
		require.NoError(t, db.Flush(t.Context()))
	})
}
