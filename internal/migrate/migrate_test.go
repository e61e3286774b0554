package migrate

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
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

var testPolicy = admission.Policy{
	Limits: validate.Rules{MaxLabels: 20, MaxLabelBytes: 1 << 20, MaxFuture: time.Hour}, HA: ha.Options{Failover: 30 * time.Second},
}

// outcome is all that an import had to say.
type outcome struct {
	Totals
	checked transfer.Checked
	mu      sync.Mutex // guards said
	said    string
}

func (o *outcome) say(message string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.said += message + "\n"
}

func importTo(ctx context.Context, target Target, name string, changes ...func(*Options)) (*outcome, error) {
	o := &outcome{}
	options := Options{Note: o.say, Options: source.Options{Selection: source.Everything(), Warn: o.say, Logger: quiet}}
	for _, change := range changes {
		change(&options)
	}
	im, err := NewImporter(ctx, target, options)
	if err != nil {
		return o, err
	}
	defer im.Close()
	src, err := im.Open(ctx, name)
	if err != nil {
		return o, err
	}
	defer src.Close()
	o.say(src.Description)
	if _, err = im.Copy(ctx, src, noProgress); err == nil {
		o.checked, err = im.Check(ctx, noProgress)
	}
	o.Totals = im.Totals()
	return o, cmp.Or(err, o.Shortfall())
}

func mustImport(t *testing.T, db *store.Store, name string, changes ...func(*Options)) *outcome {
	t.Helper()
	o, err := importTo(t.Context(), LocalTarget(db, testPolicy), name, changes...)
	require.NoError(t, err)
	return o
}

// importPartly is for an import that runs to its end, but must not pass for whole.
func importPartly(t *testing.T, db *store.Store, name string, changes ...func(*Options)) *outcome {
	t.Helper()
	o, err := importTo(t.Context(), LocalTarget(db, testPolicy), name, changes...)
	require.ErrorIs(t, err, ErrIncomplete)
	return o
}

func matching(t *testing.T, selectors ...string) func(*Options) {
	return func(o *Options) {
		for _, text := range selectors {
			selector, err := config.ParseSelector(text)
			require.NoError(t, err)
			o.Selectors = append(o.Selectors, selector)
		}
	}
}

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
		for _, batchBytes := range []int64{0, 2000} {
			o := mustImport(t, db, dir, func(o *Options) { o.BatchBytes = batchBytes })
			require.NoError(t, db.Compact(t.Context()))
			require.Len(t, want, int(o.Samples))
			require.Zero(t, o.checked.Different+o.Replaced)
			require.Equal(t, want, dumpAll(t, db))
			require.Len(t, db.Stats().Blocks, 2)
		}
		require.Equal(t, before, fingerprint(t, dir), "the source is untouched")

		for _, selection := range []source.Selection{
			{MinTime: math.MinInt64, MaxTime: math.MaxInt64},
			{Selectors: [][]*labels.Matcher{{named("f")}, {named("h")}, {named("f")}}, MinTime: start + 5*minute, MaxTime: start + 300*minute},
		} {
			out, matchers := t.TempDir(), []*labels.Matcher(nil)
			if selection.Selectors != nil {
				matchers = append(matchers, labels.MustNewMatcher(labels.MatchRegexp, "__name__", "f|h"))
			}
			exported, err := Export(t.Context(), db, ExportOptions{Selection: selection}, out, noProgress)
			require.NoError(t, err)
			peer := openPrometheus(t, out, chunkenc.EncXOR)
			got := dumpAll(t, peer)
			require.Equal(t, dump(t, db, selection.MinTime, selection.MaxTime, matchers...), got)
			require.Len(t, got, int(exported.Samples))
			require.Equal(t, encoding == chunkenc.EncXOR2, exported.SeriesWithStarts > 0)
			selected := newStore(t)
			mustImport(t, selected, dir, func(o *Options) { o.Selection = selection })
			require.Equal(t, got, dumpAll(t, selected))
			require.NoError(t, peer.Close())
		}
	}
}

func TestSourceMustNotHoldTheStore(t *testing.T) {
	dir := t.TempDir()
	require.ErrorContains(t, CheckSource(dir, filepath.Join(dir, "a", "b")), "must stay untouched")
	require.NoError(t, CheckSource(dir, t.TempDir()))
	_, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), dir)
	require.ErrorContains(t, err, "neither a Prometheus block")
}

func TestPlainXORHasOnlyTheOldEncodings(t *testing.T) {
	dir, want := prometheusDir(t, chunkenc.EncXOR2)
	db := newStore(t)
	mustImport(t, db, dir)
	for plain, encodings := range map[bool][]chunkenc.Encoding{
		true:  {chunkenc.EncXOR, chunkenc.EncHistogram, chunkenc.EncFloatHistogram},
		false: {chunkenc.EncXOR, chunkenc.EncFloatHistogram, chunkenc.EncXOR2, chunkenc.EncHistogramST},
	} {
		out, found := t.TempDir(), map[chunkenc.Encoding]bool{}
		_, err := Export(t.Context(), db, ExportOptions{Selection: source.Everything(), PlainXOR: plain}, out, noProgress)
		require.NoError(t, err)
		o := mustImport(t, newStore(t), out, func(o *Options) {
			o.Observe = func(_ labels.Labels, s *source.Series) {
				for _, c := range s.Chunks {
					found[c.Encoding] = true
				}
			}
		})
		require.Len(t, want, int(o.Samples))
		require.ElementsMatch(t, encodings, slices.Collect(maps.Keys(found)))
	}
}

func labelsOf(name string) labels.Labels { return labels.FromStrings("__name__", name) }
