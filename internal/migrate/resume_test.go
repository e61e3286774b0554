package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// watchedTarget counts streams, fails from some number on, and may act before the check.
type watchedTarget struct {
	Target
	streams     atomic.Int64
	limit       int64
	beforeCheck func()
}

var errOutage = errors.New("outage")

func (w *watchedTarget) Store(ctx context.Context, write func(io.Writer) error) (transfer.Stored, error) {
	if n := w.streams.Add(1); w.limit > 0 && n > w.limit {
		return transfer.Stored{}, errOutage
	}
	return w.Target.Store(ctx, write)
}

func (w *watchedTarget) Check(ctx context.Context, receipt []byte) (transfer.Checked, error) {
	if w.beforeCheck != nil {
		w.beforeCheck()
	}
	return w.Target.Check(ctx, receipt)
}

func TestResumesWhereItStopped(t *testing.T) {
	blocks, text := t.TempDir(), ""
	for b := range int64(3) {
		var all []rawSeries
		for i := range 4 {
			all = append(all, rawSeries{[]string{"__name__", fmt.Sprint("m", i)}, floatsAt(1, 10*b, 10*b+1)})
			text += fmt.Sprintf("m%d_%d 1 1\nm%[1]d_%[2]d 1 2\n", b, i)
		}
		writeRawBlock(t, blocks, "", all...)
	}
	for _, name := range []string{blocks, fileWith(t, text+"# EOF")} {
		journals := t.TempDir()
		aSeriesABatch := func(o *Options) { o.BatchBytes, o.JournalDir = 1, journals }
		attempt := func(db *store.Store, limit int64) (*outcome, int64, error) {
			target := &watchedTarget{Target: LocalTarget(db, testPolicy), limit: limit}
			o, err := importTo(t.Context(), target, name, aSeriesABatch)
			return o, target.streams.Load(), err
		}
		db := newStore(t)
		for _, stored := range []int64{10, 20} {
			o, _, err := attempt(db, 5)
			require.ErrorIs(t, err, errOutage)
			require.Equal(t, stored, o.Samples)
			require.Len(t, dumpAll(t, db), int(stored))
		}
		o, streams, err := attempt(db, 0)
		require.NoError(t, err)
		require.Contains(t, o.said, "after 20 samples")
		require.EqualValues(t, 2, streams)
		require.Equal(t, transfer.Checked{Equal: 24}, o.checked)
		left, err := os.ReadDir(journals)
		require.NoError(t, err)
		require.Empty(t, left)

		_, _, err = attempt(db, 5)
		require.ErrorIs(t, err, errOutage)
		emptied := newStore(t) // under the same path
		o, _, err = attempt(emptied, 0)
		require.NoError(t, err)
		require.Contains(t, o.said, "over, as the store lacks")
		require.Equal(t, dumpAll(t, db), dumpAll(t, emptied))
	}
}

func TestResumedImportRemembersWhatWasLeftOut(t *testing.T) {
	dir, journals, db := t.TempDir(), t.TempDir(), newStore(t)
	block := writeRawBlock(t, dir, "", up(1, 10))
	editFile(t, filepath.Join(block, "meta.json"), func(s string) string { return strings.Replace(s, `"stats":{`, `"stats":{"numSamples":9`, 1) })
	writeRawBlock(t, dir, "", up(1, 20))
	writeRawBlock(t, dir, "", up(1, 30))
	aSeriesABatch := func(o *Options) { o.BatchBytes, o.JournalDir = 1, journals }
	_, err := importTo(t.Context(), &watchedTarget{Target: LocalTarget(db, testPolicy), limit: 2}, dir, aSeriesABatch)
	require.ErrorIs(t, err, errOutage)
	o := importPartly(t, db, dir, aSeriesABatch)
	require.Contains(t, o.said, "Resuming")
	require.EqualValues(t, 1, o.Omitted)
}

func appendOne(t *testing.T, db *store.Store, name string, at int64, v float64) {
	t.Helper()
	appender := db.Appender(t.Context())
	_, err := appender.Append(0, labelsOf(name), at, v)
	require.NoError(t, err)
	require.NoError(t, appender.Commit())
}

