package store

import (
	"errors"
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/importer"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func openForImport(t *testing.T, settings Settings) *Store {
	t.Helper()
	s, err := Open(t.Context(), "/data", Options{FS: simfs.New(), Manual: true, Settings: settings})
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func addImported(add AddSeries, series int) error {
	for i := range series {
		one := chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{5}, Floats: []float64{1}}
		if err := add(labels.FromStrings("__name__", fmt.Sprintf("m%04d", i)), chunk.List(one)); err != nil {
			return err
		}
	}
	return nil
}

func TestImportHoldsUpNothing(t *testing.T) {
	s := openForImport(t, Settings{})
	write := func() {
		appender := s.Appender(t.Context())
		_, err := appender.Append(0, labels.FromStrings("__name__", "live"), 1000, 1)
		require.NoError(t, err)
		require.NoError(t, appender.Commit())
	}
	write()
	require.NoError(t, s.Import(t.Context(), 0, 10, func(_, _ int64, add AddSeries) error {
		require.Empty(t, s.Stats().Blocks, "a head of another time is not flushed")
		if err := addImported(add, 10); err != nil {
			return err
		}
		write()
		return s.Compact(t.Context())
	}))
	require.Len(t, s.Stats().Blocks, 2)
}

func TestImportCutsBlocksByMemoryAndCommitsAllOrNone(t *testing.T) {
	s, failure := openForImport(t, Settings{MergeBytes: 2 * 100 * importer.SeriesCost}), errors.New("failure")
	files := func() []string {
		names, err := s.dir.FS.List(s.dir.Root)
		require.NoError(t, err)
		return names
	}
	before := files()
	require.ErrorIs(t, s.Import(t.Context(), 0, 10, func(_, _ int64, add AddSeries) error {
		require.NoError(t, addImported(add, 500))
		return failure
	}), failure)
	require.Equal(t, before, files())

	require.NoError(t, s.Import(t.Context(), 0, 10, func(_, _ int64, add AddSeries) error { return addImported(add, 500) }))
	var series int64
	for _, b := range s.Stats().Blocks {
		require.LessOrEqual(t, b.Series, int64(100))
		series += b.Series
	}
	require.EqualValues(t, 500, series)
}

func TestImportStopsWhileWritesHaveRoom(t *testing.T) {
	s := openForImport(t, Settings{})
	disk, err := s.dir.FS.Space(s.dir.Root)
	require.NoError(t, err)
	s.Apply(Settings{MinFreeBytes: disk.Free / 10 * 9})
	require.ErrorIs(t, s.Import(t.Context(), 0, 10, func(_, _ int64, add AddSeries) error { return addImported(add, 1) }), ErrNoRoomToImport)
	appender := s.Appender(t.Context())
	_, err = appender.Append(0, labels.FromStrings("__name__", "live"), 1000, 1)
	require.NoError(t, err)
	require.NoError(t, appender.Commit())
}

func TestImportThatKeepsExistingSparesWhatIsWrittenDuringItsStream(t *testing.T) {
	aged := ageing.History{{Rules: roundAfterAWeek.Ageing, Now: epoch + 30*day, MinTime: epoch, MaxTime: epoch + hour}}
	for name, options := range map[string]ImportOptions{"keep existing": {KeepExisting: true}, "aged": {Aged: aged}} {
		n, imported := newNode(t, Settings{}), ramp(metric("a"), epoch, 1000, 50, 0)
		n.model.add(imported...)
		n.flush(ramp(metric("a"), epoch, 1000, 5, 100)...)
		n.write(ramp(metric("a"), epoch+10_000, 1000, 5, 200)...)
		require.NoError(t, importSamples(t.Context(), n.Store, options, imported, func() {
			n.flush(ramp(metric("a"), epoch+20_000, 1000, 5, 300)...)
			require.NoError(t, n.Merge(t.Context()))
			n.write(ramp(metric("a"), epoch+30_000, 1000, 5, 400)...)
		}))
		got, infos, err := readAll(n)
		require.NoError(t, err)
		require.NoError(t, n.model.diff(got), name)
		require.Len(t, infos, len(options.Aged), "an aged value stays known as aged")
		require.Len(t, filesOf(t, n.fs, testDir, ""), 4, "the manifest, the log and two blocks")
	}
}