func TestCheckFindsWhatChangedMeanwhile(t *testing.T) {
	file := fileWith(t, "a 1 1\na 2 2\na 3 3\nb 1 1\n# EOF")
	after := func(change func(*store.Store)) (*outcome, error) {
		db := newStore(t)
		return importTo(t.Context(), &watchedTarget{Target: LocalTarget(db, testPolicy), beforeCheck: func() { change(db) }}, file)
	}
	_, err := after(func(db *store.Store) { require.NoError(t, db.Delete(t.Context(), 2000, 2000, named("a"))) })
	require.ErrorIs(t, err, ErrMissing)
	require.ErrorContains(t, err, `1 samples, for example of {__name__="a"}`)

	o, err := after(func(db *store.Store) { appendOne(t, db, "a", 2000, math.Nextafter(2, 3)) })
	require.NoError(t, err)
	require.Equal(t, transfer.Checked{Equal: 1, Different: 3, DifferentIn: `{__name__="a"}`}, o.checked)
	require.Contains(t, o.said, "have been changed")

	o, err = after(func(db *store.Store) { appendOne(t, db, "a", 2500, 9) })
	require.NoError(t, err)
	require.Equal(t, transfer.Checked{Equal: 1, Counted: 3}, o.checked)
}

func TestOverwritingIsTheLastWriteAndIsReported(t *testing.T) {
	for keep, want := range map[bool]string{false: "1 samples replaced", true: "1 samples were stored already"} {
		db := newStore(t)
		appendOne(t, db, "a", 1000, 1)
		appendOne(t, db, "a", 2000, 9)
		o := mustImport(t, db, fileWith(t, "a 1 1\na 2 2\na 3 3\n# EOF"), func(o *Options) { o.KeepExisting = keep })
		require.Contains(t, o.said, want)
		got := dumpAll(t, db)
		require.Len(t, got, 3)
		require.Equal(t, keep, strings.HasSuffix(got[1], " 9"))
	}
}

// interruptedTarget acts when the store has read most of a stream.
type interruptedTarget struct {
	Target
	meanwhile func()
}

func (i interruptedTarget) Store(ctx context.Context, write func(io.Writer) error) (transfer.Stored, error) {
	return i.Target.Store(ctx, func(out io.Writer) error {
		var stream bytes.Buffer
		if err := write(&stream); err != nil {
			return err
		}
		if _, err := out.Write(stream.Next(stream.Len() - 1)); err != nil {
			return err
		}
		i.meanwhile()
		_, err := stream.WriteTo(out)
		return err
	})
}

func TestKeepExistingKeepsWhatIsFlushedDuringTheStream(t *testing.T) {
	db := newStore(t)
	target := interruptedTarget{LocalTarget(db, testPolicy), func() {
		appendOne(t, db, "a", start+500*15_000, 7)
		require.NoError(t, db.Flush(t.Context()))
	}}
	_, err := importTo(t.Context(), target, noisy(t, 500, 30_000, "a", "b"), func(o *Options) { o.KeepExisting = true })
	require.NoError(t, err)
	require.Equal(t, []string{fmt.Sprint(`{__name__="a"} float 0 `, start+500*15_000, " 7")}, dump(t, db, start, start+500*15_000, named("a")))
}

func TestWhatRetentionWillDropIsAWarning(t *testing.T) {
	open := func(policy retention.Lifecycle) *store.Store {
		db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true, Settings: store.Settings{Retention: policy}})
		require.NoError(t, err)
		t.Cleanup(func() { _ = db.Close() })
		return db
	}
	now := time.Now().Unix()
	file := fileWith(t, fmt.Sprintf("a 1 %d\na 1 %d\nb 1 5\n# EOF", now-7200, now))
	o := mustImport(t, open(retention.Lifecycle{Age: time.Hour}), file)
	require.Contains(t, o.said, "2 of the samples are older than the retention")
	require.Contains(t, mustImport(t, open(retention.Lifecycle{Size: 100}), file).said, "retention.size is 100 B")
	require.NotContains(t, mustImport(t, open(retention.Lifecycle{Age: 100 * 365 * 24 * time.Hour, Size: 1 << 20}), file).said, "retention")
}
